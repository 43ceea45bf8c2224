// The four charts of one run, for the run under way and for a past one.

import { panel } from "../shared/layout.js";
import { chart } from "./chart.js";
import { endFigure, loadFigure, timeLeftFigure, voltageFigure } from "./run.js";

const NO_BOUNDS = "No bounds to draw yet.";
const CHARTS = [
  ["history", "Time left over the run", timeLeftFigure, "Predicted time left and its bounds over the run", NO_BOUNDS],
  ["end", "Predicted end, into the run", endFigure, "Predicted end of discharge and its bounds", NO_BOUNDS],
  ["voltage", "Voltage", voltageFigure, "Measured voltage, and any forecast down to the cut-off", "No voltage yet."],
  ["load", "Load", loadFigure, "Load over the run", "No load yet."],
];

/** Returns the panels, and `show(run, config)`. `asides` has what stands beside a title, by the panel's id. */
export function runCharts(signal, asides = {}) {
  const charts = CHARTS.map(([, , , label, whenEmpty]) => chart({ label, whenEmpty, signal }));
  return {
    panels: CHARTS.map(([id, title], index) => panel(id, title, charts[index].element, asides[id])),
    show(run, config) {
      const inputs = [run.samples, run.predictions.length, run.forecast, config.alerts.reserve_s];
      CHARTS.forEach(([, , figure], index) => charts[index].show((colours) => figure(run, config, colours), inputs));
    },
  };
}
