// Plotly, loaded on first use, and the look that every chart shares.

import { h } from "../shared/dom.js";
import { colour } from "../shared/theme.js";

const CLEAR = "rgba(0, 0, 0, 0)";

let loading = null;

/** Resolves with Plotly. Its script is several megabytes, so the fleet view does without it. */
export function loadPlotly() {
  loading ??= new Promise((resolve, reject) => {
    const onerror = () => {
      script.remove();
      loading = null;
      reject(new Error("The script that draws the charts did not load."));
    };
    const script = h("script", { src: "static/plotly.min.js", onload: () => resolve(window.Plotly), onerror });
    document.head.append(script);
  });
  return loading;
}

export function palette() {
  const names = ["text", "muted", "line", "panel", "accent", "band", "measured", "good", "warning", "alert"];
  return Object.fromEntries(names.map((name) => [name, colour(name)]));
}

export const line = (name, x, y, color, more = {}) => ({
  name,
  x,
  y,
  // A line needs two points.
  mode: x.length > 1 ? "lines" : "markers",
  marker: { color },
  ...more,
  line: { color, width: 2, ...more.line },
});

export const dots = (name, x, y, color, more = {}) => ({ name, x, y, mode: "markers", marker: { color }, ...more });

/** The area between two curves, broken wherever the lower one is null. */
export function band(name, x, lower, upper, fillcolor) {
  const outline = [];
  let stretch = [];
  for (let index = 0; index <= x.length; index++) {
    if (lower[index] != null) {
      stretch.push(index);
    } else if (stretch.length) {
      outline.push(...stretch.map((i) => [x[i], lower[i]]), ...stretch.reverse().map((i) => [x[i], upper[i]]), [
        null,
        null,
      ]);
      stretch = [];
    }
  }
  const [xs, ys] = [0, 1].map((axis) => outline.map((point) => point[axis]));
  return { name, x: xs, y: ys, mode: "none", fill: "toself", fillcolor, hoverinfo: "skip" };
}

/** A level across the chart. Its name stands in the legend, where it covers nothing. */
export const threshold = (name, y, color) => ({
  type: "line",
  xref: "paper",
  x0: 0,
  x1: 1,
  y0: y,
  y1: y,
  line: { color, width: 1.5, dash: "dash" },
  name,
  showlegend: true,
});

export function plot(Plotly, element, colours, { traces, xaxis, yaxis, shapes = [], legend = true }) {
  const { fontFamily: family, fontSize } = getComputedStyle(element);
  const size = 0.8 * parseFloat(fontSize);
  const axis = {
    gridcolor: colours.line,
    zerolinecolor: colours.line,
    fixedrange: true,
    tickangle: 0,
    automargin: true,
    ticklabelstandoff: 6,
  };
  const layout = {
    width: element.clientWidth,
    height: element.clientHeight,
    margin: { l: 4.5 * size, r: size, t: legend ? 2.4 * size : size / 2, b: 2 * size },
    font: { family, size, color: colours.muted },
    paper_bgcolor: CLEAR,
    plot_bgcolor: CLEAR,
    showlegend: legend,
    legend: {
      orientation: "h",
      // Above the plot, which gives way to it.
      x: 0,
      y: 1,
      yanchor: "bottom",
      traceorder: "normal",
      itemclick: false,
      itemdoubleclick: false,
    },
    hovermode: "x unified",
    hoverlabel: { bgcolor: colours.panel, bordercolor: colours.line, font: { color: colours.text } },
    dragmode: false,
    xaxis: { ...axis, hoverformat: ".1f", ...xaxis },
    yaxis: { ...axis, ...yaxis },
    shapes,
  };
  return Plotly.react(element, traces, layout, { displayModeBar: false });
}
