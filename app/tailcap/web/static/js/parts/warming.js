// A notice that stays while the service compiles its simulation kernels.

import { get } from "../api.js";
import { fill, h } from "../dom.js";

const POLL_MS = 2000;
const TEXT = "The service is compiling its simulations, which takes about a minute. Simulations wait; other work is possible.";

/** Polls until the kernels are loaded. `region` is a live region, so it is filled only when the state changes. */
export async function watchWarming(region) {
  for (;;) {
    const error = await get("/ready").then(() => null, (error) => error);
    const isWarming = error?.problem?.errors[0].code === "warming";
    if (isWarming !== region.hasChildNodes()) fill(region, isWarming && h("p.notice.warn", null, TEXT));
    if (!isWarming) return;
    await new Promise((resolve) => setTimeout(resolve, POLL_MS));
  }
}
