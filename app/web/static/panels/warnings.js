// The served version's warnings.

import { byId, el, fill, withCode } from "../dom.js";

// A warning with no title here is headed by its code alone.
const TITLES = {
  extreme_outcomes: "A few outcomes may be mistakes",
  smooth_is_better: "Method smooth would do better",
  too_few_pairs: "Too few pairs",
  unbounded_cells: "Some intervals have no bound",
  small_groups: "Some groups are small",
  single_bin: "The answer ignores the prediction",
  no_outcome_min: "No lower bound is set",
  predictions_fall: "Outcomes fall as predictions rise",
  not_following: "New pairs are not served",
  pinned: "A version is pinned",
};

export function show({ calibrator: { warnings } }) {
  byId("warnings").hidden = !warnings.length;
  fill(byId("warnings-body"), warnings.map(warning));
}

const warning = ({ code, detail }) =>
  el(
    "div.notice.warn",
    null,
    el("p.title", null, TITLES[code] && el("strong", null, TITLES[code]), el("code", null, code)),
    el("p", null, withCode(detail)),
  );
