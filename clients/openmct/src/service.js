// Requests and the stream. The key travels in a header or a subprotocol, never in an address.

const TIMEOUT_MS = 30_000;

export class Service {
  #base;
  #key;
  #askForKey;
  #asking = null;

  /** `key` is the key, or a function that is called for one whenever the service refuses the last. */
  constructor(url, key) {
    this.#base = new URL(url.replace(/\/?$/, "/"), document.baseURI);
    this.#askForKey = typeof key === "function" ? key : null;
    this.#key = this.#askForKey ? null : key;
  }

  async get(path, query = {}, signal = undefined) {
    for (;;) {
      const key = this.#key;
      const response = await this.#fetch(this.#address(path, query), signal);
      if (response.ok) return response.json();
      if (response.status === 401 && (await this.#replaceKey(key))) continue;
      const { error } = await response.json().catch(() => ({}));
      const message = response.status === 401 ? "The key is missing or wrong." : error?.message;
      throw new Error(message ?? `${this.#base} answered with status ${response.status}.`);
    }
  }

  socket(path, query) {
    const address = this.#address(path, query);
    address.protocol = address.protocol.replace("http", "ws");
    if (!this.#key) return new WebSocket(address, ["prognoser"]);
    const base64url = btoa(this.#keyBytes()).replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");
    return new WebSocket(address, ["prognoser", `bearer.${base64url}`]);
  }

  #address(path, query) {
    const address = new URL(path, this.#base);
    address.search = new URLSearchParams(Object.entries(query).filter(([, value]) => value != null));
    return address;
  }

  // Headers and btoa take one character a byte.
  #keyBytes() {
    return String.fromCharCode(...new TextEncoder().encode(this.#key.trim()));
  }

  async #fetch(address, signal) {
    const headers = this.#key ? { Authorization: `Bearer ${this.#keyBytes()}` } : {};
    const signals = [AbortSignal.timeout(TIMEOUT_MS), ...(signal ? [signal] : [])];
    try {
      return await fetch(address, { headers, cache: "no-store", signal: AbortSignal.any(signals) });
    } catch (error) {
      if (signal?.aborted) throw error;
      // A browser does not tell a page which of the two it was.
      throw new Error(`${this.#base} does not answer, or was started without --allow-origin ${location.origin}`);
    }
  }

  /** Whether there is now another key than `refused`. Requests that fail together share one question. */
  async #replaceKey(refused) {
    if (this.#key === refused && this.#askForKey) {
      this.#asking ??= Promise.resolve(this.#askForKey()).finally(() => (this.#asking = null));
      const key = await this.#asking;
      if (key) this.#key = key;
      // Whoever declines is not asked again until the page is reloaded.
      else this.#askForKey = null;
    }
    return this.#key !== refused;
  }
}
