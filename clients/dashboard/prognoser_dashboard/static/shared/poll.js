// Keeps a view up to date where the service has no stream for what it shows.

import { h } from "./dom.js";
import { sleep } from "./stream.js";

/**
 * Calls `load` every `pause_ms` while the page is seen. Returns an element, and `refresh()` to load at once.
 * The element holds `content` once `load` has succeeded, and the service's words while that answers 404.
 */
export function polled({ signal, onConnection }, content, load, pause_ms) {
  const element = h("div", h("p.nothing", "Loading…"));
  let wake = () => {};
  let isWanted = true;

  async function loop() {
    while (!signal.aborted) {
      const isDue = isWanted || !document.hidden;
      isWanted = false;
      try {
        if (isDue) await load();
        if (!content.isConnected) element.replaceChildren(content);
        if (!signal.aborted) onConnection("connected");
      } catch (error) {
        if (error.status === 404) element.replaceChildren(h("p.nothing", error.message));
        if (!signal.aborted) onConnection(error.status === 404 ? "connected" : "lost", error.message);
        await sleep(2000);
        isWanted = true;
      }
      if (!isWanted) await Promise.race([sleep(pause_ms), new Promise((resolve) => (wake = resolve))]);
    }
  }

  queueMicrotask(loop);
  return {
    element,
    refresh() {
      isWanted = true;
      wake();
    },
  };
}
