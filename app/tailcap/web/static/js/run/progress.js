// Follows a run until it ends.

import { at, get, post } from "../api.js";
import { h } from "../dom.js";
import { action } from "../parts/actions.js";
import { refresh } from "../router.js";

const RETRY_MS = 2000;

export const isUnfinished = ({ status }) => status === "queued" || status === "running";

export function progress(first, signal) {
  const path = at`/v1/runs/${first.id}`;
  const bar = h("progress", { max: 1, "aria-label": "Progress" });
  const state = h("strong", { role: "status" });
  const reason = h("p", { role: "status" });

  function show(run) {
    state.textContent =
      run.status === "queued" ? "Waiting for a worker" : `Running: ${Math.floor(100 * run.progress)}%`;
    if (reason.textContent !== (run.waiting_for ?? "")) reason.textContent = run.waiting_for ?? "";
    if (run.status === "running") bar.value = run.progress;
  }

  async function follow() {
    while (!signal.aborted) {
      const run = await get(path, {}, { headers: { Prefer: "wait=1" }, signal }).catch((error) => ({
        error,
        lost: true,
      }));
      if (signal.aborted) return;
      if (run.lost && [0, 429, 502, 503, 504].includes(run.error.status)) {
        state.textContent = "The service is not responding. The run is safe, and this page keeps trying.";
        await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
      } else if (isUnfinished(run)) show(run);
      else return refresh();
    }
  }

  show(first);
  follow();
  const cancel = action("Cancel the run", () => post(`${path}/cancel`).then(refresh));
  return h(
    "section.card.waiting",
    null,
    state,
    reason,
    bar,
    h("p.note", null, "You can leave this page. The run goes on, and is listed under Runs."),
    cancel,
  );
}
