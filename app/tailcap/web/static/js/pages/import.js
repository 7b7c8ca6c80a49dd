// From a dropped file to a stored portfolio or dataset: preview, mapping, and a dry run after each change.

import { at, get, post } from "../api.js";
import { fill, h } from "../dom.js";
import { field } from "../forms/objects.js";
import { choiceEditor, dateEditor, numberEditor, textEditor } from "../forms/scalars.js";
import { storedChoices } from "../forms/stored.js";
import { present } from "../forms/values.js";
import { mappingEditor } from "../mapping/editor.js";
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
const BAD_DATE = "The reporting date must be a whole, valid date with a year of four digits.";

export async function importPage({ signal }, kind) {
  const file = takeFile();
  const above = [link(`/${kind}s`), label(`${kind}s`)];
  if (!file) return [heading(`New ${kind}`, { above }), dropzone(kind)];
  const stored = await storedChoices();
  const terms = termsEditor(kind, file);
  const saved = choiceEditor(stored.names("mapping"), undefined, { blank: "None" });
  const [about, editing, status, rows] = [h("span"), h("div.stack"), h("div.stack", null, loading()), h("div.stack")];
  // `chosen` is the saved mapping, or a promise of it. It is in force until a dry run has made an editor from it.
  let chosen = {};
  let editor, headers, latest, timer;
  const currentMapping = async () => (editor ? editor.read() : chosen);

  function send(mapping, query) {
    const body = new FormData();
    body.append("mapping", JSON.stringify(mapping));
    body.append("file", file);
    return post(`/v1/${kind}s`, { query: { ...terms.read(), ...query }, body, signal });
  }

  async function dryRun() {
    const mapping = await currentMapping();
    return { mapping, currency: terms.read().currency ?? "EUR", preview: await send(mapping, { dry_run: true }) };
  }

  /** The editor starts anew, from the service's suggestion, whenever the headers are others than it was made for. */
  async function check() {
    const asked = (latest = {});
    status.ariaBusy = "true";
    const { mapping, currency, preview, error } = await dryRun().catch((error) => ({ error }));
    if (asked !== latest || signal.aborted) return;
    const found = JSON.stringify(preview?.columns.map(({ header }) => header));
    if (preview && (!editor || (found !== headers && found !== "[]"))) {
      const start = { ...mapping, ...preview.suggested_mapping };
      [headers, editor] = [found, mappingEditor(kind, preview, start, stored)];
      fill(editing, editor.element);
      if (JSON.stringify(editor.read()) !== JSON.stringify(mapping)) return check();
    }
    status.ariaBusy = null;
    if (error) return fill(status, failure(error));
    editor.follow(preview);
    fill(about, dotted(...formatOf(preview)));
    fill(status, verdict(preview, currency));
    fill(rows, firstRows(preview, asUploaded(kind === "portfolio" ? stored.dictionary : new Map())));
  }

  /** A dry run that is due or under way describes an earlier state of the form, so it must not be shown. */
  function dropCheck() {
    clearTimeout(timer);
    latest = status.ariaBusy = null;
  }

  function changed({ target }) {
    dropCheck();
    if (target === saved.element) {
      chosen = saved.read() ? get(at`/v1/assumptions/mapping/${saved.read()}`).then(({ value }) => value) : {};
      editor = undefined;
      fill(editing);
    }
    if (!editor) return check();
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
      go(`/${kind}s/${(await send(editor.read())).id}`);
    } catch (error) {
      fields.inert = false;
      fill(status, failure(error));
    }
  }

  async function saveMapping() {
    const name = prompt("Save this mapping under the name", saved.read() ?? "");
    if (!name) return;
    const value = await currentMapping();
    const { version } = await post("/v1/assumptions", { json: { kind: "mapping", name, value } });
    toast(`Saved as ${name}, version ${version}.`);
  }

  check();
  const buttons = [
    action(`Store ${kind}`, store, "button.primary"),
    file.size > LIVE_BYTES && action("Check", check),
    action("Save mapping", saveMapping),
  ];
  const savedField = saved.element.length > 1 && field("Saved mapping", saved);
  const termsCard = card(null, h("div.fields.narrow", null, terms.fields, savedField));
  const fields = h("div.stack", { onchange: changed }, termsCard, editing, stored.datalists);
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
  return { fields: entries.map(([name, editor]) => field(label(name), editor)), read };
}
