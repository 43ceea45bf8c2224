// The share of its rated capacity under which a pack is due to retire. It is the operator's choice, kept on this device.

import { field, numberInput } from "../shared/forms.js";
import { keep, recall } from "../shared/storage.js";

const USUAL_PERCENT = 80;

let percent = Number(recall("retire")) || USUAL_PERCENT;

export const retireUnder = () => percent / 100;

export function retirementField(onChange) {
  const input = numberInput({ value: percent, min: 1, max: 100, required: true });
  input.addEventListener("input", () => {
    if (!input.validity.valid) return;
    percent = input.valueAsNumber;
    keep("retire", input.value, { lasting: true });
    onChange();
  });
  return field("Retire under (% of rated)", input);
}
