// The calibrators with their health, the most urgent first.

import { badge, byId, el, fill, note } from "../dom.js";
import { count, counted, level, percent } from "../format.js";
import { byUrgency } from "../health.js";

const STEP = 50;
// On a narrow screen the list stands above the page, and must not push it far down.
const AT_FIRST = matchMedia("(min-width: 56rem)").matches ? STEP : 3;
const filter = byId("list-filter");
let entries = [],
  chosen,
  shown = AT_FIRST;

export function show(calibrators, name) {
  [entries, chosen] = [byUrgency(calibrators), name];
  const troubled = entries.filter(({ urgency }) => urgency).length;
  const trouble = troubled ? `${count(troubled)} need${troubled === 1 ? "s" : ""} attention` : "no alarms";
  fill(byId("list-summary"), entries.length ? `${count(entries.length)} in all, ${trouble}` : "None yet");
  filter.hidden = entries.length <= 8 && !filter.value;
  draw();
}

function draw() {
  const wanted = filter.value.trim().toLowerCase();
  const matches = entries.filter(({ calibrator }) => calibrator.name.toLowerCase().includes(wanted));
  const more = {
    id: "list-more",
    type: "button",
    onclick: () => {
      shown += STEP;
      draw();
    },
  };
  fill(
    byId("list"),
    el("ul", null, matches.slice(0, shown).map(item)),
    matches.length > shown && el("button", more, `Show more (${count(matches.length - shown)} left)`),
    wanted && !matches.length && note("No name matches."),
  );
}

function item({ calibrator: { name, health, n_observations, pinned_version }, tone, label }) {
  const detail = health.n_scored
    ? `${percent(health.coverage)}, target ${level(health.target_coverage)}`
    : counted(n_observations, "pair");
  const link = { id: `open-${name}`, href: `#/${name}`, ariaCurrent: name === chosen ? "page" : null };
  return el(
    "li",
    null,
    el(
      "a",
      link,
      el("strong", null, name),
      badge(tone, label),
      el("span.muted", null, detail, pinned_version && ", pinned", health.drift.alarm && ", drift"),
    ),
  );
}

filter.oninput = draw;
