// The fleet: counts that also filter, a search, and the table.

import { addBatteries } from "../setup/battery.js";
import { acknowledge } from "../shared/acknowledge.js";
import { assess } from "../shared/condition.js";
import { h, patch } from "../shared/dom.js";
import { endurances } from "../shared/endurance.js";
import { count } from "../shared/format.js";
import { paced } from "../shared/redraw.js";
import { mayWrite } from "../shared/rights.js";
import { followFleet } from "./feed.js";
import { fleetMap } from "./map.js";
import { soundFor } from "./sound.js";
import { fleetTable } from "./table.js";
import { byUrgency } from "./urgency.js";
import { firstOwn, welcome } from "./welcome.js";

const FILTERS = [
  { label: "All", tone: "all", keeps: () => true },
  { label: "Alerts", tone: "alert", keeps: ({ alarmed }) => alarmed },
  { label: "Warnings", tone: "warning", keeps: ({ warnings, distrusted }) => distrusted || warnings.length > 0 },
  { label: "Lost", tone: "lost", keeps: ({ state }) => state === "lost" },
  { label: "In use", tone: "live", keeps: ({ state }) => ["discharging", "resting", "depleted"].includes(state) },
  { label: "Ready", tone: "ready", keeps: ({ state }) => state === "ready" },
];

export function fleetView(page) {
  let chosen = FILTERS[0];
  let toAcknowledge = [];
  let welcomed = null;
  const redraw = paced(draw, page.signal);
  const updateEndurance = endurances(redraw);
  const buttons = FILTERS.map((filter) => h(`button.count.${filter.tone}`, { onclick: () => choose(filter) }));
  const search = h("input", { type: "search", placeholder: "Battery or group  ( / )", "aria-label": "Find a battery" });
  const seen = h("button.urgent", { onclick: () => acknowledge(toAcknowledge, redraw) });
  const controls = h(
    "div.actions",
    mayWrite() && [seen, h("button", { onclick: () => addBatteries() }, "Add a battery")],
    h("button.to-map", { onclick: () => map.element.scrollIntoView() }, "Map"),
  );
  const table = fleetTable(page.signal);
  const map = fleetMap(page.signal, redraw);
  const noMatch = h("p.nothing", "No battery matches.");
  const listing = h(
    "section",
    h("header.page-head", h("h1", "Fleet"), h("p.muted", "Most urgent first"), controls),
    h("div.fleet-head", buttons, search),
    h("div.fleet-body", h("div.panel.flush", table.element, noMatch), map.element),
  );
  const root = h("div", h("p.nothing", "Loading…"));
  const fleet = followFleet(page, redraw);

  function choose(filter) {
    chosen = filter;
    draw();
  }

  function draw() {
    if (!fleet.batteries) return;
    for (const id of table.idsInPage()) if (fleet.batteries.has(id)) updateEndurance(fleet.batteries.get(id));
    const all = [...fleet.batteries.values()].map(assess);
    soundFor(all);
    const alarms = all.filter(({ alarmed }) => alarmed).length;
    document.title = `${alarms ? count(alarms, "alert") : "Fleet"} · Prognoser`;
    // The instructions stay until their last step is done.
    const untouched = all.every(({ state }) => state === "waiting");
    if (!listing.isConnected) root.replaceChildren(listing);
    const own = untouched && firstOwn(all.map(({ battery }) => battery));
    if (!untouched || own !== welcomed) root.querySelector(".welcome")?.remove();
    if (untouched && !root.querySelector(".welcome")) root.append(welcome(own));
    welcomed = own;
    listing.hidden = !all.length;
    FILTERS.forEach((filter, index) => {
      const number = all.filter(filter.keeps).length;
      buttons[index].ariaPressed = filter === chosen;
      buttons[index].classList.toggle("some", number > 0);
      patch(buttons[index], h("b", number.toLocaleString("en")), " ", filter.label);
    });
    const text = search.value.trim().toLowerCase();
    const matches = ({ id, group }) => id.toLowerCase().includes(text) || group?.toLowerCase().includes(text);
    const shown = all.filter((each) => chosen.keeps(each) && matches(each.battery));
    toAcknowledge = shown.filter(({ unacknowledged }) => unacknowledged.length);
    seen.hidden = !toAcknowledge.length;
    patch(seen, `Acknowledge ${count(toAcknowledge.flatMap((each) => each.unacknowledged).length, "alert")}`);
    noMatch.hidden = shown.length > 0;
    const ranked = byUrgency(shown);
    map.show(ranked);
    table.show(ranked);
  }

  function findOnSlash(event) {
    if (event.key !== "/" || event.target.matches("input, textarea")) return;
    event.preventDefault();
    search.focus();
  }

  search.addEventListener("input", draw);
  search.addEventListener("keydown", ({ key }) => key === "Enter" && root.querySelector(".rows a")?.click());
  addEventListener("keydown", findOnSlash, { signal: page.signal });
  document.title = "Fleet · Prognoser";
  return root;
}
