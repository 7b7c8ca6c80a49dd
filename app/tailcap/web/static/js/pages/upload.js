// One stored portfolio or dataset.

import { at, get, request } from "../api.js";
import { catalogue, columnDictionary } from "../catalogue.js";
import { h } from "../dom.js";
import { saveJson } from "../download.js";
import { moment, money, number } from "../format.js";
import { reconciliation } from "../mapping/preview.js";
import { action, copyLink, menu } from "../parts/actions.js";
import { card, dotted, facts, heading, tiles } from "../parts/layout.js";
import { runList } from "../parts/listings.js";
import { awaited, warnings } from "../parts/notices.js";
import { asUploaded, pagedTable } from "../parts/paged-table.js";
import { tabs } from "../parts/tabs.js";
import { go, link } from "../router.js";
import { label, uploadTitle } from "../words.js";
import { modelCards } from "./models.js";

const describeAssumption = ({ kind, name, version }) => [
  label(kind),
  version ? `${name.split("@")[0]}, version ${version}` : name,
];

export async function uploadPage(_, kind, id) {
  const path = at`/v1/${kind}s/${id}`;
  const [upload, dictionary, { models }] = await Promise.all([get(path), columnDictionary(), catalogue()]);
  const excluded = upload.excluded.reduce((sum, { rows }) => sum + rows, 0);
  const isPortfolio = kind === "portfolio";
  const rows = (part, known) =>
    card(null, pagedTable(`${path}/${part}`, { name: label(part), describe: asUploaded(known) }));

  async function remove() {
    if (!confirm(`Delete ${uploadTitle(upload)} for good?`)) return;
    await request("DELETE", path);
    go(`/${kind}s`);
  }
  const more = [
    action("Download the mapping", async () => saveJson(upload.mapping, `${id}-mapping.json`)),
    action("Delete", remove, "button.danger"),
  ];
  return [
    heading(uploadTitle(upload), {
      above: [link(`/${kind}s`), label(`${kind}s`)],
      about: dotted(`Uploaded ${moment(upload.created_at)}`, upload.created_by, h("code", null, id)),
      actions: [copyLink(), menu("More", more)],
    }),
    tiles([
      isPortfolio && ["Exposure", money(upload.total_ead, upload.currency)],
      ["Rows", number(upload.exposure_count ?? upload.row_count), `${number(excluded)} left out`],
      ["Columns", number(upload.columns.length)],
      isPortfolio && ["Reporting date", upload.as_of ?? "None"],
    ]),
    tabs([
      [
        "models",
        "Run a model",
        () =>
          modelCards(
            models.filter((each) => each.subject === kind),
            { [kind]: id },
          ),
      ],
      isPortfolio && ["runs", "Runs", () => card(null, awaited(runList({ portfolio_id: id, limit: 50 })))],
      ["rows", "Rows", () => rows("rows", isPortfolio ? dictionary : new Map())],
      excluded > 0 && ["excluded", "Left out", () => rows("excluded", new Map())],
      [
        "reading",
        `How it was read${upload.warnings.length ? ` (${upload.warnings.length})` : ""}`,
        () => [
          warnings(upload.warnings),
          upload.assumptions.length > 0 && card("Read with", facts(upload.assumptions.map(describeAssumption))),
          card("Reconciliation", reconciliation(upload.reconciliation, upload.currency)),
        ],
      ],
    ]),
  ];
}
