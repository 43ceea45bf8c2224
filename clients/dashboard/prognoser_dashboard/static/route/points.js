// The route being planned: its points, as a table that can be typed in.

import { axesOf, isOnEarth } from "../map/places.js";
import { given } from "../setup/home.js";
import { h } from "../shared/dom.js";
import { count } from "../shared/format.js";
import { field, numberIn, numberInput } from "../shared/forms.js";

const MOST_ROWS = 50;

/** Returns the element, `read()` for the load or null, and ways to change it. Any change fires `input` on the element. */
export function routeFields() {
  let points = [];
  const speed = numberInput({ placeholder: "usual" });
  const payload = numberInput({ placeholder: "as it reports" });
  const table = h("div.points");
  const element = h("div.stack", table, h("div.fields", field("Speed (m/s)", speed), field("Payload (kg)", payload)));

  function row(point, index, columns) {
    const cell = ([name, label], column) => {
      const oninput = ({ target }) => (point[name] = numberIn(target));
      const placeholder = [null, null, "same", "0"][column];
      const attributes = { value: point[name], min: name === "wait_s" ? 0 : null, required: column < 2, placeholder };
      return numberInput({ ...attributes, "aria-label": `${label} of point ${index + 1}`, oninput });
    };
    const remove = {
      type: "button",
      "aria-label": `Remove point ${index + 1}`,
      onclick: () => set(points.toSpliced(index, 1)),
    };
    return [h("b", index + 1), columns.map(cell), h("button.plain", remove, "✕")];
  }

  function set(next) {
    const onEarth = isOnEarth(next[0]);
    // A height may come under either name, and the table has one column for it.
    const height = onEarth ? "altitude_m" : "up_m";
    points = next.map(({ altitude_m, up_m, ...rest }) =>
      given({ ...rest, [height]: altitude_m ?? up_m, wait_s: rest.wait_s || null }),
    );
    const columns = Object.entries({ ...axesOf(onEarth), wait_s: "Wait (s)" });
    const headings = [h("span"), columns.map(([, label]) => h("span.note", label)), h("span")];
    const rows = points.slice(0, MOST_ROWS).map((point, index) => row(point, index, columns));
    const more = points.length > MOST_ROWS && h("p.note", `And ${count(points.length - MOST_ROWS, "more point")}.`);
    table.replaceChildren(...(points.length ? [headings, rows, more].flat(Infinity).filter(Boolean) : []));
    element.dispatchEvent(new Event("input", { bubbles: true }));
  }

  return {
    element,
    points: () => points,
    set,
    move: (index, place) => set(points.with(index, { ...points[index], ...place })),
    /** From a load of the kind `route`. */
    fill(load) {
      [speed.value, payload.value] = [load.speed_mps ?? "", load.payload_kg ?? ""];
      set(load.points);
    },
    read: () =>
      points.length
        ? given({ kind: "route", points: points.map(given), speed_mps: numberIn(speed), payload_kg: numberIn(payload) })
        : null,
  };
}
