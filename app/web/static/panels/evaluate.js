// SC-CP beside its baselines, on the stored pairs.

import { address, request } from "../api.js";
import { badge, byId, el, empty, failure, fill, listGroups, note, table } from "../dom.js";
import { count, counted, level, measured, percent } from "../format.js";

const METHODS = {
  sccp: "SC-CP (this service)",
  marginal: "Split conformal",
  mondrian_5: "Mondrian, 5 bins",
  mondrian_10: "Mondrian, 10 bins",
  mondrian_matched: "Mondrian, matched bins",
  cqr: "CQR",
};
const COLUMNS = [
  ["Coverage", "coverage", percent],
  ["Worst tenth", "worst_decile_coverage", percent],
  ["Mean width", "mean_width", measured],
  ["Interval score", "interval_score", measured],
  ["Calibration error", "decile_calibration_error", measured],
  ["Unbounded", "share_unbounded", percent],
];
const [group, button] = [byId("evaluate-group"), byId("evaluate-run")];
/** By the view's origin: `{evaluation}`, `{error}`, or `{running: true}`. */
const runs = new Map();
let view;

export function show(next) {
  view = next;
  const busy = [...runs.values()].some((run) => run.running);
  if (view.admin && !runs.has(view.origin) && !busy && isCheap(view.calibrator)) evaluate();
  draw();
}

/** Small enough to run unasked, and large enough not to be refused. */
function isCheap({ n_observations: n, has_scales, settings }) {
  return n <= 10_000 && n >= Math.max(100, 10 / settings.alpha) && !has_scales;
}

async function evaluate() {
  const { origin, name } = view;
  runs.set(origin, { running: true });
  draw();
  const run = request("POST", address(name, "evaluate"));
  runs.set(
    origin,
    await run.then(
      (evaluation) => ({ evaluation }),
      (error) => ({ error }),
    ),
  );
  show(view);
}

function draw() {
  const run = runs.get(view.origin) ?? {};
  button.hidden = !view.admin;
  button.ariaDisabled = String(Boolean(run.running));
  listGroups(group, "All", run.evaluation?.methods[0].groups.map((entry) => entry.group) ?? []);
  fill(byId("evaluate-body"), content(run));
}

function content({ running, error, evaluation }) {
  if (!view.admin) return empty("The comparison needs an admin key.");
  if (running)
    return empty(
      el("progress", { ariaLabel: "Evaluating" }),
      " Splitting the pairs and scoring each method…",
    );
  if (error) return failure(error);
  if (!evaluation)
    return empty(
      "Evaluate compares SC-CP with split conformal, Mondrian and CQR on the stored pairs. It changes nothing.",
    );
  const { n_splits, n_pairs, n_observations, alpha, methods, notes } = evaluation;
  const headers = ["Method", ...COLUMNS.map(([title]) => title), "Score against SC-CP"];
  return [
    table("Comparison of methods", headers, methods.map(row)),
    note(
      `Means ± standard errors over ${counted(n_splits, "split")} of ${count(n_pairs)}`,
      n_pairs < n_observations && ` of the ${count(n_observations)}`,
      ` pairs, with a target of ${level(1 - alpha)}. The worst tenth and the calibration error are by tenths of the predictions. A lower interval score is better; the last column compares it on the rows that both methods bound.`,
    ),
    notes.map((text) => note(text)),
  ];
}

function row({ method, overall, groups }) {
  const metrics = groups.find((entry) => entry.group === group.value)?.metrics ?? overall;
  const estimate = ({ value, standard_error: error }, write) => [
    write(value),
    error > 0 &&
      el("small.muted", null, ` ±${write === percent ? (100 * error).toFixed(1) : measured(error, 2)}`),
  ];
  const cells = COLUMNS.map(([, field, write]) => estimate(metrics[field], write));
  return [
    METHODS[method] ?? method,
    ...cells,
    method !== "sccp" && judgement(metrics.interval_score_difference),
  ];
}

function judgement({ value, standard_error: error }) {
  if (value === null || error === null) return "–";
  if (Math.abs(value) <= 2 * error) return badge("idle", "No clear difference");
  return value > 0 ? badge("idle", "Worse") : badge("warn", "Better");
}

button.onclick = () => runs.get(view.origin)?.running || evaluate();
group.onchange = draw;
