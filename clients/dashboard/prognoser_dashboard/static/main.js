// Shows the view that the address names, and the state of its connection.

import { batteryView } from "./battery/view.js";
import { fleetView } from "./fleet/view.js";
import { patch } from "./shared/dom.js";
import { setUpKeyDialog } from "./shared/key.js";
import { setUpTheme } from "./shared/theme.js";

const CONNECTION_LABELS = { connecting: "Connecting", connected: "Connected", lost: "Reconnecting" };

const main = document.querySelector("main");
let leaving = new AbortController();

function showConnection(state, reason = "") {
  document.body.dataset.connection = state;
  patch(document.getElementById("connection"), CONNECTION_LABELS[state]);
  const outage = document.getElementById("outage");
  outage.hidden = state !== "lost";
  patch(outage, outage.hidden ? "" : `Not live. ${reason} Trying again.`);
}

function route() {
  leaving.abort();
  leaving = new AbortController();
  showConnection("connecting");
  const page = { signal: leaving.signal, onConnection: showConnection };
  const id = location.hash.match(/^#\/batteries\/([A-Za-z0-9][\w.-]*)$/)?.[1];
  main.replaceChildren(id ? batteryView(id, page) : fleetView(page));
}

setUpTheme();
setUpKeyDialog();
route();
addEventListener("hashchange", () => {
  route();
  scrollTo(0, 0);
  main.focus({ preventScroll: true });
});
