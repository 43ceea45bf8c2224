// The little Markdown that the API's descriptions use: paragraphs, headings, lists, tables and code.

import { h } from "../shared/dom.js";

/** A line of text, with `code` in backticks. */
export const inline = (text = "") => text.split("`").map((piece, index) => (index % 2 ? h("code", piece) : piece));

export const table = (headings, rows) =>
  h(
    "table",
    h(
      "thead",
      h(
        "tr",
        headings.map((heading) => h("th", { scope: "col" }, heading)),
      ),
    ),
    h(
      "tbody",
      rows.map((cells) =>
        h(
          "tr",
          cells.map((cell) => h("td", [cell])),
        ),
      ),
    ),
  );

function block(text) {
  const lines = text.split("\n");
  if (lines.every((line) => line.startsWith("    "))) return h("pre", lines.map((line) => line.slice(4)).join("\n"));
  if (text.startsWith("#")) return h("h3", inline(text.replace(/^#+\s*/, "")));
  if (text.startsWith("- "))
    return h(
      "ul",
      text
        .slice(2)
        .split("\n- ")
        .map((item) => h("li", inline(item))),
    );
  if (!text.startsWith("|")) return h("p", inline(text));
  const [headings, , ...rows] = lines.map((line) =>
    line
      .split("|")
      .slice(1, -1)
      .map((cell) => inline(cell.trim())),
  );
  return table(headings, rows);
}

export function prose(text = "") {
  const blocks = (part) =>
    part
      .replace(/^\n+|\s+$/g, "")
      .split(/\n{2,}/)
      .filter(Boolean)
      .map(block);
  return text.split(/^```.*$/m).map((part, index) => (index % 2 ? h("pre", part.trim()) : blocks(part)));
}
