// Tells the service that an operator has seen some alerts. Its stream then tells every open page.

import { post } from "./api.js";
import { attempt } from "./forms.js";

/** `conditions` are as they were drawn, so an alert that has come since stays new. */
export function acknowledge(conditions, onChange) {
  return attempt("The alert was not acknowledged", async () => {
    for (const { battery, unacknowledged } of conditions) {
      const sequence = Math.max(0, ...unacknowledged.map((alert) => alert.sequence));
      const reply = await post(`v1/batteries/${battery.id}/alerts/acknowledge`, { sequence });
      battery.acknowledged_sequence = reply.acknowledged_sequence;
      onChange();
    }
  });
}
