// Choosing one of a calibrator's groups, of which there can be thousands.

import { el, fill, offer } from "./dom.js";
import { count } from "./format.js";

const MOST_LISTED = 100;

/** The groups that hold this text, an exact match first. */
function matching(groups, text) {
  const wanted = text.toLowerCase();
  const found = groups.filter((group) => group.toLowerCase().includes(wanted));
  return found.includes(text) ? [text, ...found.filter((group) => group !== text)] : found;
}

/** Offer a text field the groups that hold this text. */
export function suggestGroups(field, groups, text) {
  const options = matching(groups, text).slice(0, MOST_LISTED);
  fill(
    field.list,
    options.map((group) => el("option", { value: group })),
  );
}

/**
 * Returns a function that lists groups in `select`, after a first choice for all of them, and keeps the
 * choice if it is still there. A long list is cut, and gets a field to search it.
 */
export function groupPicker(select, everything) {
  const search = el("input", {
    id: `${select.id}-search`,
    type: "search",
    placeholder: "Find a group",
    ariaLabel: "Find a group",
    hidden: true,
  });
  select.closest("label").before(search);
  let groups = [];

  function draw() {
    const chosen = groups.includes(select.value) ? select.value : "";
    const found = matching(groups, search.value);
    const listed = new Set(found.slice(0, MOST_LISTED));
    if (chosen) listed.add(chosen);
    const more = found.length - MOST_LISTED;
    fill(
      select,
      new Option(everything, ""),
      [...listed].map((group) => new Option(group, group)),
      more > 0 && el("option", { disabled: true }, `${count(more)} more: search for them`),
    );
    select.value = chosen;
  }

  search.oninput = () => {
    draw();
    if (!groups.includes(search.value)) return;
    select.value = search.value;
    select.dispatchEvent(new Event("change"));
  };
  return (next) => {
    groups = next;
    search.hidden = groups.length <= MOST_LISTED;
    if (search.hidden) search.value = "";
    offer(select, groups.length > 0);
    draw();
  };
}
