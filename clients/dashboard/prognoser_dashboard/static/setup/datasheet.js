// A first guess at a datasheet, from what some logs show. The user checks it, and the group's learning mends the rest.

// A cell's highest voltage, and the lowest under load that it should be planned to reach.
export const CHEMISTRIES = {
  lipo: { label: "LiPo", highest_v: 4.35, empty_v: 3.5 },
  "li-ion": { label: "Li-ion", highest_v: 4.3, empty_v: 3.0 },
  lfp: { label: "LiFePO₄", highest_v: 3.65, empty_v: 2.5 },
  nimh: { label: "NiMH", highest_v: 1.45, empty_v: 1.0 },
  "lead-acid": { label: "Lead-acid", highest_v: 2.25, empty_v: 1.75 },
};
// A long discharge that stops above empty is taken to draw this share. It is high, since a small guess is the safer one.
const USUAL_DEPTH = 0.9;
const PREDICTIONS_A_RUN = 50;
const PERIODS_S = [1, 2, 5, 10, 30, 100];

const quantile = (values, share) => values.toSorted((a, b) => a - b)[Math.floor(share * values.length)];
const rounded = (value, digits) => Number(value.toPrecision(digits));

/** `discharges` are as POST /v1/logs gives them. Quantiles keep the best pack and the deepest flight from deciding. */
export function guessFrom(discharges, chemistry) {
  const deepest_ah = Math.max(...discharges.map((each) => each.charge_ah));
  if (!(deepest_ah > 0)) return {};
  // A hop ends at a high voltage, and says nothing of where the battery counts as empty.
  const long = discharges.filter(({ charge_ah }) => charge_ah >= deepest_ah / 2);
  const usual = (name) =>
    quantile(
      long.map((each) => each[name]),
      0.5,
    );
  const cells = Math.ceil(Math.max(...discharges.map((each) => each.highest_v)) / CHEMISTRIES[chemistry].highest_v);
  const empty_v = cells * CHEMISTRIES[chemistry].empty_v;
  const capacities_ah = long.map(({ charge_ah, lowest_v }) => charge_ah / (lowest_v > empty_v ? USUAL_DEPTH : 1));
  return {
    cells,
    capacity: rounded(quantile(capacities_ah, 0.75), 2),
    // Logs that ran a pack flat must not make that the plan. It is rounded up, so that the logs do reach it.
    cutoff: Math.ceil(10 * Math.max(usual("lowest_v"), empty_v)) / 10,
    period: PERIODS_S.findLast((period_s) => period_s <= usual("duration_s") / PREDICTIONS_A_RUN) ?? PERIODS_S[0],
  };
}
