// The countdown to turning back, and what a way costs.

import { h } from "../shared/dom.js";
import { atLeast, chance, duration, level, quantity } from "../shared/format.js";
import { facts } from "../shared/layout.js";
import { isDue, turnBackElement } from "../shared/turning.js";

const TITLES = { lost: "Turn back in, when last heard", ready: "Turn back in, once the job starts" };

export const turningTitle = ({ state, turning }) =>
  turning?.isHome ? "Way home" : isDue(turning) && state !== "lost" ? "Turn back" : (TITLES[state] ?? "Turn back in");

/** For `facts`: what a way takes, and the charge at its end. Each large figure is the bound on the safe side. */
export function costFacts(name, cost, soc) {
  if (!cost) return [];
  const { time_s, energy_wh } = cost;
  return [
    [`${name}, at most`, duration(time_s.upper, Math.ceil), `and ${quantity(energy_wh.upper, "Wh")}`],
    soc && ["Charge then, at least", atLeast(soc.lower), `likely ${atLeast(soc.median)}`],
  ];
}

const again = ({ turn_back_s }) =>
  turn_back_s >= 1
    ? `If it set off again, it would have to turn after ${duration(turn_back_s)}.`
    : "It has too little left to go out again.";

export function turningPanel({ turning, prediction, battery }) {
  if (!turning) return null;
  if (turning.isHome) return [h("p.countdown", turnBackElement(turning)), h("p.note", again(prediction))];
  const countdown = h("p.countdown", turnBackElement(turning));
  if (turning.left_s === null) {
    const reason =
      turning.obstacle?.message ??
      (prediction ? "The way home could not be predicted." : "There is no prediction yet.");
    return [countdown, h("p.note", reason)];
  }
  const { to_home, home_soc, home_probability, confidence } = prediction;
  const way = battery.config.home?.way === "retrace" ? "back along its track" : "straight";
  const promise = isDue(turning)
    ? "Going further lowers its chance"
    : `Turning by then, it is ${level((1 + confidence) / 2)} sure to get home`;
  return [
    countdown,
    facts(["Gets home", chance(home_probability), "if it turns now"], ...costFacts("Way home", to_home, home_soc)),
    h("p.note", `${promise}. The way home is ${way}.`),
  ];
}
