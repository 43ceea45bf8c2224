// Saves what the service has as a file. A plain link would not carry the key.

import { request } from "../shared/api.js";
import { h } from "../shared/dom.js";
import { attempt } from "../shared/forms.js";

export function download(path, query, name) {
  return attempt("The download failed", async () => {
    const href = URL.createObjectURL(await (await request(path, { query })).blob());
    h("a", { href, download: name }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  });
}

/** Buttons for a run's telemetry and predictions. `source()` gives their `path`, any `query`, and a `name` for files. */
export function downloadButtons(source) {
  function save(table) {
    const { path, query, name } = source();
    download(`${path}/${table}`, { ...query, format: "csv" }, `${name}-${table}.csv`);
  }
  return [
    h("button.wide-only", { onclick: () => save("telemetry") }, "Telemetry CSV"),
    h("button.wide-only", { onclick: () => save("predictions") }, "Predictions CSV"),
  ];
}
