// One verdict for a calibrator, the same in the list and on its page.

import { counted, level, moment, percent } from "./format.js";

// "Holding" needs enough outcomes to rule out coverage this far below the target.
const DOUBT = 0.1;
// With fewer misses the Wilson interval is too narrow: one miss in one outcome would mark a calibrator.
const LEAST_MISSES = 5;

/** Is even the upper confidence limit short of the target? */
export const belowTarget = ({ n_scored, coverage, coverage_upper, target_coverage }) =>
  Math.round(n_scored * (1 - coverage)) >= LEAST_MISSES && coverage_upper < target_coverage;

/** A `tone` for colour, a short `label`, a `reason`, and an `urgency` to sort by. */
export function verdict({ health, warnings, n_observations, settings }) {
  if (health.coverage_alarm.alarm) {
    const cure =
      settings.method === "tracking"
        ? "Check that outcomes are right, and that they arrive soon."
        : "Calibrate on recent pairs, or use method tracking if the data keeps changing.";
    const reason = `Too many recent outcomes fell outside their interval. The alarm rose ${moment(health.coverage_alarm.since)}. ${cure}`;
    return { urgency: 3, tone: "bad", label: "Coverage alarm", reason };
  }
  const shortage = warnings.find((warning) => warning.code === "too_few_pairs");
  if (shortage) return { urgency: 2, tone: "warn", label: "Unbounded", reason: shortage.detail };
  if (!health.n_scored) {
    const reason = `Calibrated on ${counted(n_observations, "pair")}. Live coverage will show here as later outcomes arrive.`;
    return { urgency: 0, tone: "good", label: "Ready", reason };
  }
  const covered = `${percent(health.coverage)} of ${counted(health.n_scored, "outcome")} fell inside their interval, against a target of ${level(health.target_coverage)}.`;
  if (belowTarget(health)) {
    const reason = `${covered} The coverage alarm is not raised, so the shortfall is small, new or over.`;
    return { urgency: 1, tone: "warn", label: "Below target", reason };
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
