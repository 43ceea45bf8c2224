// A map in metres, with north up and no tiles. It follows what it shows until somebody moves it.
//
// A scene has `lines`, each `{kind, points}` with perhaps a `name`, and `marks`, each `{kind, at}` with perhaps a `label`, an `href`, a
// `heading` (a point that it faces away from) or an `index`. A kind is a list of classes in map.css.
// A scene that `isWide` always has the area within reach of home fitted in.

import { h, patch, svg } from "../shared/dom.js";
import { distanceText } from "../shared/format.js";

const MARGIN_PX = 36;
const GRID_PX = 110;
const DRAG_PX = 4;
const [LETTER_PX, LINE_PX] = [9, 16];
const ZOOM = 1.6;
// A vehicle that stands still gets this much ground around it.
const LEAST_SPAN_M = 60;
// The area within reach of home is fitted in too, unless that would shrink the rest by more than this.
const MOST_SHRINKING = 4;

const SYMBOLS = {
  vehicle: "M0 -11 L8 9 L0 4 L-8 9 Z",
  still: "M0 -7 A7 7 0 1 0 0.01 -7 Z",
  home: "M0 -10 L10 -1 H7 V8 H-7 V-1 H-10 Z",
  point: "M0 -9 A9 9 0 1 0 0.01 -9 Z",
  end: "M-6 -6 H6 V6 H-6 Z",
};
const LEGEND = {
  track: "Track",
  route: "Route",
  "way-home": "Way home",
  reach: "In reach of home, on its charge now",
};

const baseOf = (kind) => kind.split(".")[0];

function boxOf(points) {
  const ends = (axis, pick) => points.reduce((end, point) => pick(end, point[axis]), points[0][axis]);
  const [low, high] = [Math.min, Math.max].map((pick) => [ends(0, pick), ends(1, pick)]);
  return { centre: low.map((end, axis) => (end + high[axis]) / 2), spans: low.map((end, axis) => high[axis] - end) };
}

/** The `centre` and the pixels a metre that hold a scene. */
function fitted({ lines, marks, isWide }, size) {
  const viewOf = (points) => {
    const { centre, spans } = boxOf(points);
    const scales = spans.map(
      (span_m, axis) => Math.max(size[axis] - 2 * MARGIN_PX, 1) / Math.max(span_m, LEAST_SPAN_M),
    );
    return { centre, scale: Math.min(...scales), isStill: Math.max(...spans) < LEAST_SPAN_M };
  };
  const pointsOf = (some) => [...some.flatMap(({ points }) => points), ...marks.map(({ at }) => at)];
  const near = pointsOf(lines.filter(({ kind }) => baseOf(kind) !== "reach"));
  if (!near.length) return { centre: [0, 0], scale: 0.5 };
  const [close, wide] = [viewOf(near), viewOf(pointsOf(lines))];
  return isWide || close.isStill || close.scale <= MOST_SHRINKING * wide.scale ? wide : close;
}

/** The largest of 1, 2 and 5 times a power of ten that is no longer than this. */
function roundLength(most_m) {
  const power = 10 ** Math.floor(Math.log10(most_m));
  return power * ([5, 2].find((digit) => digit * power <= most_m) ?? 1);
}

function gridAndScale([width, height], toPixels, scale) {
  const step_m = roundLength(GRID_PX / scale);
  const step_px = step_m * scale;
  const [x0, y0] = toPixels([0, 0]).map((pixels) => pixels % step_px);
  const rules = (from, to, rule) =>
    Array.from({ length: Math.ceil(to / step_px) + 2 }, (_, index) => rule((from + index * step_px).toFixed(1))).join(
      "",
    );
  return [
    svg("path.grid", {
      d: rules(x0, width, (x) => `M${x} 0V${height}`) + rules(y0, height, (y) => `M0 ${y}H${width}`),
    }),
    svg(
      "g.scale",
      { transform: `translate(12 ${height - 12})` },
      svg("path", { d: `M0 -5V0H${step_px.toFixed(1)}V-5` }),
      svg("text", { x: 5, y: -6 }, distanceText(step_m)),
      svg("text", { y: 32 - height }, "↑ N"),
    ),
  ];
}

/** The marks whose labels are shown. Where two would overlap, the later mark is the more urgent, and keeps its own. */
function labelled(marks, toPixels, width) {
  const placed = new Map();
  for (const mark of marks.filter(({ label, href }) => label && href).reverse()) {
    const [[x, y], length] = [toPixels(mark.at), LETTER_PX * mark.label.length];
    const left = x > width / 2 ? x - length : x;
    const collides = (other) => Math.abs(other.y - y) < LINE_PX && left < other.right && other.left < left + length;
    if (![...placed.values()].some(collides)) placed.set(mark, { left, right: left + length, y });
  }
  return new Set([...placed.keys(), ...marks.filter(({ href }) => !href)]);
}

function markElement({ kind, at, label, href, heading, index }, toPixels, width, hasRoom) {
  const [x, y] = toPixels(at);
  const base = baseOf(kind);
  const degrees = heading ? (Math.atan2(at[0] - heading[0], at[1] - heading[1]) * 180) / Math.PI : 0;
  const side = x > width / 2 ? { x: -14, "text-anchor": "end" } : { x: 14 };
  return svg(
    `${href ? "a" : "g"}.mark.${kind}`,
    { transform: `translate(${x.toFixed(1)} ${y.toFixed(1)})`, href, "data-index": index },
    svg("path", {
      d: SYMBOLS[base === "vehicle" && !heading ? "still" : base],
      transform: `rotate(${degrees.toFixed(0)})`,
    }),
    href && svg("title", label),
    label && hasRoom && svg("text", { y: 4, ...(base === "point" ? { "text-anchor": "middle" } : side) }, label),
  );
}

