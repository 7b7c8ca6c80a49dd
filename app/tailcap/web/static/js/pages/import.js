// From a dropped file to a stored portfolio or dataset: preview, mapping, and a dry run after each change.

import { at, get, post } from "../api.js";
import { fill, h } from "../dom.js";
import { field } from "../forms/objects.js";
import { choiceEditor, dateEditor, numberEditor, textEditor } from "../forms/scalars.js";
import { storedChoices } from "../forms/stored.js";
import { present } from "../forms/values.js";
import { mappingEditor } from "../mapping/editor.js";
import { guessList, withGuesses, withoutGuesses } from "../mapping/guesses.js";
import { firstRows, formatOf, verdict } from "../mapping/preview.js";
import { action, toast } from "../parts/actions.js";
import { dropzone, takeFile } from "../parts/dropzone.js";
import { card, dotted, heading, loading } from "../parts/layout.js";
import { failure } from "../parts/notices.js";
import { asUploaded } from "../parts/paged-table.js";
import { go, link } from "../router.js";
import { label } from "../words.js";

// Each dry run sends the file, so a large one is checked only when asked.
const LIVE_BYTES = 10 * 2 ** 20;
const PAUSE_MS = 250;
const UNCHECKED = "Changed. The file is large, so it is checked when you ask, or when you store it.";
const NOT_STORED = "Nothing is stored yet. Check the mapping once it is shown, and then store the file.";
const UNCONFIRMED = "Nothing is stored yet. Confirm the currency that the file names, or type another.";
const EDITED = "The mapping is changed, so the upload will not name the saved one. Save it again to record it.";
const BAD_DATE = "The reporting date must be a whole, valid date with a year of four digits.";

