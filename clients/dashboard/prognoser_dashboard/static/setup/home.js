// The fields that say where home is and how a vehicle goes there, for a battery or a group.

import { axesOf, heightOf, isOnEarth, isPlace } from "../map/places.js";
import { send } from "../shared/api.js";
import { h, patch } from "../shared/dom.js";
import { count } from "../shared/format.js";
import { ask, field, numberIn, numberInput, select } from "../shared/forms.js";

const WAYS = { straight: "Straight", retrace: "Back along its track" };
const PLACES = {
  start: "Where each run starts",
  earth: "At a latitude and longitude",
  local: "At metres east and north",
};
// Each setting's label, and what an empty field means.
const USUAL = {
  speed_mps: ["Speed home (m/s)", "usual"],
  reserve_s: ["Reserve at home (s)", "0"],
};
const FURTHER = {
  reserve_ah: ["Reserve at home (Ah)", "0"],
  height_m: ["Return height (m)", "as it is"],
  climb_mps: ["Climb (m/s)", "usual"],
  descent_mps: ["Descent (m/s)", "usual"],
  wait_s: ["Wait over home (s)", "0"],
  landing_m: ["Slow landing from (m)", "0"],
  landing_mps: ["Landing (m/s)", "as descent"],
};

/** Without the fields that are null. */
export const given = (fields) => Object.fromEntries(Object.entries(fields).filter(([, value]) => value != null));

/**
 * Returns the element; `read()`, which gives every field of `home`; `changes()`, which gives it as a patch; and
 * `place(place)` and `addAlternative(place)` for a map. Any change fires `input` on the element.
 */
export function homeFields({ home, group }, isMember = Boolean(group)) {
  const [way, where] = [select({ none: isMember ? "Its group's, or none" : "None", ...WAYS }), select(PLACES)];
  const inputs = {};
  const numberField = (name, label, attributes) => field(label, (inputs[name] = numberInput(attributes)));
  const settings = (labels) =>
    Object.entries(labels).map(([name, [label, placeholder]]) =>
      numberField(name, label, { placeholder, value: home?.[name] || null }),
    );
  const axes = (onEarth) =>
    h(
      "fieldset.fields",
      Object.entries(axesOf(onEarth)).map(([name, label], axis) =>
        numberField(name, label, { min: null, required: axis < 2, placeholder: axis < 2 ? null : "as at the start" }),
      ),
    );
  const frames = { earth: axes(true), local: axes(false) };
  let alternatives = home?.alternatives ?? [];
  const others = h("button.plain", { type: "button", onclick: () => change(() => (alternatives = [])) });
  const details = h(
    "fieldset.stack",
    field("Home is", where),
    Object.values(frames),
    others,
    h("div.fields", settings(USUAL)),
    h("details", h("summary", "Climbing, landing and a reserve of charge"), h("div.fields", settings(FURTHER))),
  );
  const element = h("div.stack.home", { oninput: showParts }, field("Way home", way), details);

  function showParts() {
    details.hidden = details.disabled = way.value === "none";
    for (const [name, frame] of Object.entries(frames)) frame.hidden = frame.disabled = where.value !== name;
    others.hidden = !alternatives.length;
    patch(others, `Forget the ${count(alternatives.length, "other landing place")}`);
  }

  function fillPlace(place) {
    where.value = !isPlace(place) ? "start" : isOnEarth(place) ? "earth" : "local";
    const names = Object.keys(axesOf(isOnEarth(place)));
    const values = [place?.[names[0]], place?.[names[1]], heightOf(place)];
    names.forEach((name, axis) => (inputs[name].value = values[axis] ?? ""));
  }

  function change(action) {
    action();
    if (way.value === "none") way.value = "straight";
    element.dispatchEvent(new Event("input", { bubbles: true }));
  }

  function values() {
    const numbers = Object.entries(inputs).map(([name, input]) => [
      name,
      input.matches(":disabled") ? null : numberIn(input),
    ]);
    return way.value === "none" ? null : { way: way.value, alternatives, ...Object.fromEntries(numbers) };
  }

  way.value = home?.way ?? "none";
  fillPlace(home);
  showParts();
  const before = values();
  const zeros = Object.keys(inputs).filter((name) => inputs[name].placeholder === "0");
  return {
    element,
    read: () => values() && { ...values(), ...Object.fromEntries(zeros.map((name) => [name, values()[name] ?? 0])) },
    /** A field that was not touched must not become a member's own setting. A place is changed as a whole. */
    changes() {
      const now = values();
      if (!now || !before) return now && given(now);
      const differs = (name) => now[name] !== before[name];
      const axisNames = [true, false].flatMap((onEarth) => Object.keys(axesOf(onEarth)));
      const isSent = (name) => (axisNames.includes(name) ? axisNames.some(differs) : differs(name));
      return Object.fromEntries(Object.entries(now).filter(([name]) => isSent(name)));
    },
    place: (place) => change(() => fillPlace(place)),
    addAlternative: (place) => change(() => (alternatives = [...alternatives, place])),
  };
}

/** For a group, whose members then follow. */
export function setHome(path, { config }, onDone) {
  const fields = homeFields(config, false);
  async function submit() {
    await send("PATCH", path, { home: fields.changes() });
    onDone();
  }
  const hint = h("p.note", "Each member that sends its position then gets a countdown to turning back.");
  ask("Set the way home", [hint, fields.element], submit);
}
