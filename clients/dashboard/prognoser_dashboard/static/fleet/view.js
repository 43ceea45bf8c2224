// The fleet: counts that also filter, a search, and the table.

import { assess } from "../shared/condition.js";
import { h, patch } from "../shared/dom.js";
import { count } from "../shared/format.js";
import { paced } from "../shared/redraw.js";
import { followFleet } from "./feed.js";
import { fleetTable } from "./table.js";
import { byUrgency } from "./urgency.js";
import { welcome } from "./welcome.js";

const FILTERS = [
  { label: "All", tone: "all", keeps: () => true },
  { label: "Alerts", tone: "alert", keeps: ({ alarmed }) => alarmed },
  { label: "Warnings", tone: "warning", keeps: ({ warnings }) => warnings.length > 0 },
  { label: "Stale", tone: "stale", keeps: ({ stale }) => stale },
];

export function fleetView(page) {
  let chosen = FILTERS[0];
  const buttons = FILTERS.map((filter) => h(`button.count.${filter.tone}`, { onclick: () => choose(filter) }));
  const search = h("input", { type: "search", placeholder: "Find a battery  ( / )", "aria-label": "Find a battery" });
  const table = fleetTable(page.signal);
  const noMatch = h("p.nothing", "No battery matches.");
  const listing = h(
    "section",
    h("div.fleet-head", h("div", h("h1", "Fleet"), h("p.muted", "Time left, most urgent first")), buttons, search),
    h("div.panel.flush", table.element, noMatch),
  );
  const root = h("div", h("p.nothing", "Loading…"));
  const fleet = followFleet(page, paced(draw, page.signal));

  function choose(filter) {
    chosen = filter;
    draw();
  }

  function draw() {
    if (!fleet.batteries) return;
    const all = [...fleet.batteries.values()].map(assess);
    const alarms = all.filter(({ alarmed }) => alarmed).length;
    document.title = `${alarms ? count(alarms, "alert") : "Fleet"} · Prognoser`;
    // The instructions stay until their last step is done.
    const untouched = all.every(({ battery }) => battery.run === 1 && battery.time_s == null);
    if (!listing.isConnected) root.replaceChildren(listing);
    if (!untouched) root.querySelector(".welcome")?.remove();
    else if (!root.querySelector(".welcome")) root.prepend(welcome());
    listing.hidden = !all.length;
    FILTERS.forEach((filter, index) => {
      const number = all.filter(filter.keeps).length;
      buttons[index].ariaPressed = filter === chosen;
      buttons[index].classList.toggle("some", number > 0);
      patch(buttons[index], h("b", number.toLocaleString("en")), " ", filter.label);
    });
    const text = search.value.trim().toLowerCase();
    const shown = all.filter((each) => chosen.keeps(each) && each.battery.id.toLowerCase().includes(text));
    noMatch.hidden = shown.length > 0;
    table.show(shown.sort(byUrgency));
  }

  function findOnSlash(event) {
    if (event.key !== "/" || event.target.matches("input")) return;
    event.preventDefault();
    search.focus();
  }

  search.addEventListener("input", draw);
  search.addEventListener("keydown", ({ key }) => key === "Enter" && root.querySelector(".rows a")?.click());
  addEventListener("keydown", findOnSlash, { signal: page.signal });
  document.title = "Fleet · Prognoser";
  return root;
}
