// What a group has learned: what motion costs, and how deep its runs have gone.

import { chart } from "../charts/chart.js";
import { band, line } from "../charts/plot.js";
import { get } from "../shared/api.js";
import { h, meter, patch } from "../shared/dom.js";
import { atLeast, count, duration, quantity } from "../shared/format.js";
import { facts, panel } from "../shared/layout.js";
import { onceFor } from "../shared/poll.js";

const speedText = (speed_mps) => (speed_mps == null ? quantity(null) : `${Number(speed_mps.toPrecision(2))} m/s`);

/** Energy a kilometre by speed, which is lowest at the best speed for range. */
function costFigure({ speeds, best_speed_mps }, colours) {
  const moving = speeds.filter(({ wh_per_km }) => wh_per_km);
  if (!moving.length) return null;
  const x = moving.map(({ speed_mps }) => speed_mps);
  const [lower, median, upper] = ["lower", "median", "upper"].map((name) =>
    moving.map(({ wh_per_km }) => wh_per_km[name]),
  );
  const text = moving.map(({ power_w }) => quantity(power_w.median, "W"));
  const best = { type: "line", yref: "paper", x0: best_speed_mps, x1: best_speed_mps, y0: 0, y1: 1 };
  return {
    traces: [
      band("Bounds", x, lower, upper, colours.band),
      line("Median", x, median, colours.accent, { text, hovertemplate: "%{y:.3r} Wh/km, %{text}" }),
    ],
    shapes: [
      { ...best, line: { color: colours.good, width: 1.5, dash: "dash" }, name: "Best for range", showlegend: true },
    ],
    xaxis: { ticksuffix: " m/s", range: [0, 1.04 * x.at(-1)] },
    // A crawl costs without limit, and must not flatten the rest.
    yaxis: { ticksuffix: " Wh/km", range: [0, Math.min(1.1 * Math.max(...upper), 4 * Math.min(...median))] },
  };
}

function motionFacts(motion) {
  const { best_speed_mps, usual_speed_mps, waiting_w, climb_wh_per_m, descent_wh_per_m, payload_w_per_kg } = motion;
  const isFastest = best_speed_mps === motion.speeds.at(-1)?.speed_mps;
  const per100 = (wh_per_m) => quantity(wh_per_m == null ? null : 100 * wh_per_m, "Wh");
  return facts(
    [
      "Best speed for range",
      speedText(best_speed_mps),
      `${isFastest ? "the fastest seen; " : ""}usually ${speedText(usual_speed_mps)}`,
    ],
    ["Waiting", quantity(waiting_w, "W"), "at work, but not moving"],
    climb_wh_per_m != null && [
      "Climbing 100 m",
      per100(climb_wh_per_m),
      `on top of its time; ${per100(descent_wh_per_m)} to come down`,
    ],
    payload_w_per_kg != null && ["Payload", quantity(payload_w_per_kg, "W"), "for each kilogram"],
  );
}

function depthText(depth) {
  if (!depth) return h("p.nothing", "It shows once the group has learned from a run.");
  const { share_seen, charge_ah, resting_voltage_v, supervised_run_gain_s: gain_s } = depth;
  const deepest = `${quantity(charge_ah, "Ah")} drawn, and ${quantity(resting_voltage_v, "V")} at rest`;
  const advice =
    gain_s >= 1
      ? `Deeper than that, the bounds allow for a sudden drop. One supervised run to the cut-off would add about ${duration(gain_s)} to the lower bound.`
      : "A supervised run to the cut-off would add next to nothing to the lower bound.";
  return [
    facts(["Of a full discharge", atLeast(share_seen), deepest]),
    meter(share_seen),
    gain_s !== null && h("p.note", advice),
  ];
}

/** Returns the panels, and `update(group)`, which loads them once for each revision. */
export function learnedPanels(path, signal) {
  const whenEmpty = "No speed has been learned yet.";
  const costs = chart({ label: "Energy a kilometre, by speed", whenEmpty, signal });
  const [figures, depth, basis] = [h("div"), h("div.body"), h("span.note")];
  const motionPanel = panel("motion", "What motion costs", [figures, costs.element], basis);
  const show = onceFor(async () => {
    const [motion, seen] = await Promise.all([get(`${path}/motion`), get(`${path}/depth`)]);
    motionPanel.hidden = !motion.runs;
    patch(basis, `From ${count(motion.runs, "run")}`);
    patch(figures, motionFacts(motion));
    costs.show((colours) => costFigure(motion, colours), [motion]);
    patch(depth, depthText(seen.depth));
  });
  return {
    panels: [motionPanel, panel("depth", "How deep it has seen", depth)],
    update: ({ revision, config }) => show([revision, config]),
  };
}
