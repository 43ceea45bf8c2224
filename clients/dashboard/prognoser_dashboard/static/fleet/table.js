// The fleet's table. Only the rows near the screen exist, so drawing costs the same for any size of fleet.

import { boundElement } from "../shared/bounds.js";
import { mark, noticeBadges, stateBadge } from "../shared/condition.js";
import { h, meter, patch, share } from "../shared/dom.js";
import { age, chance, percent, quantity } from "../shared/format.js";
import { reading } from "../shared/layout.js";
import { turnBackElement } from "../shared/turning.js";

const ROW_REM = 3;
const SPARE_ROWS = 10;
const SCALES_S = [300, 600, 900, 1200, 1800, 3600, 2 * 3600, 4 * 3600, 12 * 3600, 2 * 86400, 7 * 86400];
// The bars' scale reaches at most this many times the middle battery's time left.
const WIDEST_SCALE = 4;

const measured = (content) => (each) => each.battery.phase !== "waiting" && content(each.battery);
const bound = (name) => (each) => each.hasTimeLeft && boundElement(each.left, name);

/** The most serious notice whole, and a count of the others, which the battery's own page spells out. */
function notices(condition) {
  const [first, ...others] = noticeBadges(condition);
  const title = others.map((badge) => badge.textContent).join(", ");
  return [first, others.length > 0 && h("span.badge", { title }, `+${others.length}`)];
}

function name({ battery: { id, group } }) {
  return [h("a", { href: `#/batteries/${id}`, title: id }, id), group && h("span.group", group)];
}

function band({ left }, scale_s) {
  if (!Number.isFinite(left.lower)) return null;
  const [lower, median, upper] = [left.lower, left.median, left.upper].map((seconds) => share(seconds / scale_s));
  return h(left.median > scale_s ? "span.band.beyond" : "span.band", {
    style: `--lower: ${lower}; --median: ${median}; --upper: ${upper}`,
  });
}

function finish({ prediction }) {
  return prediction?.completion_probability == null ? null : chance(prediction.completion_probability);
}

// Class, heading and content of each column. A `reading` fades when it is not live.
const COLUMNS = [
  ["name", "Battery", name],
  ["status", "State", (condition) => [stateBadge(condition), notices(condition)]],
  ["turn.reading", "Turn back in", ({ turning }) => turning && turnBackElement(turning)],
  ["lower.reading", "At least", bound("lower")],
  ["median.reading", "Median", bound("median")],
  ["upper.reading", "At most", bound("upper")],
  ["range.reading", "", band],
  ["finish.reading", "Will finish", finish],
  ["charge.reading", "Charge", measured(({ soc }) => [soc != null && meter(soc), reading(percent(soc))])],
  ["voltage.reading", "Voltage", measured(({ voltage_v }) => reading(quantity(voltage_v, "V")))],
  ["power.reading", "Load", measured(({ power_w }) => reading(quantity(power_w, "W")))],
];

/** The shortest scale that holds the medians, but for those far beyond the rest: an idle battery must not flatten them. */
function scaleFor(conditions) {
  const medians = conditions.map(({ left }) => left.median).filter((median) => median > 0 && median < Infinity);
  const sorted = Float64Array.from(medians).sort();
  // A battery that is about to end must not shrink the scale either.
  const middle_s = Math.max(sorted[Math.floor((sorted.length - 1) / 2)] ?? 0, SCALES_S[0]);
  const longest_s = sorted.findLast((median) => median <= WIDEST_SCALE * middle_s) ?? 0;
  return SCALES_S.find((scale_s) => scale_s >= longest_s) ?? SCALES_S.at(-1);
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
    mark(row, condition);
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
    idsInPage: () => rows.keys(),
    show(sorted) {
      conditions = sorted;
      scale_s = scaleFor(conditions);
      element.classList.toggle(
        "has-turns",
        conditions.some(({ turning }) => turning),
      );
      element.ariaRowCount = conditions.length + 1;
      patch(element.querySelector("th.range"), h("span", "0"), h("span", age(scale_s)));
      draw();
    },
  };
}
