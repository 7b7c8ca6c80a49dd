// A form whose response comes at once, and stands beside it. The request is part of the address.

import { post } from "../api.js";
import { fill, h } from "../dom.js";
import { saveJson } from "../download.js";
import { requestForm } from "../forms/request.js";
import { link, note } from "../router.js";
import { action } from "./actions.js";
import { fragment } from "./fragment.js";
import { card, empty } from "./layout.js";

const OUTDATED = "The form has changed since this result. Press Calculate again.";

export function queryPanel(operation, path, { start, stored, signal }) {
  const hint = start
    ? "Press Calculate to see the result."
    : "The form holds an example. Change what you like, and press Calculate.";
  const result = h("div.stack", { tabindex: -1, role: "region", "aria-label": "Result" }, empty(hint));
  const outdated = h("p.notice.warn", { hidden: true }, OUTDATED);
  let charts, inForm, calculated;

  function edited(json) {
    inForm = JSON.stringify(json);
    outdated.hidden = !calculated || calculated === inForm;
  }

  async function send(json) {
    edited(json);
    result.ariaBusy = "true"; // after an error it stays faint, since it no longer matches the form
    const { html, reply: response } = await post(path, { json, signal });
    charts?.abort();
    charts = new AbortController();
    calculated = JSON.stringify(json);
    outdated.hidden = calculated === inForm;
    note({ request: calculated });
    const runLink = response.run_id && h("a.button", { href: link(`/runs/${response.run_id}`) }, "Open the stored run");
    const save = action("Download as JSON", async () => saveJson(response, "result.json"));
    fill(result, fragment(html, AbortSignal.any([signal, charts.signal])), h("div.toolbar", null, save, runLink));
    result.ariaBusy = null;
    result.focus({ preventScroll: true });
    result.firstChild.firstElementChild?.scrollIntoView({ block: "nearest" });
  }

  const form = requestForm(operation, start || operation.example, stored, { button: "Calculate", send, edited });
  return h("div.split.query", null, card(null, form), h("div.stack", null, outdated, result));
}
