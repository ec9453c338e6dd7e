// The paper's calibration plot: pairs, the calibrated point, the Venn-Abers band and the interval band.

import { numbersLike, range } from "../format.js";
import { axis, band, colour, dashed, line } from "../plots.js";

// Without outliers, the axes may leave out this share of the pairs at each end.
export const TAIL = 0.01;
const ends = (row) => [
  row.point,
  row.interval.lower,
  row.interval.upper,
  row.venn_abers.lower,
  row.venn_abers.upper,
];

// The tooltip describes the step under the pointer: the last corner of the first data set to its left.
globalThis.Chart.Interaction.modes.step = (chart, event) => {
  const corners = chart.getDatasetMeta(0).data;
  const index = corners.findLastIndex((corner) => corner.x <= event.x);
  return index < 0 ? [] : [{ element: corners[index], datasetIndex: 0, index }];
};
globalThis.Chart.Tooltip.positioners.pointer = (_, position) => position;

/** The axes' limits. They hold every finite end of the bands in view. */
export function frameOf(rows, pairs, withOutliers) {
  const tail = withOutliers ? 0 : TAIL;
  const trimmed = tail && pairs.length >= 1 / tail;
  const x = padded(
    trimmed
      ? limits(
          pairs.map((pair) => pair.x),
          tail,
        )
      : limits(rows.map((row) => row.prediction)),
    0.01,
  );
  const inView = rows.filter(
    (_, i) =>
      (rows[i + 1]?.prediction ?? Infinity) >= x.min && (rows[i - 1]?.prediction ?? -Infinity) <= x.max,
  );
  const heights = [
    ...inView.flatMap(ends),
    ...limits(
      pairs.map((pair) => pair.y),
      tail,
    ),
  ];
  return { x, y: padded(limits(heights), 0.06) };
}

function limits(values, tail = 0) {
  const sorted = Float64Array.from(values.filter(Number.isFinite)).sort();
  const skip = Math.floor(tail * sorted.length);
  return [sorted.at(skip), sorted.at(-1 - skip)];
}

function padded([min, max], share) {
  const size = Math.max(Math.abs(min), Math.abs(max));
  const isFlat = max - min <= Math.max(size * 1e-13, 1e-300);
  // Equal values, or neighbouring floats, leave no room for ticks.
  const margin = isFlat ? Math.max(size / 10, 1) : share * (max - min);
  return { min: min - margin, max: max + margin };
}

/** A prediction gets the answer of its nearest row, so each row is a flat step between two midpoints. */
function stepsOf(rows, { min, max }) {
  const between = (i) => (rows[i - 1].prediction + rows[i].prediction) / 2;
  return rows
    .map((row, i) => ({
      row,
      from: i ? Math.max(min, between(i)) : min,
      to: i + 1 < rows.length ? Math.min(max, between(i + 1)) : max,
    }))
    .filter(({ from, to }) => from <= to);
}

export function configure(rows, pairs, { x, y }) {
  const steps = stepsOf(rows, x);
  const trace = (read) =>
    steps.flatMap(({ row, from, to }) => [from, to].map((at) => ({ x: at, y: read(row), row })));
  // An end with no bound lies beyond the plot, so that its band has no edge on that side.
  const height = y.max - y.min;
  const bandOf = (label, field, name) =>
    band(
      label,
      trace((row) => row[field].lower ?? y.min - height),
      trace((row) => row[field].upper ?? y.max + height),
      name,
      { clip: 0 },
    );
  const [from, to] = [Math.max(x.min, y.min), Math.min(x.max, y.max)];
  const datasets = [
    line(
      "Point",
      trace((row) => row.point),
      "accent",
      { clip: 0 },
    ),
    dashed(
      "Identity",
      from < to
        ? [
            { x: from, y: from },
            { x: to, y: to },
          ]
        : [],
    ),
    ...bandOf("Venn-Abers", "venn_abers", "venn-abers"),
    {
      type: "scatter",
      label: "Pairs",
      data: pairs,
      pointRadius: pairs.length > 300 ? 1.7 : 3,
      borderWidth: 0,
      backgroundColor: colour("pairs"),
    },
    ...bandOf("Interval", "interval", "band"),
  ];
  const options = {
    parsing: false,
    interaction: { mode: "step" },
    scales: { x: numberAxis("Prediction", x), y: numberAxis("Outcome", y) },
    plugins: {
      tooltip: {
        position: "pointer",
        displayColors: false,
        callbacks: { title: () => "", label: ({ raw }) => describe(raw.row) },
      },
    },
  };
  return { data: { datasets }, options };
}

/** Chart.js's own labels repeat or sprawl at extreme magnitudes. */
function numberAxis(title, { min, max }) {
  const write = numbersLike([min, max]);
  const callback = (value) => write(Math.abs(value) < (max - min) * 1e-9 ? 0 : value);
  return axis(title, { type: "linear", min, max, ticks: { callback } });
}

function describe(row) {
  const write = numbersLike(ends(row));
  return [
    `Near prediction ${write(row.prediction)}`,
    `Point ${write(row.point)}`,
    `Venn-Abers ${range(row.venn_abers, write)}`,
    `Interval ${range(row.interval, write)}`,
  ];
}
