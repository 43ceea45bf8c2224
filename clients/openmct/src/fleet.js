// The fleet's batteries as they are now, kept up to date through one WebSocket.

const PAGE_SIZE = 1000;
const RETRY_MS = 2000;
// A browser cannot ping, and a dead link looks like a quiet one, so this much silence starts a new connection.
const QUIET_MS = 30_000;

/** When a battery's newest sample reached the service, on this machine's clock; null if none has. */
export const receivedAt = ({ last_received_age_s: age_s }) => (age_s === null ? null : Date.now() - 1000 * age_s);

/** Sends the stream's events by their types, and also "added" for a new battery and "connection". */
export class Fleet extends EventTarget {
  /** By id: the newest state, with its `prediction`, and `received_ms` for when its last sample reached the service. */
  batteries = new Map();
  /** Why the stream is down; null while it is up. */
  problem = "Connecting.";
  /** Resolves when the first attempt to load the fleet has ended, well or badly. */
  tried;

  #service;
  #cursor = null;
  #socket = null;
  #isClosed = false;

  constructor(service) {
    super();
    this.#service = service;
    this.tried = new Promise((resolve) => this.on("connection", resolve));
    this.#follow();
  }

  /** Returns the function that stops listening. */
  on(type, listener) {
    const unwrap = ({ detail }) => listener(detail);
    this.addEventListener(type, unwrap);
    return () => this.removeEventListener(type, unwrap);
  }

  close() {
    this.#isClosed = true;
    this.#socket?.close();
  }

  #emit(type, detail) {
    this.dispatchEvent(new CustomEvent(type, { detail }));
  }

  #setProblem(problem) {
    this.problem = problem;
    this.#emit("connection");
  }

  async #follow() {
    while (!this.#isClosed) {
      try {
        await this.#load();
        await this.#listen();
      } catch (error) {
        this.#setProblem(error.message);
        await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
      }
    }
  }

  /** The stream replays missed predictions and alerts, but not states, so each connection starts from the list. */
  async #load() {
    const gone = new Set(this.batteries.keys());
    let after = null;
    do {
      const page = await this.#service.get("v1/batteries", { after, limit: PAGE_SIZE });
      this.#cursor ??= page.cursor;
      for (const row of page.batteries) {
        gone.delete(row.id);
        this.#take({ ...row, type: "state", battery: row.id });
      }
      after = page.next;
    } while (after !== null);
    for (const battery of gone) this.#take({ type: "deleted", battery });
  }

  /** Resolves if the stream has only gone quiet, and rejects if it drops. */
  #listen() {
    return new Promise((resolve, reject) => {
      const socket = (this.#socket = this.#service.socket("v1/stream", { cursor: this.#cursor }));
      let watchdog;
      const end = (hasDropped) => {
        clearTimeout(watchdog);
        socket.onopen = socket.onmessage = socket.onclose = null;
        socket.close();
        hasDropped ? reject(new Error("The connection to the service dropped.")) : resolve();
      };
      const watch = () => {
        clearTimeout(watchdog);
        watchdog = setTimeout(() => end(socket.readyState !== WebSocket.OPEN), QUIET_MS);
      };
      watch();
      socket.onopen = () => this.#setProblem(null);
      socket.onclose = () => end(true);
      socket.onmessage = ({ data }) => {
        watch();
        this.#take(JSON.parse(data));
      };
    });
  }

  #take(event) {
    this.#cursor = event.cursor ?? this.#cursor;
    if (event.type === "deleted" && !this.batteries.delete(event.battery)) return;
    const known = this.batteries.get(event.battery);
    if (event.type === "prediction" && known) known.prediction = event;
    if (event.type === "state") {
      event.prediction ??= known?.prediction;
      event.received_ms = receivedAt(event);
      this.batteries.set(event.battery, event);
      if (!known) this.#emit("added", event);
    }
    this.#emit(event.type, event);
  }
}
