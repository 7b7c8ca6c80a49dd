// Editors of objects with named fields. What most users need comes first, and the rest is folded away.

import { h, newId, prose } from "../dom.js";
import { fold } from "../parts/layout.js";
import { label } from "../words.js";
import { editorFor } from "./editor.js";
import { present } from "./values.js";

const FEW = 6;
/** A common field is folded away in a form that also has this other one, where it has another meaning. */
const RARE_BESIDE = { columns: "portfolio_id", portfolio_id: "policy" };
const COMMON = [
  "portfolio_id",
  "dataset_id",
  "run_id",
  "exposure",
  "name",
  "model",
  "regime",
  "basel_regime",
  "solvency_regime",
  "standard",
  "from_run_id",
  "to_run_id",
  "target",
  "bad_values",
  "columns",
  "mode",
  "basis",
  "confidence",
  "contributions",
  "parameters",
  "scenarios",
  "pd_multiplier",
  "lgd_add",
  "downgrade",
  "group_by",
  "own_funds",
  "capital",
  "hurdle_rate",
  "funding_rate",
  "operating_cost",
  "tax_rate",
  "offered_rate",
];
const rank = (name) => (COMMON.includes(name) ? COMMON.indexOf(name) : COMMON.length);

/** `special` replaces the editors of some fields. With `fold` as its title, every field is folded away. */
export function objectEditor(schema, value, spot, { special = {}, foldAll } = {}) {
  const names = Object.keys(schema.properties);
  const fields = names
    .toSorted((a, b) => rank(a) - rank(b))
    .map((name) => {
      const property = schema.properties[name];
      const required = schema.required?.includes(name);
      const here = { ...spot, path: [...spot.path, name], required };
      const given = isDefault(value?.[name], property) ? undefined : value?.[name];
      const editor = special[name] ?? editorFor(property, given, here);
      const description = property.description ?? spot.stored.resolve(property).description;
      // An estimation always names its columns, and a portfolio calculation seldom does.
      const usual = COMMON.includes(name) && !names.includes(RARE_BESIDE[name]);
      const common = !foldAll && (names.length <= FEW || required || usual || given != null);
      return { name, editor, common, element: field(label(name), editor, description, here) };
    });
  const grid = (common) =>
    h(
      "div.fields",
      null,
      fields.filter((each) => each.common === common).map((each) => each.element),
    );
  const folded = fields.filter((each) => !each.common).length;
  return {
    element: h(
      "div.object",
      null,
      !foldAll && grid(true),
      folded > 0 && fold(foldAll ?? `More options (${folded})`, grid(false)),
    ),
    read: () => present(fields.map(({ name, editor }) => [name, editor.read()])),
  };
}

/** It is built only when it is asked for, so a schema may contain itself. */
export function optionalEditor(schema, value, spot) {
  const element = h("div.optional");
  let editor;
  function show(open, given) {
    editor = open ? objectEditor(schema, given, spot) : undefined;
    const onclick = () => {
      show(!open);
      element.querySelector("input, select, button").focus();
      element.dispatchEvent(new Event("change", { bubbles: true }));
    };
    const toggle = h(open ? "button.link" : "button.add", { type: "button", onclick }, open ? "Leave out" : "Set");
    element.replaceChildren(...(open ? [editor.element, toggle] : [toggle]));
  }
  show(value !== undefined, value);
  return { element, read: () => editor?.read() };
}

export function field(title, { element }, description, { path = [], required } = {}) {
  const [id, hint] = [newId(), newId()];
  const isControl = element.matches("input, select, textarea");
  const caption = h(isControl ? "label.caption" : "span.caption", isControl ? { for: id } : { id }, title);
  if (isControl) element.id = id;
  else element.role = "group";
  if (!isControl) element.setAttribute("aria-labelledby", id);
  if (isControl && required) element.required = true;
  if (description) element.setAttribute("aria-describedby", hint);
  const about = description && h("small.hint", { id: hint }, prose(description.split("\n\n")[0]));
  return h(required ? "div.field.required" : "div.field", { "data-path": path.join(".") }, caption, element, about);
}

/** A stored run has every default filled in, and those need not crowd the form. */
function isDefault(value, property) {
  const isEmpty = typeof value === "object" && Object.keys(value ?? {}).length === 0;
  return isEmpty || JSON.stringify(value) === JSON.stringify(property.default);
}
