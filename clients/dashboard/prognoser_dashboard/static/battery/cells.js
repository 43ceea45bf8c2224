// Each measured cell, string by string, with the weakest marked.

import { h, share } from "../shared/dom.js";
import { percent, quantity } from "../shared/format.js";

const MOST_IN_A_ROW = 12;

function tile({ soc, voltage_v, health }, index, weakest) {
  const label =
    `Cell ${index}${weakest ? ", the weakest" : ""}: charge ${percent(soc, 1)}, voltage ${quantity(voltage_v, "V")}, ` +
    `capacity ${percent(health.capacity)}, resistance ${percent(health.resistance)}`;
  return h(
    weakest ? "li.cell.weakest" : "li.cell",
    { title: label, "aria-label": label, style: `--fill: ${share(soc)}` },
    h("span.index", weakest && "▼ ", index),
    h("b", percent(soc)),
    h("span", voltage_v == null ? "? V" : quantity(voltage_v, "V")),
  );
}

export function cellsPanel({ battery: { cells, weakest_cell, config } }) {
  if (!cells) return h("p.nothing", h("span", "Send ", h("code", "cell_voltages_v"), " to see each cell."));
  const weakest = cells[weakest_cell];
  const columns = Math.min(config.series > 1 ? config.series : cells.length, MOST_IN_A_ROW);
  return [
    h(
      "ol.cells",
      { style: `--columns: ${columns}` },
      cells.map((cell, index) => tile(cell, index, cell === weakest)),
    ),
    h(
      "p.note",
      weakest && [
        h("b.weakest", `▼ Weakest: cell ${weakest_cell}`),
        `, capacity ${percent(weakest.health.capacity)}, resistance ${percent(weakest.health.resistance)}. `,
      ],
      "Counted from 0, string by string.",
    ),
  ];
}
