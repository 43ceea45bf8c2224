// A WebSocket subscription that outlasts dropped connections and restarts of the service.

import { keyProtocols } from "./key.js";

const FIRST_RETRY_MS = 250;
const LAST_RETRY_MS = 3000;
const OPEN_WITHIN_MS = 5000;
// A browser can't ping, and a dead link looks like a quiet one: after this much silence, connect afresh.
const QUIET_MS = 30_000;

const DROPPED = "The connection to the service dropped.";
const CLOSE_REASONS = { 4403: "The service does not allow this page's origin." };

export const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/** Resolves when the socket ends: with the reason, or with null if it had only gone quiet. */
function listen(path, { signal, onOpen, onMessage }) {
  const address = new URL(path, document.baseURI);
  address.protocol = address.protocol.replace("http", "ws");
  const socket = new WebSocket(address, keyProtocols());
  return new Promise((resolve) => {
    let watchdog = setTimeout(end, OPEN_WITHIN_MS, DROPPED);
    const leave = () => end(null);
    function end(reason) {
      clearTimeout(watchdog);
      signal.removeEventListener("abort", leave);
      socket.onopen = socket.onmessage = socket.onclose = null;
      socket.close();
      resolve(reason);
    }
    function heard() {
      clearTimeout(watchdog);
      watchdog = setTimeout(leave, QUIET_MS);
    }
    signal.addEventListener("abort", leave);
    socket.onclose = ({ code }) => end(CLOSE_REASONS[code] ?? DROPPED);
    socket.onopen = () => {
      heard();
      onOpen();
    };
    socket.onmessage = ({ data }) => {
      heard();
      onMessage(JSON.parse(data));
    };
  });
}

/**
 * Until `signal` aborts: calls `catchUp`, which loads what was missed and returns the path to resume the stream at
 * (null if there is nothing to follow yet), and hands each message to `onMessage`.
 */
export async function subscribe({ catchUp, onMessage, onConnection, signal }) {
  let retry_ms = FIRST_RETRY_MS;
  const onOpen = () => signal.aborted || onConnection("connected");
  while (!signal.aborted) {
    try {
      const path = await catchUp();
      if (signal.aborted) return;
      if (path === null) {
        onOpen();
      } else {
        const began_ms = performance.now();
        const reason = await listen(path, { signal, onOpen, onMessage });
        // Only a connection that lasted earns a quick retry; one that is refused at once must back off.
        if (performance.now() - began_ms > LAST_RETRY_MS) retry_ms = FIRST_RETRY_MS;
        if (reason) throw new Error(reason);
      }
    } catch (error) {
      if (!signal.aborted) onConnection("lost", error.message);
    }
    await sleep(retry_ms * (0.75 + Math.random() / 2));
    retry_ms = Math.min(2 * retry_ms, LAST_RETRY_MS);
  }
}
