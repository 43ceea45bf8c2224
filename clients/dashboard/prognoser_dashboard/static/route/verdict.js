// Whether a route can be done, from a what-if prediction.

import { costFacts } from "../battery/turning.js";
import { h } from "../shared/dom.js";
import { chance, duration, level } from "../shared/format.js";
import { banner, facts } from "../shared/layout.js";

function headline({ completion_probability: probability, confidence, trusted, turn_back_s, to_finish }, leastChance) {
  const wanted = leastChance ?? (1 + confidence) / 2;
  if (probability == null || !to_finish)
    return banner("warning", "Not known", "What this route takes cannot be told yet.");
  if (probability < 0.5)
    return banner("alert", "It cannot be done", "The battery would most likely run out on the way.");
  if (probability < wanted)
    return banner("warning", "Too close to call", `The chance of finishing is under ${level(wanted)}.`);
  if (!trusted) return banner("warning", "Not trusted", "It looks possible, but do not rely on that.");
  if (turn_back_s != null && turn_back_s < to_finish.time_s.median)
    return banner(
      "warning",
      "It may not get home",
      `It can finish, but would have to turn back after ${duration(turn_back_s)}.`,
    );
  return banner("live", "It can be done", `The chance of finishing is over ${level(wanted)}.`);
}

/** `leastChance` is the battery's level for an alert, if it has one. */
export function verdict(prediction, leastChance) {
  const { completion_probability, to_finish, finish_soc, warnings } = prediction;
  return [
    headline(prediction, leastChance),
    to_finish &&
      facts(
        ["Will finish", chance(completion_probability), "before the cut-off"],
        ...costFacts("The route", to_finish, finish_soc),
      ),
    warnings.map(({ message }) => h("p.caution", message)),
  ];
}
