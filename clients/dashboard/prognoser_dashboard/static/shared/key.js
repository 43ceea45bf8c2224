// The access key: asked for when the service wants one, and sent only in headers.

import { keep, recall } from "./storage.js";

const byId = (id) => document.getElementById(id);

let key = recall("key");
let asking = null;

export const currentKey = () => key;

// Headers and btoa take one character a byte.
const keyBytes = () => String.fromCharCode(...new TextEncoder().encode(key));

export const keyHeaders = () => (key ? { Authorization: `Bearer ${keyBytes()}` } : {});

/** A browser can't set a WebSocket's headers, so the key travels as a subprotocol. */
export function keyProtocols() {
  if (!key) return ["prognoser"];
  const base64url = btoa(keyBytes()).replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");
  return ["prognoser", `bearer.${base64url}`];
}

/** Resolves once there is a key to try in place of `refused`. Requests that fail together share one question. */
export async function replaceKey(refused) {
  if (key !== refused) return;
  if (!asking) {
    keep("key", null);
    asking = Promise.withResolvers();
    byId("key-refused").hidden = !refused;
    byId("key-dialog").showModal();
  }
  await asking.promise;
}

export function setUpKeyDialog() {
  const dialog = byId("key-dialog");
  byId("forget-key").hidden = !key;
  byId("forget-key").addEventListener("click", () => {
    keep("key", null);
    location.reload();
  });
  dialog.addEventListener("submit", () => {
    key = byId("key").value.trim();
    byId("key").value = "";
    keep("key", key, { lasting: byId("remember-key").checked });
    byId("forget-key").hidden = false;
    asking.resolve();
    asking = null;
    dispatchEvent(new Event("keychange"));
  });
  // Nothing works without a key, so Escape must not leave a dead page.
  dialog.addEventListener("close", () => asking && !dialog.open && dialog.showModal());
}
