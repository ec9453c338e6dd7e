// The latest outcomes in order of arrival, each with the interval that was served for it.

import { get, turns } from "../api.js";
import { byId, fill } from "../dom.js";
import { count, counted, moment, numbersLike, range } from "../format.js";
import { groupPicker } from "../groups.js";
import { axis, band, colour, dashed, limits, line, numberAxis, padded, plotter } from "../plots.js";

// About three pixels for each outcome, within these counts.
const PIXELS_EACH = 3;
const FEWEST = 150;
const MOST = 480;
const group = byId("stream-group");
const relative = byId("stream-relative");
const listGroups = groupPicker(group, "All");
const plot = plotter(byId("stream-canvas"), configure);
const nextTurn = turns();
let view, scores, loadedFor, userChose;

export function clear() {
  nextTurn();
  view = scores = loadedFor = userChose = null;
  listGroups([]);
  byId("stream-figure").hidden = true;
}

export function show(next) {
  if (!view) arrange(next.calibrator.settings.method === "tracking");
  view = next;
  byId("stream").hidden = !view.admin || !view.monitor.n_scored;
  if (byId("stream").hidden) return;
  listGroups(view.monitor.by_group.map((row) => row.group));
  const state = `${view.origin}@${view.calibrator.version}@${view.monitor.n_scored}`;
  if (state === loadedFor) return;
  loadedFor = state;
  load();
}

/** A stream's page opens on this plot. */
function arrange(isStream) {
  byId(isStream ? "calibration" : "timeline").before(byId("stream"));
}

async function load() {
  const isLatest = nextTurn();
  const room = Math.round(byId("stream").clientWidth / PIXELS_EACH);
  const query = { group: group.value || null, limit: Math.min(MOST, Math.max(FEWEST, room)) };
  const reply = await get(view.name, "scores", query).catch((error) => ({ error }));
  if (!isLatest()) return;
  fill(byId("stream-error"), reply.error?.message);
  if (reply.error) loadedFor = null;
  scores = reply.outcomes?.map((outcome, i) => ({
    outcome,
    prediction: reply.predictions[i],
    point: reply.points[i],
    lower: reply.lowers[i],
    upper: reply.uppers[i],
    arrived: reply.arrived_at[i],
  }));
  if (scores && !userChose) relative.checked = !isOneSeries(reply.predictions);
  draw();
}

/** Predictions that jump about would hide how errors move. The test is a correlation over 1/2 with the last. */
function isOneSeries(predictions) {
  const sum = (values) => values.reduce((total, value) => total + value, 0);
  const mean = sum(predictions) / predictions.length;
  const steps = predictions.slice(1).map((value, i) => (value - predictions[i]) ** 2);
  return sum(steps) < sum(predictions.map((value) => (value - mean) ** 2));
}

const isMissed = ({ outcome, lower, upper }) =>
  outcome < (lower ?? -Infinity) || outcome > (upper ?? Infinity);

function draw() {
  byId("stream-figure").hidden = !scores?.length;
  fill(byId("stream-empty"), scores?.length === 0 && "This group has none among the latest outcomes.");
  if (!scores?.length) return;
  fill(
    byId("stream-caption"),
    `The last ${counted(scores.length, "outcome")}, of which ${count(scores.filter(isMissed).length)} fell outside. Each interval comes from a table that had not seen its outcome.`,
  );
  plot(scores, relative.checked, view.calibrator.settings.interval_type);
}

function configure(rows, isRelative, intervalType) {
  const column = (field) =>
    rows.map((row) => (row[field] === null ? null : row[field] - (isRelative ? row.prediction : 0)));
  // The other end of a one-sided interval is only the declared bound, and may lie far from every outcome.
  const ends = ["lower", "upper"].includes(intervalType) ? [intervalType] : ["lower", "upper"];
  const y = padded(limits(["outcome", "prediction", ...ends].flatMap(column)), 0.04);
  const height = y.max - y.min;
  // An end with no bound lies beyond the plot. A lone row is drawn wide, or its band would have no area.
  const trace = (field, beyond) =>
    column(field).flatMap((value, i) => [-0.5, 0.5].map((side) => ({ x: i + 1 + side, y: value ?? beyond })));
  const dots = (field) => column(field).map((value, i) => ({ x: i + 1, y: value }));
  const datasets = [
    line("Outcomes", dots("outcome"), "pairs", {
      showLine: false,
      borderWidth: 0,
      pointRadius: rows.map((row) => (isMissed(row) ? 2.75 : 1.75)),
      pointHoverRadius: 4,
      pointBackgroundColor: rows.map((row) => colour(isMissed(row) ? "bad" : "muted")),
    }),
    dashed("Prediction", dots("prediction")),
    ...band("Interval", trace("lower", y.min - height), trace("upper", y.max + height), "band", {
      borderWidth: 0,
      backgroundColor: colour("stream-band"),
      clip: 0,
    }),
  ];
  const scales = {
    x: axis("Outcomes, oldest first", {
      type: "linear",
      min: 0.5,
      max: rows.length + 0.5,
      ticks: { precision: 0 },
    }),
    y: numberAxis(isRelative ? "Outcome minus prediction" : "Outcome", y),
  };
  const tooltip = {
    displayColors: false,
    callbacks: { title: () => "", label: (item) => describe(rows[item.dataIndex]) },
  };
  return {
    data: { datasets },
    options: { parsing: false, scales, interaction: { mode: "step" }, plugins: { tooltip } },
  };
}

function describe(row) {
  const write = numbersLike([row.outcome, row.prediction, row.lower, row.upper]);
  return [
    `Outcome ${write(row.outcome)}, arrived ${moment(row.arrived)}`,
    `Prediction ${write(row.prediction)}, point ${write(row.point)}`,
    `Interval ${range(row, write)}`,
  ];
}

group.onchange = load;
relative.onchange = () => {
  userChose = true;
  draw();
};
