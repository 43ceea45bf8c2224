// Plans one vehicle's route and its way home on a map. Nothing is stored until the user says so.

import { mapOf } from "../map/map.js";
import { axesOf, heightOf, isOnEarth, isPlace, length, placeOf, toMetres, toPlace } from "../map/places.js";
import { vehicleScene } from "../map/scenes.js";
import { isFix } from "../map/track.js";
import { dropZone } from "../setup/files.js";
import { homeFields } from "../setup/home.js";
import { get, post, send, upload } from "../shared/api.js";
import { assess, stamped, stateBadge } from "../shared/condition.js";
import { h, patch } from "../shared/dom.js";
import { count, distanceText } from "../shared/format.js";
import { refusal, select } from "../shared/forms.js";
import { panel } from "../shared/layout.js";
import { polled } from "../shared/poll.js";
import { mayWrite } from "../shared/rights.js";
import { routeFields } from "./points.js";
import { verdict } from "./verdict.js";

const POLL_MS = 2000;
// A prediction is asked for once the typing or the dragging has paused for this long.
const SETTLE_MS = 300;
const MOST_POINTS_MARKED = 99;
const STARTS = { now: "From where it is now", next: "From home, on a full battery" };
const TOOLS = { point: "Add points", home: "Place home", alternative: "Add a landing place" };

async function startOfRun(path, run) {
  if (!run) return null;
  const { samples } = await get(`${path}/telemetry`, { run });
  const fix = samples.find((sample) => isPlace(sample) && isFix(sample));
  if (!fix) return null;
  // A sample may carry its place in both frames, and a place has one.
  return Object.fromEntries(
    Object.keys(axesOf(isOnEarth(fix))).map((name, axis) => [name, axis < 2 ? fix[name] : heightOf(fix)]),
  );
}

