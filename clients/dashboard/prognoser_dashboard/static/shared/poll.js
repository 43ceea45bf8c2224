// Keeps a view up to date where the service has no stream for what it shows.

import { h } from "./dom.js";
import { sleep } from "./stream.js";

// A page with a long history spends at most this share of its time loading.
const BUSY_SHARE = 0.1;
const LONGEST_REST_MS = 15_000;
const RETRY_MS = 2000;

/** Awaits `load` every `pause_ms` while the page is seen, or less often if it is slow. Returns `refresh()`. */
export function repeat(signal, load, pause_ms) {
  let wake = () => {};
  let isWanted = true;

  async function loop() {
    while (!signal.aborted) {
      const [isDue, began_ms] = [isWanted || !document.hidden, performance.now()];
      isWanted = false;
      if (isDue) await load();
      const rest_ms = Math.max(pause_ms, Math.min((performance.now() - began_ms) / BUSY_SHARE, LONGEST_REST_MS));
      if (!isWanted) await Promise.race([sleep(rest_ms), new Promise((resolve) => (wake = resolve))]);
    }
  }

  queueMicrotask(loop);
  return () => {
    isWanted = true;
    wake();
  };
}

/**
 * Repeats `load` for a whole view. Returns an element, and `refresh()` to load at once. The element holds `content`
 * once `load` has succeeded, and the service's words while that answers 404.
 */
export function polled({ signal, onConnection }, content, load, pause_ms) {
  const element = h("div", h("p.nothing", "Loading…"));

  async function attempt() {
    try {
      await load();
      if (!content.isConnected) element.replaceChildren(content);
      if (!signal.aborted) onConnection("connected");
    } catch (error) {
      if (error.status === 404) element.replaceChildren(h("p.nothing", error.message));
      if (!signal.aborted) onConnection(error.status === 404 ? "connected" : "lost", error.message);
      await sleep(RETRY_MS);
      refresh();
    }
  }

  const refresh = repeat(signal, attempt, pause_ms);
  return { element, refresh };
}

/** Returns `update(occasion)`, which awaits `load` unless it has already succeeded for an equal occasion. */
export function onceFor(load) {
  let loadedFor = null;
  return async (occasion) => {
    const text = JSON.stringify(occasion);
    if (text !== loadedFor) await load(occasion);
    loadedFor = text;
  };
}
