// The drift alarm, its evidence, and its reset.

import { address, request } from "../api.js";
import { announceChange, badge, byId, confirmed, el, fill, note } from "../dom.js";
import { counted, moment, number } from "../format.js";

const SHIFTS = {
  level_up: "have risen",
  level_down: "have fallen",
  spread_up: "are more spread out",
  spread_down: "are less spread out",
};
let name;

export const clear = () => fill(byId("drift-error"));

export function show(view) {
  const { alarm, evidence, threshold, since, shift, n_tested } = view.monitor.drift;
  name = view.name;
  byId("drift-reset").hidden = !(view.admin && alarm);
  // Evidence multiplies, so the gauge is logarithmic, from 1 to the threshold.
  const share = Math.log(evidence) / Math.log(threshold);
  const level = el(`span.${alarm ? "bad" : "good"}`);
  level.style.width = `${100 * Math.min(1, Math.max(0.02, share))}%`;
  const state = alarm
    ? badge("bad", "Alarm")
    : n_tested
      ? badge("good", "No drift found")
      : badge("idle", "Not tested yet");
  fill(
    byId("drift-body"),
    el("p", null, state, alarm && ` since ${moment(since)}`),
    n_tested > 0 && el("div.gauge", { ariaHidden: "true" }, level),
    n_tested
      ? note(
          `Evidence ${number(evidence, 3)} after ${counted(n_tested, "outcome")}. The alarm rises at ${number(threshold)}.`,
        )
      : note("Testing starts with the next outcomes, once there are 100 pairs to compare them with."),
    alarm && shift && el("p", null, `Most likely, outcomes ${SHIFTS[shift] ?? shift}.`),
    alarm && !view.admin && note("A reset needs an admin key."),
  );
}

byId("drift-reset").onclick = async () => {
  const path = address(name, "monitor/reset");
  const text =
    "The outcomes that follow are taken as the new normal. Intervals and coverage figures stay as they are.";
  if (!(await confirmed(`Reset the drift alarm of ${name}?`, text, "Reset"))) return;
  clear();
  await request("POST", path).then(announceChange, (error) => fill(byId("drift-error"), error.message));
};
