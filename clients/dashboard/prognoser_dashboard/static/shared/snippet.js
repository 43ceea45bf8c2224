// A block of code with a button that copies it.

import { h } from "./dom.js";
import { currentKey } from "./key.js";

export function snippet(text) {
  const code = h("pre", { tabindex: 0 }, text);
  const button = h("button", { onclick: copy, "aria-live": "polite" }, "Copy");
  async function copy() {
    try {
      await navigator.clipboard.writeText(text);
      button.textContent = "Copied";
    } catch {
      // Plain HTTP beyond localhost has no clipboard API.
      getSelection().selectAllChildren(code);
      button.textContent = document.execCommand("copy") ? "Copied" : "Selected";
    }
    setTimeout(() => (button.textContent = "Copy"), 2000);
  }
  return h("div.snippet", code, button);
}

const quoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;

/** A curl command for this service. The key stays a variable of the shell. */
export function curl(method, path, { body, withKey = false } = {}) {
  const address = new URL(path.replace(/^\//, "./"), document.baseURI).href;
  const lines = [
    `curl ${method === "GET" ? "" : `-X ${method} `}${quoted(address)}`,
    withKey && '-H "Authorization: Bearer $PROGNOSER_API_KEY"',
    ...(body === undefined ? [] : ["-H 'Content-Type: application/json'", `-d ${quoted(JSON.stringify(body))}`]),
  ];
  return lines.filter(Boolean).join(" \\\n  ");
}

/** The command that sends a battery a reading, with blanks for its values: made-up ones would teach its group. */
export function sendingSnippet(id) {
  const body = { time_s: 0, voltage_v: "VOLTS", current_a: "AMPERES" };
  const command = curl("POST", `/v1/batteries/${id}/telemetry`, { body, withKey: Boolean(currentKey()) });
  return snippet(command.replace(/"(VOLTS|AMPERES)"/g, "$1"));
}
