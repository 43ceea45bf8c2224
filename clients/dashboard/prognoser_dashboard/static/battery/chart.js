// One chart on the page. It draws again only when its data, its size or the theme has changed.

import { h, patch } from "../shared/dom.js";
import { loadPlotly, palette, plot } from "./plot.js";

/** Returns the element, and `show(run, config)`. `figure` is one of those in figures.js. */
export function chart(figure, { label, whenEmpty, signal }) {
  const canvas = h("div.canvas", { role: "img", "aria-label": label });
  const message = h("p.nothing", "Loading…");
  let drawnFrom = [];

  async function show(run, config) {
    const inputs = [
      run.samples,
      run.predictions.length,
      run.forecast,
      config.alerts.reserve_s,
      canvas.clientWidth,
      canvas.clientHeight,
    ];
    if (document.hidden || inputs.every((input, index) => input === drawnFrom[index])) return;
    drawnFrom = inputs;
    try {
      const Plotly = await loadPlotly();
      if (signal.aborted || drawnFrom !== inputs) return;
      const colours = palette();
      const drawing = figure(run, config, colours);
      patch(message, drawing ? "" : whenEmpty);
      if (drawing) await plot(Plotly, canvas, colours, drawing);
      else Plotly.purge(canvas);
    } catch (error) {
      patch(message, error.message);
      drawnFrom = [];
    }
  }

  addEventListener("themechange", () => (drawnFrom = []), { signal });
  signal.addEventListener("abort", () => window.Plotly?.purge(canvas));
  return { element: h("div.chart", canvas, message), show };
}
