// Sounds for as long as any battery has an alert that nobody has acknowledged, and once when one is lost.

import { assess } from "../shared/condition.js";
import { paced } from "../shared/redraw.js";
import { keep, recall } from "../shared/storage.js";
import { followFleet } from "./feed.js";

const REPEAT_MS = 3000;
const NOTE_S = 0.18;
const ALERT_HZ = [880, 660, 880, 660];
const LOST_HZ = [520, 390];
const SWITCHED_ON_HZ = [660];

let audio = null;
let rang_ms = -Infinity;
let lost = null;

function play(notes_hz) {
  if (audio?.state !== "running") return;
  notes_hz.forEach((frequency, index) => {
    const start_s = audio.currentTime + index * NOTE_S;
    const tone = new OscillatorNode(audio, { frequency, type: "triangle" });
    const volume = new GainNode(audio, { gain: 0.4 });
    // A note that is cut off at full volume clicks.
    volume.gain.setTargetAtTime(0, start_s + 0.7 * NOTE_S, 0.1 * NOTE_S);
    tone.connect(volume).connect(audio.destination);
    tone.start(start_s);
    tone.stop(start_s + NOTE_S);
  });
}

/** Call this with the whole fleet's conditions, whenever they may have changed. */
export function soundFor(conditions) {
  const before = lost;
  lost = new Set(conditions.filter(({ state }) => state === "lost").map(({ battery }) => battery.id));
  if (before && [...lost].some((id) => !before.has(id))) {
    play(LOST_HZ);
  } else if (performance.now() - rang_ms > REPEAT_MS && conditions.some((each) => each.unacknowledged.length)) {
    rang_ms = performance.now();
    play(ALERT_HZ);
  }
}

/** For the other views: follows the fleet from when the sound is on, so that any battery's alert is heard. */
export function listenToFleet(signal) {
  let fleet = null;
  const check = paced(() => {
    if (audio) fleet ??= followFleet({ signal, onConnection() {} }, check);
    if (fleet?.batteries) soundFor([...fleet.batteries.values()].map(assess));
  }, signal);
}

export function setUpSound() {
  const button = document.getElementById("sound");
  function show() {
    // A browser keeps a page silent until somebody has touched it, and the operator must know.
    const isBlocked = Boolean(audio) && audio.state !== "running";
    button.textContent = `Sound: ${isBlocked ? "click to allow" : audio ? "on" : "off"}`;
    button.classList.toggle("caution", isBlocked);
  }
  function switchOn() {
    audio = new AudioContext();
    audio.onstatechange = show;
  }
  button.addEventListener("click", async () => {
    if (audio && !button.classList.contains("caution")) {
      audio.close();
      audio = null;
    } else {
      if (!audio) switchOn();
      await audio.resume();
      play(SWITCHED_ON_HZ);
    }
    keep("sound", audio && "on", { lasting: true });
    show();
  });
  addEventListener("click", ({ target }) => target !== button && audio?.resume());
  if (recall("sound")) switchOn();
  show();
}
