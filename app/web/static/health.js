// One verdict for a calibrator, the same in the list and on its page.

import { counted, level, percent } from "./format.js";

// "Holding" needs enough outcomes to rule out coverage this far below the target.
const DOUBT = 0.1;
// With fewer misses the Wilson interval is too narrow: one miss in one outcome would turn a calibrator red.
const LEAST_MISSES = 5;

/** Is even the upper confidence limit short of the target? */
export const belowTarget = ({ n_scored, coverage, coverage_upper, target_coverage }) =>
  Math.round(n_scored * (1 - coverage)) >= LEAST_MISSES && coverage_upper < target_coverage;

/** A `tone` for colour, a short `label`, a `reason`, and an `urgency` to sort by. */
export function verdict({ health, warnings }) {
  const covered = `${percent(health.coverage)} of ${counted(health.n_scored, "outcome")} fell inside their interval, against a target of ${level(health.target_coverage)}.`;
  const drift = "Outcomes no longer relate to predictions as they did.";
  if (belowTarget(health)) {
    const [label, more] = health.drift.alarm ? ["Below target, drift", drift] : ["Below target", ""];
    return { urgency: 3, tone: "bad", label, reason: `${covered} ${more} Calibrate on recent pairs.` };
  }
  if (health.drift.alarm) {
    return { urgency: 2, tone: "bad", label: "Drift", reason: `${drift} Check the latest coverage below.` };
  }
  const shortage = warnings.find((warning) => warning.code === "too_few_pairs");
  if (shortage) return { urgency: 1, tone: "warn", label: "Unbounded", reason: shortage.detail };
  if (!health.n_scored) {
    const reason = "Coverage shows once outcomes or observations arrive.";
    return { urgency: 0, tone: "idle", label: "No outcomes yet", reason };
  }
  if (
    health.coverage_lower < health.target_coverage - DOUBT ||
    health.coverage_upper < health.target_coverage
  ) {
    return { urgency: 0, tone: "idle", label: "Too early to tell", reason: covered };
  }
  return { urgency: 0, tone: "good", label: "Holding", reason: covered };
}

/** The most urgent first, and otherwise in the server's order. */
export const byUrgency = (calibrators) =>
  calibrators
    .map((calibrator) => ({ calibrator, ...verdict(calibrator) }))
    .sort((a, b) => b.urgency - a.urgency);
