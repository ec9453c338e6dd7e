// Building the page. Strings only ever become text nodes, so a label cannot become markup.

export const byId = (id) => document.getElementById(id);

const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);

/** An element such as `el("p.muted", {title}, "text")`. False and null children are left out. */
export function el(selector, properties, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = Object.assign(document.createElement(tag), properties);
  if (classes.length) element.classList.add(...classes);
  element.append(...present(children));
  return element;
}

/** Replace the content if it differs. A refresh keeps the focus (by id) and each table's scrolling. */
export function fill(parent, ...children) {
  const nodes = [...el("div", null, children).childNodes];
  const old = parent.childNodes;
  if (nodes.length === old.length && nodes.every((node, i) => node.isEqualNode(old[i]))) return;
  const focused = parent.contains(document.activeElement) && document.activeElement.id;
  const { scrollLeft = 0, scrollTop = 0 } = parent.querySelector(".scroll") ?? {};
  parent.replaceChildren(...nodes);
  parent.querySelector(".scroll")?.scrollTo(scrollLeft, scrollTop);
  if (focused) byId(focused)?.focus({ preventScroll: true });
}

/** Show or remove a field with its label. A disabled field is not validated. */
export function offer(field, shown) {
  field.closest("label").hidden = field.disabled = !shown;
}

export const empty = (...text) => el("p.empty", null, text);
export const note = (...text) => el("p.muted", null, text);
export const failure = (error) => el("p.notice.bad", { role: "alert" }, withCode(error.message));
export const badge = (tone, text) => el(`span.badge.${tone}`, null, text);

/** The service's messages put names between backticks. */
export const withCode = (text) => text.split("`").map((part, i) => (i % 2 ? el("code", null, part) : part));

/** A labelled number, for a `dl`. */
export const figure = (label, value, detail) =>
  el("div", null, el("dt", null, label), el("dd.value", null, value), detail && el("dd.muted", null, detail));

/**
 * A table that scrolls by itself, by keyboard too. Each row's first cell is its header. On a phone the
 * head is hidden, and each cell shows its column's caption if that is text.
 */
export function table(label, headers, rows, captions = headers) {
  const cell = (content, i) => {
    const element = i ? el("td", null, content) : el("th", { scope: "row" }, content);
    if (typeof captions[i] === "string") element.dataset.label = captions[i];
    return element;
  };
  const head = el(
    "tr",
    null,
    headers.map((header) => el("th", { scope: "col" }, header)),
  );
  const body = rows.map((row) => el("tr", null, row.map(cell)));
  const region = { id: `table-${label.replaceAll(" ", "-")}`, role: "group", ariaLabel: label, tabIndex: 0 };
  return el("div.scroll", region, el("table", null, el("thead", null, head), el("tbody", null, body)));
}

/** Ask before a change. Escape declines. */
export function confirmed(title, text, action) {
  const dialog = byId("confirm");
  fill(byId("confirm-title"), title);
  fill(byId("confirm-text"), text);
  fill(byId("confirm-yes"), action);
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.onclose = () => resolve(dialog.returnValue === "yes");
  });
}

/** Tell the page that the server's state has changed. */
export const announceChange = () => document.dispatchEvent(new Event("sccp-change"));
