// The fleet's table. Only the rows near the screen exist, so drawing costs the same for any size of fleet.

import { boundElement } from "../shared/bounds.js";
import { badges } from "../shared/condition.js";
import { h, meter, patch, share } from "../shared/dom.js";
import { UNKNOWN, age, chance, percent, quantity } from "../shared/format.js";

const ROW_REM = 3;
const SPARE_ROWS = 10;
const SCALES_S = [600, 1800, 3600, 2 * 3600, 4 * 3600, 12 * 3600, 2 * 86400, 7 * 86400];

const reading = (text) => (text === UNKNOWN ? h("span.missing", text) : text);

function band({ left }, scale_s) {
  if (!Number.isFinite(left.lower)) return null;
  const [lower, median, upper] = [left.lower, left.median, left.upper].map((seconds) => share(seconds / scale_s));
  return h("span.band", { style: `--lower: ${lower}; --median: ${median}; --upper: ${upper}` });
}

function finish({ prediction }) {
  return prediction?.completion_probability == null ? null : chance(prediction.completion_probability);
}

// Class, heading and content of each column. A `reading` fades when it is not live.
const COLUMNS = [
  ["name", "Battery", ({ battery: { id } }) => h("a", { href: `#/batteries/${id}`, title: id }, id)],
  ["status", "Status", badges],
  ["lower.reading", "At least", ({ left }) => boundElement(left, "lower")],
  ["median.reading", "Median", ({ left }) => boundElement(left, "median")],
  ["upper.reading", "At most", ({ left }) => boundElement(left, "upper")],
  ["range.reading", "", band],
  ["finish.reading", "Will finish", finish],
  [
    "charge.reading",
    "Charge",
    ({ battery }) => [battery.soc != null && meter(battery.soc), reading(percent(battery.soc))],
  ],
  ["voltage.reading", "Voltage", ({ battery }) => reading(quantity(battery.voltage_v, "V"))],
  ["power.reading", "Load", ({ battery }) => reading(quantity(battery.power_w, "W"))],
];

/** The shortest scale that holds nine medians in ten: a few idle batteries must not flatten the rest. */
function scaleFor(conditions) {
  const medians = conditions.map(({ left }) => left.median).filter(Number.isFinite);
  const holdsMost = (scale_s) => medians.filter((median) => median <= scale_s).length >= 0.9 * medians.length;
  return SCALES_S.find(holdsMost) ?? SCALES_S.at(-1);
}

/** Puts `rows` in `body` in order. Rows that are in place stay, and so does the focused one: moving would blur it. */
function arrange(body, rows) {
  for (const row of [...body.rows]) if (!rows.includes(row)) row.remove();
  rows.forEach((row, index) => {
    if (row.contains(document.activeElement)) while (body.rows[index] !== row) body.append(body.rows[index]);
    else if (body.rows[index] !== row) body.insertBefore(row, body.rows[index] ?? null);
  });
}

function moveFocus(event) {
  const row = event.target.closest("tr");
  const next = { ArrowDown: row.nextElementSibling, ArrowUp: row.previousElementSibling }[event.key];
  if (!next) return;
  event.preventDefault();
  next.querySelector("a").focus({ preventScroll: true });
  next.scrollIntoView({ block: "nearest" });
}

/** Returns the table, and `show(conditions)` to fill it. */
export function fleetTable(signal) {
  const headings = COLUMNS.map(([name, heading]) => h(`th.${name.split(".")[0]}`, { scope: "col" }, heading));
  const [above, below] = [h("tr"), h("tr")];
  const body = h("tbody.rows", { onkeydown: moveFocus });
  const spacer = (row) => h("tbody", { "aria-hidden": "true" }, row);
  const element = h(
    "table.fleet",
    { "aria-label": "Batteries, most urgent first", style: `--row: ${ROW_REM}rem` },
    h("thead", h("tr", headings)),
    spacer(above),
    body,
    spacer(below),
  );
  let conditions = [];
  let scale_s = SCALES_S[0];
  let rows = new Map();
  const filledFrom = new WeakMap();

  function fill(condition, index) {
    const row = rows.get(condition.battery.id) ?? h("tr");
    if (filledFrom.get(row) === condition) return row;
    filledFrom.set(row, condition);
    row.ariaRowIndex = index + 2;
    row.classList.toggle("is-stale", condition.stale);
    row.classList.toggle("is-alarmed", condition.alarmed);
    patch(
      row,
      COLUMNS.map(([name, , content]) => h(`td.${name}`, [content(condition, scale_s)])),
    );
    return row;
  }

  function draw() {
    const row_px = ROW_REM * parseFloat(getComputedStyle(document.documentElement).fontSize);
    const screenful = Math.ceil(innerHeight / row_px) + 2 * SPARE_ROWS;
    const scrolledPast = Math.floor(-above.getBoundingClientRect().top / row_px);
    const first = Math.max(0, Math.min(scrolledPast - SPARE_ROWS, conditions.length - screenful));
    rows = new Map(
      conditions.slice(first, first + screenful).map((each, index) => [each.battery.id, fill(each, first + index)]),
    );
    arrange(body, [...rows.values()]);
    above.style.height = `${first * ROW_REM}rem`;
    below.style.height = `${(conditions.length - first - rows.size) * ROW_REM}rem`;
  }

  for (const event of ["scroll", "resize"]) addEventListener(event, draw, { signal, passive: true });
  return {
    element,
    show(sorted) {
      conditions = sorted;
      scale_s = scaleFor(conditions);
      element.ariaRowCount = conditions.length + 1;
      patch(element.querySelector("th.range"), h("span", "0"), h("span", age(scale_s)));
      draw();
    },
  };
}
