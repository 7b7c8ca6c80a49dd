// The form of one model. A calculation leads to its run; a query's response stands beside the form.

import { at, get, post } from "../api.js";
import { h, prose } from "../dom.js";
import { requestForm } from "../forms/request.js";
import { storedChoices } from "../forms/stored.js";
import { copyLink } from "../parts/actions.js";
import { dropzone } from "../parts/dropzone.js";
import { card, empty, heading } from "../parts/layout.js";
import { queryPanel } from "../parts/query.js";
import { go } from "../router.js";
import { modelTitle } from "../words.js";

// So that a first run has every chart.
const LOSS_START = { confidence: [0.99, 0.999], contributions: 0.999 };
const STARTS = {
  creditriskplus: LOSS_START,
  creditmetrics: { ...LOSS_START, method: "auto" },
  comparison: { creditmetrics: { method: "auto" } },
  stress: { scenarios: [{ name: "Downturn", pd_multiplier: 2 }] },
};
const NUMBERS = "Rates are fractions, or carry their sign: 0.999 or 99.9%. Amounts may be written 1.5m.";

export async function modelPage({ query, signal }, name) {
  const stored = await storedChoices();
  const model = stored.models.find((each) => each.name === name);
  const above = ["#/models", "Models"];
  if (!model) return [heading("No such model", { above }), empty("This service does not offer it.")];
  const head = heading(modelTitle(name), {
    above,
    about: prose(model.summary),
    actions: !model.makesRun && copyLink(),
  });
  const earlier = query.like && (await get(at`/v1/runs/${query.like}`));
  if (!model.makesRun) {
    const start = earlier?.parameters ?? (query.request && JSON.parse(query.request));
    return [head, queryPanel(model, `/v1/dashboard/answers/${name}`, { start, stored, signal })];
  }
  const { subject } = model;
  if (subject && stored.uploads(subject).length === 0) {
    return [head, h("p", null, `This model runs on a ${subject}, and there is none yet.`), dropzone(subject)];
  }
  const start = earlier ? requestOf(earlier, stored) : { ...STARTS[name], to_run_id: query.to };
  if (subject && !earlier) start[`${subject}_id`] = query[subject] ?? stored.uploads(subject)[0][0];
  const send = async (json) => go(`/runs/${(await post(`/v1/${name}`, { json })).id}`);
  return [
    head,
    card(null, requestForm(model, start, stored, { button: "Run", send, note: h("span.note", null, NUMBERS) })),
  ];
}

/** A run may have had another date or exchange rate than its portfolio, and then these are part of its request. */
function requestOf(run, stored) {
  const { portfolio_id, dataset_id, parameters } = run;
  const portfolio = stored.upload("portfolio", portfolio_id);
  const own = (term) => (run[term] === portfolio?.[term] ? undefined : run[term]);
  return { portfolio_id, dataset_id, as_of: own("as_of"), eur_rate: own("eur_rate"), ...parameters };
}
