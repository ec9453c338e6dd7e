// Coverage over time against the target.

import { byId, fill } from "../dom.js";
import { clock, count, counted, dayAndTime, level, measured, moment, percent } from "../format.js";
import { belowTarget } from "../health.js";
import { axis, band, colour, dashed, line, plotter } from "../plots.js";
import { coverageTable } from "./coverage-table.js";

const DAY_MS = 86_400_000;
const plot = plotter(byId("timeline-canvas"), configure);

export function show({ monitor: { over_time: periods } }) {
  byId("timeline-figure").hidden = !periods.length;
  fill(
    byId("timeline-empty"),
    !periods.length &&
      "No outcomes have been scored since the last calibrate. Send them to the outcomes or observations route.",
  );
  if (!periods.length) return;
  plot(periods);
  fill(
    byId("timeline-table"),
    coverageTable("Period until", periods.toReversed(), (period) => moment(period.end)),
  );
}

/** Periods are evenly spaced, because on a clock the small latest ones would vanish beside the old. */
function configure(periods) {
  const time = Date.now() - new Date(periods[0].end) < DAY_MS ? clock : dayAndTime;
  let total = 0;
  const labels = periods.map((period) => [time(period.end), count((total += period.n_scored))]);
  if (periods.length > 1) return chartOf(periods, labels);
  // A band needs two ends to have an area.
  return chartOf([periods[0], periods[0]], [[time(periods[0].start), "1"], ...labels]);
}

function chartOf(periods, labels) {
  const column = (field) => periods.map((period) => period[field]);
  const marks = periods.map((period) => colour(belowTarget(period) ? "bad" : "accent"));
  const points = {
    pointRadius: periods.map((period) => (belowTarget(period) ? 4.5 : 2.5)),
    pointHoverRadius: 5,
    pointBackgroundColor: marks,
    pointBorderColor: marks,
    clip: false,
  };
  const datasets = [
    line("Coverage", column("coverage"), "accent", points),
    dashed("Target", column("target_coverage")),
    ...band("Confidence", column("coverage_lower"), column("coverage_upper"), "band", { borderWidth: 0 }),
  ];
  const tooltip = {
    displayColors: false,
    filter: (item) => item.datasetIndex === 0,
    callbacks: { title: () => "", label: (item) => describe(periods[item.dataIndex]) },
  };
  const scales = {
    x: axis("End of period, and outcomes so far", { ticks: { maxTicksLimit: 8, autoSkipPadding: 16 } }),
    y: axis("Coverage", { max: 1, ticks: { callback: level, maxTicksLimit: 6, includeBounds: true } }),
  };
  return {
    data: { labels, datasets },
    options: { scales, interaction: { mode: "index", intersect: false }, plugins: { tooltip } },
  };
}

const describe = (period) => [
  `Until ${moment(period.end)}`,
  `${percent(period.coverage)} of ${counted(period.n_scored, "outcome")}, target ${level(period.target_coverage)}`,
  `Mean width ${measured(period.mean_width)}, bias ${measured(period.bias)}`,
];
