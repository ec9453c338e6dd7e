// Coverage by prediction range and by group.

import { byId, empty, fill, note } from "../dom.js";
import { count, counted, numbersLike } from "../format.js";
import { coverageTable } from "./coverage-table.js";

const MOST_GROUPS = 10;
const filter = byId("groups-filter");
let view;

export function clear() {
  filter.value = "";
}

export function show(next) {
  view = next;
  const { by_prediction, by_group } = view.monitor;
  byId("ranges").hidden = !by_prediction.length;
  byId("groups").hidden = !by_group.length;
  fill(byId("ranges-body"), by_prediction.length > 0 && ranges(by_prediction));
  filter.hidden = by_group.length <= MOST_GROUPS && !filter.value;
  drawGroups();
}

function ranges(rows) {
  const write = numbersLike([rows[0].prediction_min, rows.at(-1).prediction_max]);
  const name = ({ prediction_min: least, prediction_max: greatest }) =>
    least === greatest ? write(least) : `${write(least)} to ${write(greatest)}`;
  return [
    coverageTable("Prediction", rows, name),
    note(
      "Bars are 95% confidence intervals, and the dashed line is the target. By chance alone, about 1 row in 40 is marked below it.",
    ),
  ];
}

function groups(rows) {
  const wanted = filter.value.toLowerCase();
  const matches = rows.filter((row) => row.group.toLowerCase().includes(wanted));
  if (!matches.length) return empty("No group matches.");
  const cut = matches.length > MOST_GROUPS;
  const shown = cut ? matches.toSorted((a, b) => margin(a) - margin(b)).slice(0, MOST_GROUPS) : matches;
  return [
    coverageTable("Group", shown, (row) => row.group),
    cut &&
      note(`The ${count(MOST_GROUPS)} weakest of ${counted(matches.length, "group")}. Filter to see others.`),
  ];
}

const margin = (row) => row.coverage_upper - row.target_coverage;
const drawGroups = () => fill(byId("groups-body"), groups(view.monitor.by_group));
filter.oninput = drawGroups;
