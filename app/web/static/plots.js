// What both plots share: Chart.js, coloured by the style sheet and redrawn when the theme changes.

import { numbersLike } from "./format.js";

const { Chart } = globalThis;

// The tooltip describes the last point of the first data set to the left of the pointer.
Chart.Interaction.modes.step = (chart, event) => {
  const corners = chart.getDatasetMeta(0).data;
  const index = corners.findLastIndex((corner) => corner.x <= event.x);
  return index < 0 ? [] : [{ element: corners[index], datasetIndex: 0, index }];
};

export const colour = (name) =>
  getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

/** A function that draws on the canvas whatever `configure` returns for its arguments. */
export function plotter(canvas, configure) {
  let chart, last;
  const draw = (...input) => {
    last = input;
    Chart.defaults.font.family = getComputedStyle(canvas).fontFamily;
    const { data, options } = configure(...input);
    const plugins = { legend: { display: false }, ...options.plugins };
    const all = { animation: false, maintainAspectRatio: false, locale: "en-US", ...options, plugins };
    if (chart) Object.assign(chart, { data, options: all }).update();
    else chart = new Chart(canvas, { type: "line", data, options: all });
  };
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => last && draw(...last));
  return draw;
}

export const axis = (title, { ticks, ...more }) => ({
  title: { display: true, text: title, color: colour("muted") },
  ticks: { color: colour("muted"), maxRotation: 0, includeBounds: false, ...ticks },
  grid: { color: colour("grid") },
  border: { color: colour("line") },
  ...more,
});

/** Chart.js's own labels repeat or sprawl at extreme magnitudes. */
export function numberAxis(title, { min, max }) {
  const write = numbersLike([min, max]);
  const callback = (value) => write(Math.abs(value) < (max - min) * 1e-9 ? 0 : value);
  return axis(title, { type: "linear", min, max, ticks: { callback } });
}

/** The least and the greatest finite value, without this share of them at each end. */
export function limits(values, tail = 0) {
  const sorted = Float64Array.from(values.filter(Number.isFinite)).sort();
  const skip = Math.floor(tail * sorted.length);
  return [sorted.at(skip), sorted.at(-1 - skip)];
}

/** An axis's limits, with this share of their distance as a margin. */
export function padded([min, max], share) {
  const size = Math.max(Math.abs(min), Math.abs(max));
  const isFlat = max - min <= Math.max(size * 1e-13, 1e-300);
  // Equal values, or neighbouring floats, leave no room for ticks.
  const margin = isFlat ? Math.max(size / 10, 1) : share * (max - min);
  return { min: min - margin, max: max + margin };
}

/** A data set drawn as a line. Chart.js paints the first data set on top. */
export const line = (label, data, name, more) => ({
  label,
  data,
  borderColor: colour(name),
  backgroundColor: colour(name),
  borderWidth: 2,
  pointRadius: 0,
  pointHoverRadius: 0,
  ...more,
});

export const dashed = (label, data, more) =>
  line(label, data, "muted", { borderWidth: 1.25, borderDash: [5, 4], ...more });

/** Two data sets with the area between them filled. */
export const band = (label, lower, upper, name, more) => [
  line(`${label} lower`, lower, `${name}-edge`, { borderWidth: 1, ...more }),
  line(`${label} upper`, upper, `${name}-edge`, {
    borderWidth: 1,
    fill: "-1",
    backgroundColor: colour(name),
    ...more,
  }),
];
