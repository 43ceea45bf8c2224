// What the key may do. With the read key, controls are left out of the page.

import { get } from "./api.js";
import { sleep } from "./stream.js";

const RETRY_MS = 2000;

let writes = false;

export const mayWrite = () => writes;

/** Asks until the service answers. Resolves with whether the rights have changed. */
export async function learnRights(onConnection) {
  for (;;) {
    try {
      const before = writes;
      writes = (await get("v1/access")).may_write;
      return writes !== before;
    } catch (error) {
      onConnection("lost", error.message);
      await sleep(RETRY_MS);
    }
  }
}
