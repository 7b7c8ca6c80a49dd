// Editors of one value. Every editor is `{element, read}`, and `read` gives undefined for "not given".

import { h, select } from "../dom.js";
import { label } from "../words.js";
import { toCell, toNumber } from "./values.js";

export function textEditor(value, properties = {}, parse = (text) => text) {
  const element = h("input", {
    type: "text",
    autocomplete: "off",
    spellcheck: "false",
    value: value == null ? null : String(value),
    ...properties,
  });
  function read() {
    // Only what was typed is trimmed: a saved separator may be a tab or a space.
    const text = element.value === value ? value : element.value.trim();
    return text === "" ? undefined : parse(text);
  }
  return { element, read };
}

export const numberEditor = (value, fallback) => textEditor(value, { placeholder: fallback }, toNumber);

/** A browser reads the year `26` as 0026, so the year needs four digits. */
export const dateEditor = (value) => textEditor(value, { type: "date", min: "1000-01-01", max: "9999-12-31" });

/** What was given keeps its type until it is changed: the text `1` is not the number 1. */
export const cellEditor = (value) => textEditor(value, {}, (text) => (text === String(value) ? value : toCell(text)));

/** `options` are pairs of value and label. */
export function choiceEditor(options, value, { blank = "Not given", required } = {}) {
  const element = select([["", required ? "Choose…" : blank], ...options], value, { required });
  const chosen = () => options.find(([each]) => String(each) === element.value)?.[0] ?? element.value;
  return { element, read: () => (element.value === "" ? undefined : chosen()) };
}

export function enumEditor(values, value, fallback, required) {
  const name = (each) => (typeof each === "boolean" ? (each ? "Yes" : "No") : label(String(each)));
  const blank = fallback == null ? undefined : fallback === "default" ? "Default" : `${name(fallback)} (default)`;
  const options = values.filter((each) => each !== fallback).map((each) => [each, name(each)]);
  return choiceEditor(options, value === fallback ? undefined : value, { blank, required });
}

/** The value of one column of the exposure table. */
export function columnEditor(column, value) {
  if (column?.choices.length) return enumEditor(column.choices, value);
  if (column?.kind === "flag") return enumEditor([true, false], value);
  if (column?.kind === "date") return dateEditor(value);
  if (column?.minimum != null || column?.maximum != null)
    return numberEditor(value, column.kind === "rate" ? "0.45 or 45%" : null);
  return column ? textEditor(value) : cellEditor(value);
}