export async function importPage({ signal }, kind) {
  const file = takeFile();
  const above = [link(`/${kind}s`), label(`${kind}s`)];
  if (!file) return [heading(`New ${kind}`, { above }), dropzone(kind)];
  const stored = await storedChoices();
  const terms = termsEditor(kind, file);
  const saved = choiceEditor(stored.names("mapping"), undefined, { blank: "None" });
  const [about, editing, status, rows] = [h("span"), h("div.stack"), h("div.stack", null, loading()), h("div.stack")];
  const [guessing, savedNote] = [h("div.stack"), h("p.note", { hidden: true }, EDITED)];
  // `start` is the mapping that the next editor is made from, or a promise of it. It is in force until there is one.
  let start = {};
  // `pinned` is a saved mapping's `name@version`. Until it is edited the service applies it, and not the editor's copy.
  let pinned, editor, headers, latest, timer;
  let confirmed = [];

  async function currentMapping() {
    const mapping = editor ? editor.read() : await start;
    const invalid = [...editing.querySelectorAll("input")].find((each) => each.validity.customError);
    if (invalid) throw new Error(invalid.validationMessage);
    return mapping;
  }

  async function send(query) {
    const mapping = await currentMapping();
    const body = new FormData();
    body.append("mapping", pinned ?? JSON.stringify(mapping));
    body.append("file", file);
    return { mapping, response: await post(`/v1/${kind}s`, { query: { ...terms.read(), ...query }, body, signal }) };
  }

  /** Returns the dry run if it still describes the form. The editor starts anew whenever the headers are others. */
  async function check() {
    const asked = (latest = {});
    status.ariaBusy = "true";
    const { mapping, response: preview, error } = await send({ dry_run: true }).catch((error) => ({ error }));
    if (asked !== latest || signal.aborted) return;
    const found = JSON.stringify(preview?.columns.map(({ header }) => header));
    if (preview && (!editor || (found !== headers && found !== "[]"))) {
      [headers, editor] = [found, mappingEditor(kind, preview, mapping, stored)];
      fill(editing, editor.element);
      if (!pinned && JSON.stringify(editor.read()) !== JSON.stringify(mapping)) return check();
    }
    status.ariaBusy = null;
    if (error) return void fill(status, failure(error));
    editor.follow(preview);
    const guesses = preview.guesses.filter((each) => each.currency || !pinned);
    fill(guessing, guessList(guesses, confirm));
    fill(about, dotted(...formatOf(preview)));
    fill(status, verdict(preview, preview.currency));
    fill(rows, firstRows(preview, asUploaded(kind === "portfolio" ? stored.dictionary : new Map())));
    return preview;
  }

  /** Replaces the editor by one for this mapping, or for a promise of it. */
  function restart(mapping) {
    dropCheck();
    [start, editor] = [mapping, undefined];
    fill(editing);
    fill(guessing);
    return check();
  }

  function unpin() {
    savedNote.hidden &&= !pinned;
    pinned = undefined;
  }

  async function confirm(guesses) {
    const mapping = await currentMapping();
    confirmed = [...confirmed, ...guesses];
    for (const { currency } of guesses) if (currency) terms.currency.value = currency;
    restart(withGuesses(mapping, guesses)); // the button is not kept busy, since its list is gone
  }

  /** What was guessed from one sheet, or for one mapping, says nothing about another. */
  function dropGuesses() {
    const dropped = confirmed;
    if (dropped.some(({ currency }) => currency && currency === terms.currency.value)) terms.currency.value = "";
    confirmed = [];
    return dropped;
  }

  function loadSaved() {
    const name = saved.read();
    [pinned, savedNote.hidden] = [undefined, true];
    if (!name) return {};
    const request = get(at`/v1/assumptions/mapping/${name}`).then(({ value, version }) => {
      if (start === request) pinned = `${name}@${version}`;
      return value;
    });
    return request;
  }

  /** A dry run that is due or under way describes an earlier state of the form, so it must not be shown. */
  function dropCheck() {
    clearTimeout(timer);
    latest = status.ariaBusy = null;
  }

  function changed({ target }) {
    dropCheck();
    if (target === saved.element) {
      dropGuesses();
      return restart(loadSaved());
    }
    if (!editor) return check();
    if (editing.contains(target)) unpin();
    if (target === editor.sheet) return restart(withoutGuesses(editor.read(), dropGuesses()));
    if (file.size > LIVE_BYTES) return fill(status, h("p.note", null, UNCHECKED));
    status.ariaBusy = "true";
    timer = setTimeout(check, PAUSE_MS);
  }

  async function store() {
    dropCheck();
    if (!editor) {
      toast(NOT_STORED);
      return check();
    }
    fields.inert = true; // an edit made now could not reach the request
    try {
      // With no currency the service would store EUR, so the file must first be seen to name no other.
      if (terms.currency && !terms.read().currency) {
        const { response: preview } = await send({ dry_run: true });
        if (preview.guesses.some((each) => each.currency)) {
          toast(UNCONFIRMED);
          return void check();
        }
      }
      go(`/${kind}s/${(await send()).response.id}`);
    } catch (error) {
      fill(status, failure(error));
    } finally {
      fields.inert = false;
    }
  }

  async function saveMapping() {
    const name = prompt("Save this mapping under the name", saved.read() ?? "");
    if (!name) return;
    const value = await currentMapping();
    const { version } = await post("/v1/assumptions", { json: { kind: "mapping", name, value } });
    if (JSON.stringify(await currentMapping()) === JSON.stringify(value))
      [pinned, savedNote.hidden] = [`${name}@${version}`, true];
    toast(`Saved as ${name}, version ${version}.`);
  }

  check();
  const buttons = [
    action(`Store ${kind}`, store, "button.primary"),
    file.size > LIVE_BYTES && action("Check", check),
    action("Save mapping", saveMapping),
  ];
  const savedField = saved.element.length > 1 && field("Saved mapping", saved);
  const termsCard = card(null, h("div.fields.narrow", null, terms.fields, savedField), savedNote);
  const fields = h("div.stack", { onchange: changed }, termsCard, guessing, editing, stored.datalists);
  return [
    heading(file.name, { above, about }),
    h(
      "div.split",
      null,
      fields,
      h(
        "aside.card.sticky",
        { "aria-label": "Check" },
        h("h2", null, "Check"),
        status,
        h("div.toolbar", null, buttons),
      ),
    ),
    rows,
  ];
}

function termsEditor(kind, file) {
  const editors = { name: textEditor(file.name.replace(/\.[^.]*$/, "")) };
  if (kind === "portfolio") {
    editors.as_of = dateEditor();
    editors.currency = textEditor(undefined, { placeholder: "EUR", maxlength: 3 }, (text) => text.toUpperCase());
    editors.eur_rate = numberEditor(undefined, "If not in EUR");
  }
  const entries = Object.entries(editors);
  function read() {
    if (editors.as_of?.element.validity.valid === false) throw new Error(BAD_DATE);
    return present(entries.map(([name, editor]) => [name, editor.read()])) ?? {};
  }
  const fields = entries.map(([name, editor]) => field(label(name), editor));
  return { fields, read, currency: editors.currency?.element };
}
