// Shows the view that the address names, and the state of its connection.

import { batteryView } from "./battery/view.js";
import { listenToFleet, setUpSound } from "./fleet/sound.js";
import { fleetView } from "./fleet/view.js";
import { groupsView } from "./groups/list.js";
import { groupView } from "./groups/view.js";
import { packsView } from "./history/packs.js";
import { pastRunView, runView } from "./history/run.js";
import { historyView } from "./history/view.js";
import { routeView } from "./route/view.js";
import { newGroupView } from "./setup/group.js";
import { get } from "./shared/api.js";
import { patch } from "./shared/dom.js";
import { setUpKeyDialog } from "./shared/key.js";
import { learnRights, mayWrite } from "./shared/rights.js";
import { setUpTheme } from "./shared/theme.js";

const CONNECTION_LABELS = { connecting: "Connecting", connected: "Connected", lost: "Reconnecting" };
const NAME = "([A-Za-z0-9][\\w.-]*)";
// Each view gets the page, and then what its pattern captured.
const VIEWS = [
  [`batteries/${NAME}`, batteryView],
  [`batteries/${NAME}/route`, routeView],
  [`batteries/${NAME}/runs`, historyView],
  [`batteries/${NAME}/runs/([1-9]\\d*)`, pastRunView],
  ["runs/([1-9]\\d*)", runView],
  ["groups", groupsView],
  [`groups/${NAME}`, groupView],
  ["new-group", (page) => (mayWrite() ? newGroupView(page) : groupsView(page))],
  ["packs", packsView],
].map(([pattern, view]) => [new RegExp(`^#/${pattern}$`), view]);

const main = document.querySelector("main");
let leaving = new AbortController();

function showConnection(state, reason = "") {
  document.body.dataset.connection = state;
  patch(document.getElementById("connection"), CONNECTION_LABELS[state]);
  const outage = document.getElementById("outage");
  outage.hidden = state !== "lost";
  patch(outage, outage.hidden ? "" : `Not live. ${reason} Trying again.`);
}

async function showVersion() {
  // A proxy may keep the probes to itself, and the page works without this.
  const { version } = await get("healthz").catch(() => ({}));
  if (version) patch(document.getElementById("version"), `v${version}`);
}

function route() {
  leaving.abort();
  leaving = new AbortController();
  showConnection("connecting");
  for (const dialog of document.querySelectorAll("dialog.asking")) dialog.close();
  const page = { signal: leaving.signal, onConnection: showConnection };
  const [pattern, view] = VIEWS.find(([each]) => each.test(location.hash)) ?? [];
  main.replaceChildren(view ? view(page, ...location.hash.match(pattern).slice(1)) : fleetView(page));
  // The fleet's own view already follows every battery.
  if (view) listenToFleet(page.signal);
  for (const link of document.querySelectorAll(".top nav a")) {
    link.ariaCurrent = link.hash === (view ? location.hash : "#/") ? "page" : null;
  }
}

setUpTheme();
setUpKeyDialog();
setUpSound();
// A file that misses its drop zone would otherwise replace the page.
for (const name of ["dragover", "drop"]) addEventListener(name, (event) => event.preventDefault());
showConnection("connecting");
await learnRights(showConnection);
route();
showVersion();
addEventListener("keychange", async () => (await learnRights(showConnection)) && route());
addEventListener("hashchange", () => {
  route();
  scrollTo(0, 0);
  main.focus({ preventScroll: true });
});
