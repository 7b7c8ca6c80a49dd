// Editors of lists and of maps.

import { h } from "../dom.js";
import { textEditor } from "./scalars.js";
import { present, toNumbers } from "./values.js";

const orUndefined = (list) => (list.length ? list : undefined);

export const numbersEditor = (value, fallback) =>
  textEditor(value?.join(", "), { placeholder: fallback?.join(", ") || "Numbers, with ; between" }, toNumbers);

export function matrixEditor(value) {
  const text = value?.map((row) => row.join("  ")).join("\n");
  const element = h(
    "textarea",
    { rows: 5, placeholder: "One row on each line. You can paste from a spreadsheet." },
    text,
  );
  return {
    element,
    read: () =>
      orUndefined(
        element.value
          .split("\n")
          .map(toNumbers)
          .filter((row) => row.length),
      ),
  };
}

/** Any number of items, each with an editor from `make(item)`. */
export function repeater(items, make, noun = "") {
  const editors = new Set();
  const rows = h("div.repeated");
  const changed = () => rows.dispatchEvent(new Event("change", { bubbles: true }));
  function add(item) {
    const editor = make(item);
    const onclick = () => {
      editors.delete(editor);
      row.remove();
      more.focus();
      changed();
    };
    if (editor.element.matches("input, select")) editor.element.ariaLabel = `Item ${editors.size + 1}`;
    const row = h(
      "div.item",
      null,
      editor.element,
      h("button.remove", { type: "button", "aria-label": "Remove", onclick }, "×"),
    );
    editors.add(editor);
    rows.append(row);
    return row;
  }
  const onclick = () => add().querySelector("input, select, textarea")?.focus();
  const more = h("button.add", { type: "button", onclick }, `Add ${noun}`.trim());
  (items ?? []).forEach((item) => add(item));
  const read = () => orUndefined([...editors].map((editor) => editor.read()).filter((item) => item !== undefined));
  return { element: h("div.repeater", null, rows, more), read };
}

/** `make(key, value)` gives the editor of a value. With `keyed`, it is made anew when its key changes. */
export function mapEditor(value, make, { list, keyed, noun } = {}) {
  const warning = h("p.notice.bad", { role: "alert", hidden: true });
  function entry([key, given] = []) {
    const name = textEditor(key, { list, placeholder: "Name", "aria-label": "Name" });
    const made = (start) => {
      const editor = make(name.read(), start);
      editor.element.ariaLabel = name.read() ?? "Value";
      return editor;
    };
    let editor = made(given);
    name.element.addEventListener("input", () => {
      const old = editor;
      if (keyed) old.element.replaceWith((editor = made(old.read())).element);
    });
    // A null or an empty text that was given looks like no value, but means one.
    const blank = given === null || given === "" ? given : undefined;
    function read() {
      const current = editor.read() ?? blank;
      // A value without a name is sent too, so that it is rejected and not lost unseen.
      return current === undefined ? undefined : [name.read() ?? "", current, name.element];
    }
    return { element: h("div.pair", null, name.element, editor.element), read };
  }
  const rows = repeater(Object.entries(value ?? {}), entry, noun);
  rows.element.prepend(warning);

  /** An object holds a name once, so a repeated name makes its field invalid, which stops the form. */
  function read() {
    const entries = rows.read() ?? [];
    const repeated = entries.filter(([key], at) => entries.findIndex(([other]) => other === key) < at);
    const message = repeated.length ? `“${repeated[0][0]}” is given more than once. Keep one of its lines.` : "";
    rows.element.querySelectorAll(":scope > div > .item > .pair > :first-child").forEach((field) => {
      field.setCustomValidity(repeated.some((each) => each[2] === field) ? message : "");
    });
    Object.assign(warning, { textContent: message, hidden: !message });
    return present(entries.map(([key, given]) => [key, given]));
  }
  return { element: rows.element, read };
}
