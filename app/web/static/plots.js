// What both plots share: Chart.js, coloured by the style sheet and redrawn when the theme changes.

const { Chart } = globalThis;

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
