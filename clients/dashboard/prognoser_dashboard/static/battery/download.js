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

/** Buttons for the telemetry and the predictions of the run that `runNumber()` gives. */
export function downloadButtons(id, runNumber) {
  const save = (table, run) =>
    download(`v1/batteries/${id}/${table}`, { run, format: "csv" }, `${id}-run-${run}-${table}.csv`);
  return [
    h("button.wide-only", { onclick: () => save("telemetry", runNumber()) }, "Telemetry CSV"),
    h("button.wide-only", { onclick: () => save("predictions", runNumber()) }, "Predictions CSV"),
  ];
}
