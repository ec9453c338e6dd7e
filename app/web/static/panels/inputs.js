// How the latest predictions compare with the pairs. It needs no outcomes.

import { byId, el, figure, fill, note } from "../dom.js";
import { counted, percent } from "../format.js";

// Kolmogorov's bound at the 1% level, times the root of the sum of the samples' reciprocal sizes.
const CHANCE = 1.63;

export function show({ calibrator, monitor: { inputs } }) {
  byId("inputs").hidden = !inputs.n_predictions;
  if (!inputs.n_predictions) return;
  const { n_predictions, share_extrapolated, share_pooled, shift } = inputs;
  const byChance = Math.min(1, CHANCE * Math.sqrt(1 / n_predictions + 1 / calibrator.n_observations));
  fill(
    byId("inputs-body"),
    el(
      "dl.figures",
      null,
      figure("Extrapolated", percent(share_extrapolated), "beyond the predictions of the pairs"),
      calibrator.has_groups && figure("Pooled", percent(share_pooled), "from new or small groups"),
      shift !== null && figure("Shift", shift.toFixed(2), `chance alone gives up to ${byChance.toFixed(2)}`),
    ),
    note(
      `Of the last ${counted(n_predictions, "prediction")}. The shift is 0 if they are spread like those of the pairs, and 1 if the two do not overlap.`,
    ),
  );
}
