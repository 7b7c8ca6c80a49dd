// The editor of a whole mapping.

import { h } from "../dom.js";
import { filterEditor } from "../forms/filter.js";
import { repeater } from "../forms/lists.js";
import { field, objectEditor } from "../forms/objects.js";
import { choiceEditor } from "../forms/scalars.js";
import { present } from "../forms/values.js";
import { card } from "../parts/layout.js";
import { columnsEditor } from "./columns.js";
import { gradesEditor } from "./grades.js";

const COLUMN_PARTS = ["columns", "constants", "units", "rating_scale"];
const OWN_EDITORS = { portfolio: [...COLUMN_PARTS, "keep", "sheet"], dataset: ["keep", "sheet"] };
const ABOUT_COLUMNS =
  "Those that are filled in come from the headers' names or from the mapping. A model needs only some; the file's other columns are kept for grouping.";

/** `follow(preview)` keeps the grades in step with the rating column. `sheet` is the control that chooses one. */
export function mappingEditor(kind, preview, mapping, stored) {
  const columns =
    kind === "portfolio" && preview.columns.length > 0 && columnsEditor(preview, mapping, stored.dictionary);
  const grades = gradesEditor(mapping.rating_scale, stored);
  // Until the file's headers are known these parts have no editor, and they are sent as they were given.
  const unedited = kind === "portfolio" ? Object.fromEntries(COLUMN_PARTS.map((name) => [name, mapping[name]])) : {};
  const filters = repeater(mapping.keep, (each) => filterEditor(each, stored.datalists[0].id), "a filter");
  const sheets = preview.format?.sheets ?? [];
  const sheet = choiceEditor(
    sheets.map((each) => [each, each]),
    mapping.sheet,
    { blank: "Find it" },
  );
  const schema = stored.schema("FileMapping");
  const properties = Object.fromEntries(
    Object.entries(schema.properties).filter(([name]) => !OWN_EDITORS[kind].includes(name)),
  );
  const rest = objectEditor(
    { properties },
    mapping,
    { stored, path: ["mapping"] },
    { foldAll: "More: value maps, control total, dates, separators, currencies and exchange rates" },
  );
  stored.suggestColumns(preview.columns.map(({ header }) => header));

  function read() {
    const { declined = [], ...mapped } = columns ? { ...columns.read(), rating_scale: grades.read() } : unedited;
    const others = rest.read() ?? {};
    const ignore = [...new Set([...(others.ignore ?? []), ...declined])];
    const own = {
      keep: filters.read(),
      sheet: sheet.read(),
      ignore: ignore.length ? ignore : undefined,
    };
    return present(Object.entries({ ...mapped, ...others, ...own })) ?? {};
  }

  function follow(latest) {
    const header = columns && columns.headerOf("rating");
    const values = latest.columns.find((each) => each.header === header)?.values?.map(({ value }) => value);
    const stated = columns && columns.read().constants?.rating;
    const found = header
      ? latest.own_grades.length
        ? latest.own_grades
        : (values ?? [])
      : stated
        ? [stated]
        : undefined;
    grades.show(found, Boolean(header) && latest.own_grades.length > 0);
  }

  follow(preview);
  const element = [
    (sheets.length > 1 || mapping.sheet) && card(null, field("Sheet", sheet)),
    columns && card("Columns", h("p.note", null, ABOUT_COLUMNS), columns.element, grades.element),
    card(
      "Rows to keep",
      h("p.note", null, "A row that fails a filter is left out, and counted."),
      filters.element,
      rest.element,
    ),
  ];
  return { element, read, follow, sheet: sheet.element };
}
