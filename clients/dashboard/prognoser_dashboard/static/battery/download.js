// Saves a run's history as CSV. A plain link would not carry the key.

import { request } from "../shared/api.js";
import { h } from "../shared/dom.js";

/** A button for `telemetry` or `predictions`. */
export function downloadButton(feed, table, label) {
  const button = h("button", { onclick: save }, label);
  async function save() {
    const { battery, run, path } = feed;
    try {
      const response = await request(`${path}/${table}`, { query: { run: run.number, format: "csv" } });
      const href = URL.createObjectURL(await response.blob());
      h("a", { href, download: `${battery.id}-run-${run.number}-${table}.csv` }).click();
      setTimeout(() => URL.revokeObjectURL(href), 60_000);
      button.textContent = label;
    } catch (error) {
      button.textContent = `${label} failed: ${error.message}`;
    }
  }
  return button;
}
