// Log files: a place to drop them, a queue that sends them one by one, and a list of how each was read.

import { get, upload } from "../shared/api.js";
import { h, meter, patch } from "../shared/dom.js";
import { count } from "../shared/format.js";
import { field, select } from "../shared/forms.js";

const byName = new Intl.Collator("en", { numeric: true }).compare;

/** The files among some dropped entries, and in any folders among them. */
async function filesIn(entries) {
  const files = [];
  for (const entry of entries.filter(({ name }) => !name.startsWith("."))) {
    if (entry.isFile) {
      files.push(await new Promise(entry.file.bind(entry)));
      continue;
    }
    const reader = entry.createReader();
    for (let part; (part = await new Promise(reader.readEntries.bind(reader))).length;)
      files.push(...(await filesIn(part)));
  }
  return files;
}

/** Calls `onFiles` with those that are dropped or chosen, in order of name, which is usually the order of the runs. */
export function dropZone(text, onFiles, { noun = "log files", label = "Log files" } = {}) {
  const take = (files) => onFiles([...files].sort((a, b) => byName(a.name, b.name)));
  const input = h("input", { type: "file", multiple: true, "aria-label": label });
  input.addEventListener("change", () => {
    take(input.files);
    input.value = "";
  });
  const hover = (isOver) => () => zone.classList.toggle("is-over-zone", isOver);
  async function ondrop({ dataTransfer }) {
    hover(false)();
    const entries = [...dataTransfer.items].map((item) => item.webkitGetAsEntry()).filter(Boolean);
    take(entries.length ? await filesIn(entries) : dataTransfer.files);
  }
  const listeners = { ondragover: hover(true), ondragleave: hover(false), ondrop };
  const zone = h(
    "label.drop",
    listeners,
    input,
    h("b", `Drop ${noun} here, or click to choose`),
    h("span.muted", text),
  );
  return zone;
}

/** Fields for what a log may not say of itself. They come from the API's own description, when first opened. */
export function readingOptions() {
  const controls = new Map();
  const fields = h("div.fields", h("p.note", "Loading…"));
  async function ontoggle() {
    if (controls.size) return;
    const { parameters } = (await get("openapi.json")).paths["/v1/logs"].post;
    for (const { name, schema } of parameters.filter((each) => each.name !== "file_name")) {
      const choices = schema.anyOf?.[0].enum?.map((value) => [value, value]);
      const control = choices
        ? select(Object.fromEntries([["", "automatic"], ...choices]))
        : h("input", { placeholder: "automatic" });
      controls.set(name, control);
    }
    fields.replaceChildren(...[...controls].map(([name, control]) => field(name, control)));
  }
  return {
    element: h(
      "details",
      { ontoggle },
      h("summary", "Say how to read the files, if one is refused or misread"),
      fields,
    ),
    query: () => Object.fromEntries([...controls].map(([name, control]) => [name, control.value.trim() || null])),
  };
}

/** Sends files to `path` in order. It goes on when its view is left, and `onChange` is whoever shows it now. */
export class FileQueue {
  items = [];
  onChange = () => {};
  #path;
  #isBusy = false;

  constructor(path) {
    this.#path = path;
    addEventListener("beforeunload", (event) => this.#isBusy && event.preventDefault());
  }

  add(files, query) {
    this.items.push(...files.map((file) => ({ file, query, stage: "waiting" })));
    this.#work();
  }

  retry(query) {
    for (const item of this.items) if (item.stage === "failed") Object.assign(item, { query, stage: "waiting" });
    this.#work();
  }

  async #work() {
    this.onChange();
    if (this.#isBusy) return;
    this.#isBusy = true;
    for (let item; (item = this.items.find(({ stage }) => stage === "waiting"));) await this.#send(item);
    this.#isBusy = false;
  }

  async #send(item) {
    const change = (changes) => {
      Object.assign(item, changes);
      this.onChange();
    };
    change({ stage: "sending", sent: 0 });
    try {
      const query = { ...item.query, file_name: [...item.file.name].slice(0, 200).join("") };
      change({ stage: "read", ...(await upload(this.#path, query, item.file, (sent) => change({ sent }))) });
    } catch (error) {
      change({ stage: "failed", error });
    }
  }
}

function fileRow(item, describe) {
  const { file, stage, sent, reply, error } = item;
  const [status, details] = {
    waiting: () => [h("span.badge", "Waiting")],
    sending: () => [h("span.badge.ready", sent < 1 ? `Sending ${Math.floor(100 * sent)}%` : "Reading")],
    read: () => [h("span.badge.live", "Read"), h("span.muted", [describe(item), ...reply.notes].join("; "))],
    failed: () => [h("span.badge.alert", "Not read"), h("span.error", error.message)],
  }[stage]();
  return h("li", h("b", file.name), status, details);
}

/** Returns an element, and `show()` to bring it up to date. `describe(item)` says what a file that was read held. */
export function queueList(queue, describe, query) {
  const progress = h("div.progress", { role: "status" });
  const list = h("ol.files", { tabindex: 0, "aria-label": "Files" });
  const retry = h("button", { type: "button", onclick: () => queue.retry(query()) }, "Try the failed ones again");
  const element = h("div.stack", progress, list, retry);
  function show() {
    const [read, failed] = ["read", "failed"].map((stage) => queue.items.filter((item) => item.stage === stage));
    const total = queue.items.length;
    element.hidden = !total;
    retry.hidden = !failed.length;
    const text = `${read.length} of ${count(total, "file")} read${failed.length ? `, ${failed.length} not` : ""}`;
    patch(progress, h("span", text), meter((read.length + failed.length) / (total || 1)));
    // Failures come first, so that one among hundreds is seen.
    const rows = [...failed, ...queue.items.filter(({ stage }) => stage !== "failed")];
    patch(
      list,
      rows.map((item) => fileRow(item, describe)),
    );
  }
  show();
  return { element, show };
}

const uploads = new Map();

/** The queue of the logs that this page has been given for a group. */
export function uploadsTo(group) {
  if (!uploads.has(group)) uploads.set(group, new FileQueue(`v1/groups/${group}/logs`));
  return uploads.get(group);
}
