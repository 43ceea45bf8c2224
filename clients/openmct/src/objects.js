// The tree: a folder for the fleet, with a table of all lower bounds and a folder for each battery.

import { POINTS } from "./points.js";

export const POINT_TYPE = "prognoser.point";
// A battery's id starts with a letter or digit and has no tilde, so none can be taken for another of these keys.
export const ROOT_KEY = "_fleet";
const TABLE_KEY = "_table";
const keyOf = (battery, part) => `${battery}~${part}`;
const PLOT = "time-left";
const BOUND_COLOURS = { lower: "#ffa500", median: "#43b0ff", upper: "#8a9bb0" };

/** The battery's id and the entry of POINTS that a telemetry object stands for. */
export function pointOf({ identifier }) {
  const [battery, part] = identifier.key.split("~");
  return { battery, point: POINTS[part] };
}

/** Open MCT's object provider. It needs no request, so saved displays open even while the service is away. */
export function objectProvider(namespace, name) {
  const identify = (key) => ({ namespace, key });
  const inside = (key) => `${namespace}:${key}`;

  function describe(key) {
    if (key === ROOT_KEY) return { type: "folder", name, location: "ROOT", composition: [] };
    if (key === TABLE_KEY) {
      const configuration = { hiddenColumns: { type: true, CRITICAL: true } };
      return { type: "LadTable", name: "Time left", location: inside(ROOT_KEY), composition: [], configuration };
    }
    const [battery, part] = key.split("~");
    const child = (each) => identify(keyOf(battery, each));
    if (part === undefined) {
      const composition = [PLOT, ...Object.keys(POINTS).filter((each) => !(each in BOUND_COLOURS))].map(child);
      return { type: "folder", name: battery, location: inside(ROOT_KEY), composition };
    }
    const series = (each) => ({ identifier: child(each), color: BOUND_COLOURS[each], limitLines: true });
    if (part === PLOT) {
      const bounds = Object.keys(BOUND_COLOURS);
      return {
        type: "telemetry.plot.overlay",
        name: `${battery} time left`,
        location: inside(battery),
        composition: bounds.map(child),
        configuration: { series: bounds.map(series), yAxis: { label: "Time left" }, xAxis: {} },
      };
    }
    if (!Object.hasOwn(POINTS, part)) return undefined;
    const { name: label, unit, format } = POINTS[part];
    const hints = format === "string" ? { label: 0 } : { range: 1 };
    const values = [
      { key: "utc", name: "Time", format: "utc", hints: { domain: 1 } },
      { key: "value", name: label[0].toUpperCase() + label.slice(1), unit, format, hints },
      { key: "run", name: "Run", format: "number" },
    ];
    return {
      type: POINT_TYPE,
      name: `${battery} ${label}`,
      location: inside(part in BOUND_COLOURS ? keyOf(battery, PLOT) : battery),
      telemetry: { values },
      configuration: { series: [series(part)] },
    };
  }

  return {
    async get(identifier) {
      const description = describe(identifier.key);
      return description && { identifier, locked: true, ...description };
    },
  };
}

/** Open MCT's composition provider for the folder and the table, whose members come and go with the fleet. */
export function compositionProvider(openmct, namespace, fleet) {
  const identify = (key) => ({ namespace, key });
  const member = ({ identifier }, battery) => identify(identifier.key === ROOT_KEY ? battery : keyOf(battery, "lower"));
  const watchers = { add: new Map(), remove: new Map() };
  function add({ battery }) {
    watchers.add.forEach(async (parent, view) => view.add(await openmct.objects.get(member(parent, battery)), true));
  }
  // The batteries of the first list are left to `load`, or a view that was waiting for it would get them twice.
  fleet.tried.then(() => fleet.on("added", add));
  fleet.on("deleted", ({ battery }) =>
    watchers.remove.forEach((parent, view) => view.remove(member(parent, battery), true)),
  );
  return {
    appliesTo: ({ identifier }) => identifier.namespace === namespace && [ROOT_KEY, TABLE_KEY].includes(identifier.key),
    async load(parent) {
      await fleet.tried;
      const members = [...fleet.batteries.keys()].sort().map((battery) => member(parent, battery));
      return parent.identifier.key === ROOT_KEY ? [identify(TABLE_KEY), ...members] : members;
    },
    // Open MCT 4.2 passes no callback here, so the changes go straight to the collection that it does pass.
    on: (parent, change, _, collection) => watchers[change]?.set(collection, parent),
    off: (_parent, change, _, collection) => watchers[change]?.delete(collection),
  };
}
