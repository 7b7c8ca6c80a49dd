// The form of a whole request: its fields, its button, and the service's errors beside the fields that they name.

import { fill, h } from "../dom.js";
import { whileBusy } from "../parts/actions.js";
import { fold } from "../parts/layout.js";
import { failure } from "../parts/notices.js";
import { editorFor } from "./editor.js";
import { objectEditor } from "./objects.js";

const INLINE = ["exposures", "records", "currency"]; // a stored portfolio or dataset stands for these
const ON_THE_WHOLE = ["portfolio_id", "as_of", "eur_rate", "group_by", "rating_scale", "lgd_table", "scorecard"];

export function requestForm(operation, start, stored, { button, send, note, edited }) {
  const schema = withStoredSubject(operation);
  const spot = { stored, model: operation.name, path: [] };
  const special = schema.properties.model && schema.properties.parameters ? nestedModel(schema, start, spot) : {};
  const editor = objectEditor(schema, start, spot, { special });
  const read = () => editor.read() ?? {};
  const submit = h("button.primary", { type: "submit" }, button);
  const errors = h("div");
  const json = h("pre", { tabindex: 0 });
  const form = h(
    "form.stack",
    null,
    editor.element,
    stored.datalists,
    errors,
    h("div.toolbar", null, submit, note),
    fold("The request as JSON", json),
  );

  function changed() {
    const request = read();
    json.textContent = JSON.stringify(request, null, 2);
    stored.suggestColumns(
      (operation.subject && stored.upload(operation.subject, request[`${operation.subject}_id`])?.columns) ?? [],
    );
  }
  form.addEventListener("change", changed);
  for (const type of ["input", "change"]) form.addEventListener(type, () => edited?.(read()));
  form.addEventListener("invalid", (event) => unfold(event.target), true);
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    fill(errors);
    markFields(form, []);
    await whileBusy(submit, () => send(read())).catch((error) => {
      markFields(form, error.problem?.errors ?? []);
      fill(errors, failure(error)).scrollIntoView({ block: "nearest" });
    });
  });
  changed();
  return form;
}

function withStoredSubject({ request, subject }) {
  if (!subject) return request;
  return { ...without(request, INLINE), required: [`${subject}_id`, ...(request.required ?? [])] };
}

function without(schema, names) {
  return {
    ...schema,
    properties: Object.fromEntries(Object.entries(schema.properties).filter(([name]) => !names.includes(name))),
  };
}

/** A stress test's `parameters` are those of whichever `model` is chosen. */
function nestedModel(schema, start, spot) {
  const model = editorFor(schema.properties.model, start.model, { ...spot, path: ["model"], required: true });
  const element = h("div");
  let inner;
  function show(given) {
    const request = spot.stored.models.find((each) => each.name === model.read())?.request;
    inner =
      request && objectEditor(without(request, [...INLINE, ...ON_THE_WHOLE]), given, { ...spot, path: ["parameters"] });
    fill(element, inner?.element ?? h("span.note", null, "Choose a model first."));
  }
  model.element.addEventListener("change", () => show());
  show(start.parameters);
  return { model, parameters: { element, read: () => inner?.read() } };
}

function markFields(form, problems) {
  const paths = problems.flatMap(({ parameter }) => parameter?.replace(/\.\d+|\[\d+\]/g, "") ?? []);
  for (const field of form.querySelectorAll(".field")) {
    if (field.classList.toggle("invalid", paths.includes(field.dataset.path))) unfold(field);
  }
}

function unfold(element) {
  for (let box = element.closest("details"); box; box = box.parentElement.closest("details")) box.open = true;
}
