// One run: its progress while it lasts, and then its result.

import { at, get } from "../api.js";
import { catalogue, columnDictionary } from "../catalogue.js";
import { h } from "../dom.js";
import { moment } from "../format.js";
import { storedChoices } from "../forms/stored.js";
import { fragment } from "../parts/fragment.js";
import { dotted, empty, heading, statusBadge } from "../parts/layout.js";
import { awaited, failure } from "../parts/notices.js";
import { queryPanel } from "../parts/query.js";
import { tabs } from "../parts/tabs.js";
import { link } from "../router.js";
import { runActions } from "../run/actions.js";
import { isUnfinished, progress } from "../run/progress.js";
import { returns } from "../run/returns.js";
import { inputsTab, rowsTab, tablesTab } from "../run/tables.js";
import { label, modelTitle, uploadTitle } from "../words.js";

export async function runPage({ query, signal }, id) {
  const run = await get(at`/v1/runs/${id}`);
  const kind = ["portfolio", "dataset"].find((each) => run[`${each}_id`]);
  const subject = kind && (await get(at`/v1/${kind}s/${run[`${kind}_id`]}`));
  const about = dotted(
    subject && h("a", { href: link(`/${kind}s/${subject.id}`) }, uploadTitle(subject)),
    run.parameters.regime && [run.parameters.regime].flat().map(label).join(", "),
    run.as_of && `as of ${run.as_of}`,
    moment(run.created_at),
    run.created_by,
    run.status !== "succeeded" && statusBadge(run.status),
    run.lock && [statusBadge("locked"), ` ${run.lock.note}`],
  );
  const head = heading(modelTitle(run.model), { above: ["#/runs", "Runs"], about, actions: runActions(run) });
  if (isUnfinished(run)) return [head, progress(run, signal)];
  if (run.status === "failed") return [head, failure({ problem: run.error })];
  if (run.status === "cancelled") return [head, empty("This run was cancelled, so it has no result.")];
  return [head, await result(run, query, signal)];
}

async function result(run, query, signal) {
  const [view, dictionary, { runQueries }] = await Promise.all([
    get(at`/v1/dashboard/runs/${run.id}`),
    columnDictionary(),
    catalogue(),
  ]);
  const context = { run, units: view.units, openable: view.openable, dictionary, signal };
  const asking = (operation) => async () => {
    const start = query.tab === operation.name && query.request && JSON.parse(query.request);
    return queryPanel(operation, at`/v1/dashboard/runs/${run.id}/${operation.name}`, {
      start,
      stored: await storedChoices(),
      signal,
    });
  };
  return tabs([
    ["summary", "Summary", () => fragment(view.summary, signal)],
    "rows" in run.tables && ["rows", "Rows", () => rowsTab(context)],
    Object.keys(run.tables).some((name) => name !== "rows") && ["tables", "Tables", () => tablesTab(context)],
    run.templates.length > 0 && ["returns", "Returns", () => returns(context)],
    view.details && ["details", "All figures", () => fragment(view.details, signal)],
    ["inputs", "Inputs", () => [fragment(view.inputs, signal), view.has_inputs && inputsTab(context)]],
    ...runQueries
      .filter(({ name }) => view.queries.includes(name))
      .map((operation) => [operation.name, label(operation.name), () => awaited(asking(operation)())]),
  ]);
}