/**
 * Returns the element, `show(scene)` and `fit()`. A click calls `onPick(at)`, and dragging a mark that has an index
 * calls `onMove(index, at)`.
 */
export function mapOf({ label, whenEmpty, signal, onPick, onMove }) {
  const drawing = svg(onPick ? "svg.picking" : "svg", { role: "group", "aria-label": label });
  const [legend, message] = [h("p.legend"), h("p.nothing")];
  let scene = { lines: [], marks: [] };
  let [view, moved, drag] = [null, null, null];
  const size = () => [drawing.clientWidth, drawing.clientHeight];

  function draw() {
    const [width, height] = size();
    if (!width) return;
    const isEmpty = !onPick && !scene.marks.length;
    view = moved ?? fitted(scene, size());
    const { centre, scale } = view;
    const toPixels = ([east_m, north_m]) => [
      width / 2 + (east_m - centre[0]) * scale,
      height / 2 - (north_m - centre[1]) * scale,
    ];
    const line = ({ kind, points }) =>
      svg(`${baseOf(kind) === "reach" ? "polygon" : "polyline"}.${kind}`, {
        points: points.map((point) => toPixels(point).map((pixels) => pixels.toFixed(1))).join(" "),
      });
    const drawn = scene.lines.filter(({ points }) => points.length > 1);
    const [grid, bar] = gridAndScale(size(), toPixels, scale);
    const withLabel = labelled(scene.marks, toPixels, width);
    const marks = scene.marks.map((mark) => markElement(mark, toPixels, width, withLabel.has(mark)));
    patch(drawing, !isEmpty && [grid, svg("g", drawn.map(line)), svg("g", marks), bar]);
    patch(message, isEmpty && whenEmpty);
    const lastOf = (base) => drawn.findLast(({ kind }) => baseOf(kind) === base);
    const key = ({ kind, name }) => h("span", h(`i.${kind}`), name ?? LEGEND[baseOf(kind)]);
    patch(legend, Object.keys(LEGEND).map(lastOf).filter(Boolean).map(key));
    follow.hidden = !moved;
  }

  function metresAt({ clientX, clientY }) {
    const { left, top, width, height } = drawing.getBoundingClientRect();
    const { centre, scale } = view;
    return [centre[0] + (clientX - left - width / 2) / scale, centre[1] - (clientY - top - height / 2) / scale];
  }

  function moveTo(next) {
    moved = next;
    draw();
  }

  /** What is at `fixed` stays where it is on the screen. */
  function zoom(factor, fixed = view.centre) {
    const scale = Math.min(Math.max(view.scale * factor, 1e-5), 500);
    moveTo({
      scale,
      centre: fixed.map((metres, axis) => metres + ((view.centre[axis] - metres) * view.scale) / scale),
    });
  }

  const listeners = {
    pointerdown(event) {
      if (event.button || event.target.closest("a")) return;
      drag = { from: event, at: metresAt(event), index: event.target.closest("[data-index]")?.dataset.index };
      drawing.setPointerCapture(event.pointerId);
    },
    pointermove(event) {
      if (!drag) return;
      drag.hasMoved ||= Math.hypot(event.clientX - drag.from.clientX, event.clientY - drag.from.clientY) > DRAG_PX;
      if (!drag.hasMoved) return;
      const at = metresAt(event);
      moved = view;
      if (drag.index) onMove(Number(drag.index), at);
      else moveTo({ ...view, centre: view.centre.map((metres, axis) => metres + drag.at[axis] - at[axis]) });
    },
    pointerup() {
      if (onPick && drag && !drag.hasMoved) {
        // The map must not slide away under the next click.
        moved = view;
        onPick(drag.at);
      }
      drag = null;
    },
    pointercancel: () => (drag = null),
    // A plain wheel scrolls the page. A pinch on a touchpad comes with Ctrl.
    wheel(event) {
      if (!event.ctrlKey) return;
      event.preventDefault();
      zoom(ZOOM ** -Math.max(-1, Math.min(event.deltaY / 50, 1)), metresAt(event));
    },
  };
  for (const [name, listener] of Object.entries(listeners))
    drawing.addEventListener(name, listener, { passive: false });

  const button = (text, name, onclick) => h("button", { type: "button", "aria-label": name, onclick }, text);
  const follow = button("Fit", "Fit the map to what it shows", () => moveTo(null));
  const zooms = [button("+", "Zoom in", () => zoom(ZOOM)), button("−", "Zoom out", () => zoom(1 / ZOOM))];
  const sizes = new ResizeObserver(draw);
  const ground = h("div.ground", drawing, message, h("div.map-buttons", follow, zooms));
  sizes.observe(ground);
  signal.addEventListener("abort", () => sizes.disconnect());
  return {
    element: h("div.map", ground, legend),
    fit: () => moveTo(null),
    show(next) {
      scene = next;
      draw();
    },
  };
}
