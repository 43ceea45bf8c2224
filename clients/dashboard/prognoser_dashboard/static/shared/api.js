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

async function send(address, body) {
  const headers = { ...keyHeaders(), ...(body && { "Content-Type": "application/json" }) };
  const signal = AbortSignal.timeout(TIMEOUT_MS);
  try {
    const method = body ? "POST" : "GET";
    return await fetch(address, { method, headers, signal, cache: "no-store", body: body && JSON.stringify(body) });
  } catch {
    throw new ServiceError(null, "The service does not answer.");
  }
}

export function withQuery(path, query = {}) {
  const given = Object.entries(query).filter(([, value]) => value != null);
  return given.length ? `${path}?${new URLSearchParams(given)}` : path;
}

/** The response to a GET, or with `body` to a POST. Asks for a key, and tries again, for as long as it is refused. */
export async function request(path, { query, body } = {}) {
  for (;;) {
    const key = currentKey();
    const response = await send(withQuery(path, query), body);
    if (response.ok) return response;
    const { error } = await response.json().catch(() => ({}));
    if (response.status !== 401) {
      const message = error?.message ?? `The service answered with status ${response.status}.`;
      throw new ServiceError(response.status, message, error?.details);
    }
    await replaceKey(key);
  }
}

export const get = async (path, query) => (await request(path, { query })).json();
export const post = async (path, body) => (await request(path, { body })).json();
