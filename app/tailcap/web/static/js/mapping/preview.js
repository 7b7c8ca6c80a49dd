// What a dry run found.

import { h } from "../dom.js";
import { cell, counted, money } from "../format.js";
import { card, facts } from "../parts/layout.js";
import { problems, warnings } from "../parts/notices.js";
import { table } from "../parts/table.js";

const SEPARATORS = { ",": "commas", ";": "semicolons", "\t": "tabs", " ": "spaces" };
const FIRST_COLUMNS = 40;

export function verdict(preview, currency) {
  const ready = preview.guesses.some((each) => each.currency)
    ? h("div.notice.warn", { role: "status" }, h("strong", null, "Confirm the currency, or type another"))
    : h("div.notice.good", { role: "status" }, h("strong", null, "Ready to store"));
  return [
    preview.valid ? ready : problems(preview.problems, preview.problem_count),
    preview.reconciliation && reconciliation(preview.reconciliation, currency),
    warnings(preview.warnings),
  ];
}

/** Rows read are those accepted and those left out, by reason. */
export function reconciliation({ read, accepted, excluded, skipped, control_total }, currency) {
  const tally = ({ rows, amount }) => [counted(rows, "row"), amount != null && ` · ${money(amount, currency)}`];
  return facts([
    ["Read", tally(read)],
    ...[...excluded, ...skipped].map((each) => [each.message, tally(each)]),
    ["Accepted", tally(accepted)],
    ...(control_total == null ? [] : [["Control total", money(control_total, currency)]]),
  ]);
}

export function formatOf({ format, row_count, columns }) {
  if (!format) return [];
  return [
    format.format.toUpperCase(),
    format.encoding,
    format.separator && `separated by ${SEPARATORS[format.separator] ?? format.separator}`,
    format.decimal === "," && "decimal comma",
    format.sheet && `sheet ${format.sheet}`,
    counted(row_count, "row"),
    counted(columns.length, "column"),
  ];
}

export function firstRows({ first_rows, mapped_rows, columns }, describe) {
  const headers = columns.map(({ header }) => header);
  return [
    mapped_rows.length > 0 && rowsCard("As it will be stored", mapped_rows, Object.keys(mapped_rows[0]), describe),
    first_rows.length > 0 && rowsCard("As the file has it", first_rows, headers, (title) => ({ title })),
  ];
}

function rowsCard(title, rows, names, describe) {
  const columns = names.slice(0, FIRST_COLUMNS).map((name) => ({
    title: name,
    numeric: rows.some((row) => typeof row[name] === "number"),
    cell: (row) => cell(row[name], describe(name).unit),
  }));
  const cut =
    names.length > FIRST_COLUMNS && h("p.note", null, `The first ${FIRST_COLUMNS} of ${names.length} columns.`);
  return card(title, cut, table(title, columns, rows));
}
