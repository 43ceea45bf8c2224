// The parts that several views are built from.

import { h, patch } from "./dom.js";
import { UNKNOWN } from "./format.js";

const ROWS_AT_FIRST = 25;
const MORE_ROWS = 200;

export function panel(id, title, body, aside) {
  const heading = h("header", h("h2", { id: `${id}-title` }, title), aside);
  return h("section.panel", { id, "aria-labelledby": `${id}-title`, style: `--area: ${id}` }, heading, body);
}

export const banner = (tone, title, text) => h(`p.banner.${tone}`, h("b", title), " ", h("span", text));

/** A value in a table or a list, set apart if it is unknown. */
export const reading = (text) => (text === UNKNOWN ? h("span.missing", text) : text);

/** Figures side by side, each given as `[label, value, note]`. */
export function facts(...entries) {
  const fact = ([label, value, note]) => h("div", h("dt", label), h("dd", reading(value)), h("dd.note", note));
  return h("dl.facts", entries.filter(Boolean).map(fact));
}

/** Returns a table's element, and `show(rows)`. A column is `[class, heading, content]`. Long tables come in parts. */
export function listing(label, columns, whenEmpty) {
  const body = h("tbody");
  const headings = columns.map(([name, heading]) => h(`th.${name}`, { scope: "col" }, heading));
  const table = h("table.listing", { "aria-label": label }, h("thead", h("tr", headings)), body);
  const nothing = h("p.nothing", whenEmpty);
  const more = h("button.more", { onclick: () => show(held, most + MORE_ROWS) });
  let held = [];
  let most = ROWS_AT_FIRST;

  function show(rows, atMost = most) {
    [held, most] = [rows, atMost];
    const cells = (row) => columns.map(([name, , content]) => h(`td.${name}`, [content(row)]));
    patch(
      body,
      rows.slice(0, most).map((row) => h("tr", cells(row))),
    );
    table.hidden = !rows.length;
    nothing.hidden = !table.hidden;
    more.hidden = rows.length <= most;
    patch(more, `Show more (${(rows.length - most).toLocaleString("en")} left)`);
  }

  return { element: h("div.scrolls", table, nothing, more), show };
}
