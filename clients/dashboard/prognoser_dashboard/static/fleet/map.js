// The fleet's map, of the batteries that the table shows. It takes no room until one of them has a place.

import { mapOf } from "../map/map.js";
import { fleetScene } from "../map/scenes.js";
import { getAll } from "../shared/api.js";
import { h, patch } from "../shared/dom.js";
import { count } from "../shared/format.js";
import { panel } from "../shared/layout.js";
import { repeat } from "../shared/poll.js";

const POLL_MS = 1500;
// A fleet that has shown no motion is only asked now and then whether that has changed.
const IDLE_POLL_MS = 15_000;

/** Returns the element, and `show(conditions)`. It calls `onChange` when new places have come. */
export function fleetMap(signal, onChange) {
  const map = mapOf({ label: "Map of the fleet", signal });
  const note = h("span.note");
  const element = panel("fleet-map", "Map", map.element, note);
  let maps = new Map();
  let [problem, isExpected, asked_ms] = [null, false, -Infinity];
  element.hidden = true;

  async function load() {
    if (!maps.size && !isExpected && performance.now() - asked_ms < IDLE_POLL_MS) return;
    asked_ms = performance.now();
    try {
      maps = new Map((await getAll("v1/map", "maps")).map((each) => [each.id, each]));
      problem = null;
    } catch (error) {
      problem = error.message;
    }
    onChange();
  }

  repeat(signal, load, POLL_MS);
  return {
    element,
    show(conditions) {
      isExpected = conditions.some(({ turning }) => turning);
      const scene = fleetScene(maps, conditions);
      element.hidden = !scene.vehicles;
      element.classList.toggle("is-lost", problem !== null);
      patch(
        note,
        problem && h("b.caution", `Out of date. ${problem} `),
        scene.isLocal && scene.vehicles > 1 && "Local places, drawn from one origin. ",
        scene.leftOut > 0 && `${count(scene.leftOut, "vehicle")} in another frame not shown.`,
      );
      map.show(scene);
    },
  };
}
