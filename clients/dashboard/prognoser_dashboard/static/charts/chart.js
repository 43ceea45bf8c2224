// One chart on the page. It draws again only when its data, its size or the theme has changed.

import { h, patch } from "../shared/dom.js";
import { loadPlotly, palette, plot } from "./plot.js";

/** Returns the element, and `show(figure, inputs)`. `figure(colours)` gives what `plot` takes, or null for nothing. */
export function chart({ label, whenEmpty, signal }) {
  const canvas = h("div.canvas", { role: "img", "aria-label": label });
  const message = h("p.nothing", "Loading…");
  let wanted = null;
  let drawnFrom = [];

  async function draw() {
    if (!wanted || document.hidden || !canvas.clientWidth) return;
    const { figure } = wanted;
    const inputs = [...wanted.inputs, canvas.clientWidth, canvas.clientHeight];
    if (inputs.every((input, index) => input === drawnFrom[index])) return;
    drawnFrom = inputs;
    try {
      const Plotly = await loadPlotly();
      if (signal.aborted || drawnFrom !== inputs) return;
      const colours = palette();
      const drawing = figure(colours);
      patch(message, drawing ? "" : whenEmpty);
      if (drawing) await plot(Plotly, canvas, colours, drawing);
      else Plotly.purge(canvas);
    } catch (error) {
      patch(message, error.message);
      drawnFrom = [];
    }
  }

  function drawAfresh() {
    drawnFrom = [];
    draw();
  }

  const sizes = new ResizeObserver(draw);
  sizes.observe(canvas);
  addEventListener("themechange", drawAfresh, { signal });
  document.addEventListener("visibilitychange", draw, { signal });
  signal.addEventListener("abort", () => {
    sizes.disconnect();
    window.Plotly?.purge(canvas);
  });
  return {
    element: h("div.chart", canvas, message),
    show(figure, inputs) {
      wanted = { figure, inputs };
      draw();
    },
  };
}
