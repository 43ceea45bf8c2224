// A first guess at a datasheet, from what some logs show. The user checks it, and the group's learning mends the rest.

export const CHEMISTRIES = {
  lipo: { label: "LiPo", highest_v: 4.35 },
  "li-ion": { label: "Li-ion", highest_v: 4.3 },
  lfp: { label: "LiFePO₄", highest_v: 3.65 },
  nimh: { label: "NiMH", highest_v: 1.45 },
  "lead-acid": { label: "Lead-acid", highest_v: 2.25 },
};
// The deepest discharge is taken to draw this share of the capacity. It is high, since a small guess is the safer one.
const USUAL_DEPTH = 0.9;
const PREDICTIONS_A_RUN = 50;
const PERIODS_S = [1, 2, 5, 10, 30, 100];

const median = (values) => values.toSorted((a, b) => a - b)[Math.floor(values.length / 2)];
const rounded = (value, digits) => Number(value.toPrecision(digits));

/** `discharges` are as POST /v1/logs gives them. */
export function guessFrom(discharges, chemistry) {
  const all = (name) => discharges.map((each) => each[name]);
  const deepest_ah = Math.max(...all("charge_ah"));
  // A hop ends at a high voltage, and says nothing of where the battery counts as empty.
  const long = discharges.filter(({ charge_ah }) => charge_ah >= deepest_ah / 2);
  if (!(deepest_ah > 0)) return {};
  const duration_s = median(long.map((each) => each.duration_s));
  return {
    cells: Math.ceil(Math.max(...all("highest_v")) / CHEMISTRIES[chemistry].highest_v),
    capacity: rounded(deepest_ah / USUAL_DEPTH, 2),
    // Rounded up, so that the logs that it came from do reach it.
    cutoff: Math.ceil(10 * median(long.map((each) => each.lowest_v))) / 10,
    period: PERIODS_S.findLast((period_s) => period_s <= duration_s / PREDICTIONS_A_RUN) ?? PERIODS_S[0],
  };
}