export function routeView(page, id) {
  const path = `v1/batteries/${id}`;
  let [battery, around, home, tool] = [null, null, null, "point"];
  let [routeAtFirst, homeAtFirst, lastStart] = [null, null, null];
  const route = routeFields();
  const starting = select(STARTS, { "aria-label": "Starting" });
  const [badge, extent, fileNotes, homeSlot] = [
    h("span.badges"),
    h("span.note"),
    h("div", { role: "status" }),
    h("div"),
  ];
  const [answer, problem] = [h("div.body", { role: "status" }), h("div.problem", { role: "alert" })];

  /** The vehicle's frame, or until it has one, that of its last run or of what has been planned. */
  function origin() {
    if (around.place) return around.origin;
    return (lastStart ? [lastStart] : [home.read(), ...route.points()]).find(isOnEarth) ?? null;
  }
  const isHomeChanged = () => JSON.stringify(home.read()) !== homeAtFirst;
  const isNextRun = () => starting.value === "next";

  /** Where its runs start, as far as that is known. A local frame usually has its origin there. */
  function startPlace() {
    const [first] = around.track;
    if (first) return { ...toPlace(first, origin()), altitude_m: first[2] };
    const [point] = route.points();
    return placeOf(lastStart ?? (isOnEarth(point) ? point : { east_m: 0, north_m: 0, up_m: 0 }));
  }

  function homePlace() {
    if (!isPlace(home.read())) return startPlace();
    return { ...placeOf(home.read()), up_m: null, altitude_m: heightOf(home.read()) ?? heightOf(startPlace()) };
  }

  function onPick(at) {
    const place = toPlace(at, origin());
    if (tool === "point") route.set([...route.points(), place]);
    else if (tool === "home") home.place(place);
    else home.addAlternative(place);
  }
  const onMove = (index, at) => route.move(index, toPlace(at, origin()));
  const map = mapOf({ label: "The route. Click to add a point", signal: page.signal, onPick, onMove });

  /** Over home first and then down, as a vehicle that flies has to. */
  function endAtHome() {
    const ground = homePlace();
    const isAloft =
      heightOf(route.points().findLast((point) => heightOf(point) != null)) > (heightOf(ground) ?? Infinity);
    route.set([...route.points(), { ...ground, altitude_m: null, up_m: null }, ...(isAloft ? [ground] : [])]);
  }

  async function readFile([file]) {
    if (!file) return;
    patch(fileNotes, h("p.note", "Reading…"));
    try {
      const { reply } = await upload("v1/routes/read", { name: file.name }, file, () => {});
      route.fill(reply.load);
      if (reply.home) home.place(reply.home);
      const notes = [...reply.notes, reply.home && "home is taken from the file"].filter(Boolean);
      patch(fileNotes, h("p.note", h("b", file.name), `: ${notes.join("; ")}.`));
      map.fit();
    } catch (error) {
      patch(fileNotes, refusal(error));
    }
  }

  function draw() {
    const planned = route.points().map((point) => toMetres(point, origin()));
    const points = planned.filter((at) => at?.every(Number.isFinite));
    const onMap = (places) => places.map((place) => toMetres(place, origin())).filter(Boolean);
    const homes = onMap(home.read() ? [homePlace(), ...home.read().alternatives] : []);
    const start = isNextRun() ? onMap([homePlace()])[0] : around.place;
    // The service's area is for the home and the charge that the battery has now.
    const reach = isHomeChanged() || isNextRun() ? [] : around.reach;
    const scene = vehicleScene(
      { ...around, place: start, track: isNextRun() ? [] : around.track, reach, route: points, way_home: [], homes },
      assess(battery),
    );
    const marks = planned.map((at, index) => at && { kind: "point", at, index, label: String(index + 1) });
    if (points.length <= MOST_POINTS_MARKED) scene.marks.push(...marks.filter(Boolean));
    map.show({ ...scene, isWide: !points.length });
    const total_m = length(start ? [start, ...points] : points);
    patch(extent, planned.length > 0 && `${count(planned.length, "point")}, ${distanceText(total_m)}`);
    tools.forEach((button) => (button.ariaPressed = button.value === tool));
  }

  let [question, timer] = [0, null];
  async function predict() {
    const [asked, load] = [++question, route.read()];
    let shown = h("p.nothing", "Click on the map to draw a route, or drop a file.");
    if (load && form.matches(":invalid")) shown = h("p.nothing", "A number is missing or out of range.");
    else if (load) {
      // A what-if cannot take the home away, so its countdown is set aside here.
      const wanted = home.read() ? {} : { turn_back_s: null };
      const judge = (found) => verdict({ ...found, ...wanted }, battery.config.alerts.min_completion_probability);
      shown = await post(`${path}/predictions`, {
        load,
        home: isHomeChanged() ? home.read() : null,
        next_run_from: isNextRun() ? homePlace() : null,
      }).then(judge, refusal);
    }
    if (asked !== question) return;
    patch(answer, shown);
    answer.ariaBusy = false;
  }

  function onChange() {
    // The last answer was for another route.
    question += 1;
    answer.ariaBusy = true;
    patch(problem);
    draw();
    clearTimeout(timer);
    timer = setTimeout(predict, SETTLE_MS);
  }

  async function save() {
    if (!form.reportValidity()) return;
    const [load, { load: held }] = [route.read(), battery.config];
    try {
      if (isHomeChanged()) await send("PATCH", path, { home: home.changes() });
      // To set a route again would send the vehicle back to its first point.
      if (JSON.stringify(load) !== routeAtFirst)
        await (load ? send("PUT", `${path}/load`, load) : held.kind === "route" && send("PATCH", path, { load: null }));
      location.hash = `#/batteries/${id}`;
    } catch (error) {
      patch(problem, refusal(error));
    }
  }

  const button = (text, onclick, more) => h("button", { type: "button", onclick, ...more }, text);
  const tools = Object.entries(TOOLS).map(([value, text]) => button(text, () => ((tool = value), draw()), { value }));
  const form = h(
    "form.planner",
    { oninput: (event) => event.target.type !== "file" && onChange(), onsubmit: (event) => event.preventDefault() },
    h(
      "header.page-head",
      h("h1", `Route of ${id}`),
      badge,
      h("p", starting),
      h(
        "div.actions",
        h("a.button", { href: `#/batteries/${id}` }, "Back"),
        mayWrite() && button("Set route and home", save, { class: "primary" }),
      ),
    ),
    problem,
    panel("verdict", "Can it be done?", answer),
    panel("plan", "Map", [h("div.actions.tools", tools), map.element], extent),
    h(
      "div.stack.settings",
      panel("route", "Route", [
        dropZone(".plan, .waypoints or GPX", readFile, { noun: "a route file", label: "Route file" }),
        fileNotes,
        route.element,
        h(
          "div.actions",
          button("Add a point", () => route.set([...route.points(), { ...toPlace(around.place ?? [0, 0], origin()) }])),
          button("End at home", endAtHome),
          button("Clear", () => route.set([])),
        ),
      ]),
      panel("home", "Home", homeSlot),
    ),
  );

  async function load() {
    const before = battery;
    const found = await Promise.all([get(path).then(stamped), get(`${path}/map`)]);
    if (!before) lastStart = await startOfRun(path, found[0].run - 1);
    [battery, around] = found;
    patch(badge, stateBadge(assess(battery)));
    if (!before) {
      const { config, prediction, run } = battery;
      home = homeFields(config);
      starting.value = around.place && assess(battery).hasTimeLeft ? "now" : "next";
      homeAtFirst = JSON.stringify(home.read());
      homeSlot.append(home.element);
      // What is behind the vehicle is no part of the route from here.
      const done = (!isNextRun() && prediction?.run === run && prediction.next_point) || 0;
      route.fill(
        config.load.kind === "route" ? { ...config.load, points: config.load.points.slice(done) } : { points: [] },
      );
      routeAtFirst = JSON.stringify(route.read());
    } else {
      draw();
      if (battery.samples !== before.samples && answer.ariaBusy !== "true") await predict();
    }
  }

  document.title = `Route · ${id}`;
  return polled(page, form, load, POLL_MS).element;
}
