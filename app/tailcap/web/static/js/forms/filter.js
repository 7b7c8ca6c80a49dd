// The editor of a row filter: a column, a test and a value.

import { h, select } from "../dom.js";
import { textEditor } from "./scalars.js";
import { toCell } from "./values.js";

const TESTS = [
  ["==", "is"],
  ["!=", "is not"],
  ["in", "is one of"],
  ["not_in", "is none of"],
  [">", "is above"],
  [">=", "is at least"],
  ["<", "is below"],
  ["<=", "is at most"],
  ["contains", "contains"],
  ["not_contains", "does not contain"],
  ["present", "is filled"],
  ["missing", "is empty"],
];

export function filterEditor(filter, list) {
  const column = textEditor(filter?.column, { list, placeholder: "Column", "aria-label": "Column" });
  const test = select(TESTS, filter?.op, { "aria-label": "Test" });
  const givenText = [filter?.value ?? ""].flat().join("; ");
  const value = textEditor(givenText, { "aria-label": "Value" });
  const takesList = () => ["in", "not_in"].includes(test.value);
  function adapt() {
    value.element.hidden = ["present", "missing"].includes(test.value);
    value.element.placeholder = takesList() ? "Values, with ; between" : "Value";
  }
  function read() {
    const text = value.read();
    if (!column.read() && text === undefined && !value.element.hidden) return undefined;
    // A test without a column is sent too, and rejected. To leave it out would choose every row.
    const tested = { column: column.read() ?? "", op: test.value };
    if (value.element.hidden || text === undefined) return tested;
    // A value that was given is kept until it is changed, since an item may itself hold a semicolon.
    if (text === givenText && takesList() === Array.isArray(filter.value)) return { ...tested, value: filter.value };
    const given = takesList() ? text.split(";").map((each) => toCell(each.trim())) : toCell(text);
    return { ...tested, value: given };
  }
  test.addEventListener("change", adapt);
  adapt();
  return { element: h("div.pair.three", null, column.element, test, value.element), read };
}
