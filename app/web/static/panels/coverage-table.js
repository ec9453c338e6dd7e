// A table of coverage figures, each drawn with its confidence interval against the target.

import { el, table } from "../dom.js";
import { count, level, measured, percent } from "../format.js";
import { belowTarget } from "../health.js";

/** `name` gives a row's first cell. All rows share one axis, which ends at 100%. */
export function coverageTable(heading, rows, name) {
  const least = Math.min(...rows.flatMap((row) => [row.coverage_lower, row.target_coverage]));
  const start = Math.max(0, Math.ceil(least * 10 - 1) / 10);
  const ruler = el("span.ruler", null, el("span", null, level(start)), el("span", null, level(1)));
  const anyUnbounded = rows.some((row) => row.share_unbounded > 0);
  const cells = (row) => [
    name(row),
    belowTarget(row)
      ? el("strong.short", { title: "Below target" }, `▼ ${percent(row.coverage)}`)
      : percent(row.coverage),
    whisker(row, start),
    count(row.n_scored),
    measured(row.mean_width),
    ...(anyUnbounded ? [percent(row.share_unbounded)] : []),
  ];
  const headers = [heading, "Coverage", ruler, "Outcomes", "Width", ...(anyUnbounded ? ["Unbounded"] : [])];
  return table(`Coverage by ${heading.toLowerCase()}`, headers, rows.map(cells));
}

function whisker(row, start) {
  const position = (share) => (100 * (share - start)) / (1 - start);
  const mark = (kind, from, to) => {
    const element = el(`span.${kind}`);
    element.style.left = `${position(from)}%`;
    if (to !== undefined) element.style.width = `${position(to) - position(from)}%`;
    return element;
  };
  const text = `95% confidence: ${percent(row.coverage_lower)} to ${percent(row.coverage_upper)}. Target: ${level(row.target_coverage)}.`;
  return el(
    belowTarget(row) ? "span.whisker.short" : "span.whisker",
    { role: "img", ariaLabel: text, title: text },
    mark("target", row.target_coverage),
    mark("span", row.coverage_lower, row.coverage_upper),
    mark("dot", row.coverage),
  );
}
