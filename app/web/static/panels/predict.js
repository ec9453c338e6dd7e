// Try a prediction. It sends no id, so nothing is stored.

import { address, request, turns } from "../api.js";
import { badge, byId, el, failure, figure, fill, note, offer } from "../dom.js";
import { level, numbersLike, range } from "../format.js";

const FLAGS = {
  extrapolated: "Outside the calibration predictions.",
  unbounded: "Too few pairs for a bound at this alpha.",
  pooled: "Answered from all groups together.",
  adaptive: "The width is steered by realised coverage.",
};
const form = byId("predict-form");
const [prediction, alpha, group, scale] = ["prediction", "alpha", "group", "scale"].map((name) =>
  byId(`try-${name}`),
);
const nextTurn = turns();
let view, touched;

export function clear() {
  nextTurn();
  touched = false;
  form.reset();
  fill(byId("answer"));
  fill(byId("try-groups"));
}

export function show(next) {
  if (view?.origin !== next.origin) clear();
  view = next;
  offer(group, view.calibrator.has_groups);
  offer(scale, view.calibrator.has_scales);
  alpha.placeholder = view.calibrator.settings.alpha;
}

/** Offer the curve's groups, and answer an example until the user types their own. */
export function suggest({ rows, groups }) {
  fill(
    byId("try-groups"),
    groups.map((label) => el("option", { value: label })),
  );
  if (touched || !rows.length) return;
  const row = rows[rows.length >> 1];
  prediction.value ||= numbersLike([rows[0].prediction, rows.at(-1).prediction])(row.prediction).replaceAll(
    ",",
    "",
  );
  group.value ||= groups[0] ?? "";
  scale.value ||= row.scale?.toPrecision(2) ?? "";
  if (form.checkValidity()) predict();
}

async function predict() {
  const isLatest = nextTurn();
  const body = {
    predictions: [prediction.valueAsNumber],
    groups: group.disabled ? null : [group.value],
    scales: scale.disabled ? null : [scale.valueAsNumber],
    alpha: alpha.value ? alpha.valueAsNumber : null,
  };
  const content = await request("POST", address(view.name, "predict"), body).then(answer, failure);
  if (isLatest()) fill(byId("answer"), content);
}

function answer({ alpha, version, results: [{ point, interval, venn_abers, flags }] }) {
  const write = numbersLike([point, interval.lower, interval.upper]);
  return [
    el(
      "dl.figures",
      null,
      figure("Calibrated point", write(point)),
      figure(`${level(1 - alpha)} interval`, range(interval, write)),
    ),
    note(`Venn-Abers range ${range(venn_abers, write)} · version ${version}`),
    flags.map((flag) => note(badge("warn", flag), " ", FLAGS[flag])),
  ];
}

// An answer must not stand beside inputs that it is not for.
form.oninput = () => {
  touched = true;
  nextTurn();
  fill(byId("answer"));
};
form.addEventListener("focusin", () => (touched = true));
form.onsubmit = (event) => {
  event.preventDefault();
  predict();
};
