// Requests to the service. Paths are relative, so the page also works behind a proxy's prefix.

import { currentKey, keyHeaders, replaceKey } from "./key.js";

const TIMEOUT_MS = 60_000;

/** A refusal, with the service's own words; `status` is null where no answer came. */
export class ServiceError extends Error {
  constructor(status, message, details = []) {
    super(message);
    this.status = status;
    this.details = details;
  }
}

export function withQuery(path, query = {}) {
  const given = Object.entries(query).filter(([, value]) => value != null);
  return given.length ? `${path}?${new URLSearchParams(given)}` : path;
}

/** Resolves with the response that `ask` gets. Asks for a key, and tries again, for as long as that is refused. */
async function answered(ask) {
  for (;;) {
    const key = currentKey();
    const response = await ask().catch(() => Promise.reject(new ServiceError(null, "The service does not answer.")));
    if (response.ok) return response;
    const { error } = await response.json().catch(() => ({}));
    if (response.status !== 401) {
      const message = error?.message ?? `The service answered with status ${response.status}.`;
      throw new ServiceError(response.status, message, error?.details);
    }
    await replaceKey(key);
  }
}

export function request(path, { method = "GET", query, body } = {}) {
  return answered(async () => {
    const headers = { ...keyHeaders(), ...(body && { "Content-Type": "application/json" }) };
    const options = { method, headers, cache: "no-store", body: body && JSON.stringify(body) };
    return fetch(withQuery(path, query), { ...options, signal: AbortSignal.timeout(TIMEOUT_MS) });
  });
}

export const get = async (path, query) => (await request(path, { query })).json();
export const send = async (method, path, body) => (await request(path, { method, body })).json();
export const post = (path, body) => send("POST", path, body);

export const exists = (path) =>
  get(path).then(
    () => true,
    (error) => (error.status === 404 ? false : Promise.reject(error)),
  );

/** Every item of a list that comes in pages, under the field `name`. */
export async function getAll(path, name, query = {}) {
  const items = [];
  let after = null;
  do {
    const page = await get(path, { ...query, after });
    items.push(...page[name]);
    after = page.next;
  } while (after !== null);
  return items;
}

/** POSTs a file, and calls `onProgress` with the share that is sent, which `fetch` cannot tell. */
export async function upload(path, query, file, onProgress) {
  const ask = () =>
    new Promise((resolve, reject) => {
      const call = new XMLHttpRequest();
      call.open("POST", withQuery(path, query));
      const headers = { ...keyHeaders(), "Content-Type": "application/octet-stream" };
      for (const [name, value] of Object.entries(headers)) call.setRequestHeader(name, value);
      call.upload.onprogress = ({ loaded, total }) => onProgress(loaded / (total || 1));
      call.onload = () => resolve(new Response(call.responseText, { status: call.status }));
      call.onerror = reject;
      call.send(file);
    });
  const response = await answered(ask);
  return { status: response.status, reply: await response.json() };
}
