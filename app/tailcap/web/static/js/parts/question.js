// A form whose response comes at once, and stands beside it. The request is part of the address.

import { post } from "../api.js";
import { fill, h } from "../dom.js";
import { saveJson } from "../download.js";
import { requestForm } from "../forms/request.js";
import { link, note } from "../router.js";
import { action } from "./actions.js";
import { fragment } from "./fragment.js";
import { card, empty } from "./layout.js";

export function question(operation, path, { start, stored, signal }) {
  const hint = start
    ? "Press Calculate to see the answer."
    : "The form holds an example. Change what you like, and press Calculate.";
  const answer = h("div.stack", { tabindex: -1, role: "region", "aria-label": "Answer" }, empty(hint));
  let charts;

  async function send(json) {
    answer.ariaBusy = "true"; // after a refusal it stays faint, since it no longer answers the form
    const { html, reply } = await post(path, { json, signal });
    charts?.abort();
    charts = new AbortController();
    note({ request: JSON.stringify(json) });
    const kept = reply.run_id && h("a.button", { href: link(`/runs/${reply.run_id}`) }, "Open the stored run");
    const save = action("Download as JSON", async () => saveJson(reply, "answer.json"));
    fill(answer, fragment(html, AbortSignal.any([signal, charts.signal])), h("div.toolbar", null, save, kept));
    answer.ariaBusy = null;
    answer.focus({ preventScroll: true });
    answer.firstChild.firstElementChild?.scrollIntoView({ block: "nearest" });
  }

  const form = requestForm(operation, start || operation.example, stored, { button: "Calculate", send });
  return h("div.split.question", null, card(null, form), answer);
}
