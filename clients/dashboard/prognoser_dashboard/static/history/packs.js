// The fleet's packs, the most worn first, so that an operator sees which to retire.

import { getAll } from "../shared/api.js";
import { h, meter, patch } from "../shared/dom.js";
import { UNKNOWN, count, percent, quantity, relative } from "../shared/format.js";
import { field } from "../shared/forms.js";
import { listing, reading } from "../shared/layout.js";
import { polled } from "../shared/poll.js";
import { retireUnder, retirementField } from "./retirement.js";

const POLL_MS = 15_000;
// Fewer runs than this give no verdict, and fewer packs than this no comparison within a group.
const FEWEST_RUNS = 3;
const FEWEST_PEERS = 3;
// A pack that holds under this share of what its group's middle pack does, or of what it first held, is weak.
const WEAK_SHARE = 0.9;
// A capacity that is in more doubt than this, as after short runs, gets the benefit of that doubt.
const CLEAR_SHARE = 0.05;

function isWeak({ ofPeers, ofFirst, capacity_ah, capacity_std_ah }) {
  const doubt = capacity_std_ah / capacity_ah;
  const benefit = doubt > CLEAR_SHARE ? 1 + 2 * doubt : 1;
  return [ofPeers, ofFirst].some((share) => share !== null && share * benefit < WEAK_SHARE);
}

const isLow = ({ runs, share }) => runs >= FEWEST_RUNS && share < retireUnder();

/**
 * A group's curves end near its cut-off, so sound members can read under their label, and it takes weakness too to
 * retire one. Weakness does not depend on the level, so a higher level never retires fewer.
 */
const isDue = (pack) => isLow(pack) && (isWeak(pack) || !pack.group);

function verdict(pack) {
  if (pack.share === null) return h("span.muted", "No run yet");
  if (pack.runs < FEWEST_RUNS) return h("span.muted", "Too few runs");
  if (isDue(pack)) return h("span.badge.alert", "Retire");
  if (isWeak(pack)) return h("span.badge.warning", "Weak");
  return isLow(pack) ? h("span.badge", "Low, not weak") : h("span.badge.live", "Good");
}

const COLUMNS = [
  ["text", "Pack", ({ id }) => h("a", { href: `#/batteries/${id}/runs` }, id)],
  ["text.wide-only", "Group", ({ group }) => group && h("a", { href: `#/groups/${group}` }, group)],
  ["text", "Verdict", verdict],
  ["number", "Of rated", ({ share }) => reading(share === null ? UNKNOWN : percent(Math.floor(100 * share) / 100))],
  ["bar.wide-only", "", ({ share }) => share !== null && meter(share)],
  ["number", "Holds", ({ capacity_ah }) => reading(quantity(capacity_ah, "Ah"))],
  [
    "wide-only",
    "",
    (pack) => pack.share !== null && h("span.note", `± ${percent(pack.capacity_std_ah / pack.capacity_ah)}`),
  ],
  ["number.wide-only", "Against its group", ({ ofPeers }) => reading(relative(ofPeers))],
  ["number.wide-only", "Against its first runs", ({ ofFirst }) => reading(relative(ofFirst))],
  ["number.wide-only", "Resistance against its model", ({ resistance }) => reading(relative(resistance))],
  ["number.wide-only", "Runs", ({ runs }) => runs.toLocaleString("en")],
];

/** Adds each pack's `share` of its rated capacity, `ofFirst` and `ofPeers`, and puts the lowest first. */
function ranked(packs) {
  const rated = packs.map((pack) => ({
    ...pack,
    share: pack.capacity_ah && pack.capacity_ah / pack.rated_capacity_ah,
    ofFirst: pack.runs > FEWEST_RUNS ? pack.capacity_ah / pack.first_capacity_ah : null,
  }));
  rated.sort((a, b) => (a.share === null) - (b.share === null) || a.share - b.share);
  const judged = rated.filter(({ group, runs }) => group && runs >= FEWEST_RUNS);
  const groups = Map.groupBy(judged, ({ group }) => group);
  return rated.map((pack) => {
    const peers = groups.get(pack.group) ?? [];
    const isComparable = pack.share !== null && peers.length >= FEWEST_PEERS;
    return { ...pack, ofPeers: isComparable ? pack.share / peers[Math.floor(peers.length / 2)].share : null };
  });
}

export function packsView(page) {
  let packs = [];
  const table = listing("Packs, the most worn first", COLUMNS, "No pack to show.");
  const search = h("input", { type: "search", oninput: draw });
  const about = h("p.muted");
  const content = h(
    "div.stack",
    h(
      "header.page-head",
      h("h1", "Packs"),
      about,
      h("div.actions", field("Pack or group", search), retirementField(draw)),
    ),
    h("section.panel", table.element),
    h(
      "p.note",
      "Health is the median of a pack's latest three runs. In a group it counts only the charge down to about the ",
      "cut-off, so a sound pack can read low; it is retired only if it is also weak, a tenth under its group or its own ",
      "first runs. Ids that stand for a vehicle are not listed.",
    ),
  );

  function draw() {
    const due = packs.filter(isDue);
    patch(about, `${count(packs.length, "pack")}, the most worn first. ${due.length || "None"} due to retire.`);
    const text = search.value.trim().toLowerCase();
    table.show(packs.filter(({ id, group }) => `${id} ${group ?? ""}`.toLowerCase().includes(text)));
  }

  async function load() {
    packs = ranked(await getAll("v1/packs", "packs"));
    draw();
  }

  document.title = "Packs · Prognoser";
  return polled(page, content, load, POLL_MS).element;
}
