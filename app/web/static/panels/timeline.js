// Coverage over time against the target.

import { byId, fill, offer } from "../dom.js";
import { clock, count, counted, day, dayAndTime, level, measured, moment, percent } from "../format.js";
import { belowTarget } from "../health.js";
import { axis, band, colour, dashed, line, plotter } from "../plots.js";
import { coverageTable } from "./coverage-table.js";

const DAY_MS = 86_400_000;
const unit = byId("timeline-unit");
const plot = plotter(byId("timeline-canvas"), configure);
let monitor;

export function show(view) {
  monitor = view.monitor;
  byId("timeline").hidden = !monitor.over_time.length;
  // One day would be one point, so then the order of arrival tells more.
  offer(unit, monitor.by_day.length > 1);
  if (monitor.over_time.length) draw();
}

function draw() {
  const byDay = !unit.disabled && unit.value === "day";
  const periods = byDay ? monitor.by_day : monitor.over_time;
  plot(periods, byDay);
  fill(
    byId("timeline-summary"),
    byDay ? "Days as a table" : "Periods as a table. Older ones hold more outcomes.",
  );
  fill(
    byId("timeline-table"),
    coverageTable(byDay ? "Day" : "Period until", periods.toReversed(), (row) => row.date ?? moment(row.end)),
  );
}

/** Periods are evenly spaced, because on a clock the small latest ones would vanish beside the old. */
function configure(periods, byDay) {
  if (byDay) {
    const labels = periods.map(({ date }) => day(date));
    return chartOf(periods, labels, "Days with outcomes (UTC)");
  }
  const title = "End of period, and outcomes so far";
  const time = Date.now() - new Date(periods[0].end) < DAY_MS ? clock : dayAndTime;
  let total = 0;
  const labels = periods.map((period) => [time(period.end), count((total += period.n_scored))]);
  if (periods.length > 1) return chartOf(periods, labels, title);
  // A band needs two ends to have an area.
  return chartOf([periods[0], periods[0]], [[time(periods[0].start), "1"], ...labels], title);
}

function chartOf(periods, labels, title) {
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
    x: axis(title, { ticks: { maxTicksLimit: 8, autoSkipPadding: 16 } }),
    y: axis("Coverage", { max: 1, ticks: { callback: level, maxTicksLimit: 6, includeBounds: true } }),
  };
  return {
    data: { labels, datasets },
    options: { scales, interaction: { mode: "index", intersect: false }, plugins: { tooltip } },
  };
}

const describe = (period) => [
  period.date ?? `Until ${moment(period.end)}`,
  `${percent(period.coverage)} of ${counted(period.n_scored, "outcome")}, target ${level(period.target_coverage)}`,
  `Mean width ${measured(period.mean_width)}, bias ${measured(period.bias)}`,
];

unit.onchange = draw;
