// All groups, each with how its bounds have fared.

import { trust } from "../history/record.js";
import { getAll } from "../shared/api.js";
import { h } from "../shared/dom.js";
import { kindOf, percent } from "../shared/format.js";
import { listing, reading } from "../shared/layout.js";
import { polled } from "../shared/poll.js";
import { mayWrite } from "../shared/rights.js";

const POLL_MS = 5000;

function verdict({ track_record, config }) {
  const { tone, title, reason } = trust(track_record, config.prediction.confidence);
  return h(`span.badge.${tone}`, { title: reason }, title);
}

const COLUMNS = [
  ["text", "Group", ({ name }) => h("a", { href: `#/groups/${name}` }, name)],
  ["text.wide-only", "Battery", ({ config }) => kindOf(config)],
  ["number.wide-only", "Members", ({ batteries }) => batteries.toLocaleString("en")],
  ["number", "Runs learned", ({ runs }) => runs.toLocaleString("en")],
  ["text", "Lower bound", verdict],
  ["number.wide-only", "Ended early", ({ track_record }) => reading(percent(track_record.early))],
  ["number.wide-only", "Accuracy", ({ track_record }) => reading(percent(track_record.accuracy))],
];

export function groupsView(page) {
  const table = listing("Groups", COLUMNS, "No group yet.");
  const content = h(
    "div.stack",
    h(
      "header.page-head",
      h("h1", "Groups"),
      h("p.muted", "Each is one kind of battery doing one kind of job, and learns from every run."),
      mayWrite() && h("div.actions", h("a.button.primary", { href: "#/new-group" }, "New group")),
    ),
    h("section.panel", table.element),
  );
  document.title = "Groups · Prognoser";
  return polled(page, content, async () => table.show(await getAll("v1/groups", "groups")), POLL_MS).element;
}
