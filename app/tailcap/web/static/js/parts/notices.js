// Problems and warnings, as the API reports them.

import { fill, h, prose } from "../dom.js";
import { counted } from "../format.js";
import { refresh } from "../router.js";
import { loading } from "./layout.js";

const EXAMPLES = 5;

export function failure(error) {
  const { errors = [{ message: error.message }], error_count: count, request_id: id, status } = error.problem ?? {};
  const box = problems(errors, count);
  if (status === 401) box.append(h("button", { type: "button", onclick: refresh }, "Sign in"));
  if (status >= 500 && id) box.append(h("p.note", null, `Request ${id}`));
  return box;
}

/** A cause that many rows share is told once, with a few of them. */
export function problems(all, count = all.length) {
  const causes = Map.groupBy(all, (each) => JSON.stringify([each.message, each.column, each.parameter]));
  return h(
    "div.notice.bad",
    { role: "alert" },
    count > 1 && h("strong", null, counted(count, "problem")),
    h("ul", null, [...causes.values()].map(cause)),
  );
}

export function warnings(all) {
  const item = ({ severity, message, count, ids, rows }) => {
    const examples = ids?.length ? ids.join(", ") : `line ${rows?.join(", ")}`;
    const mark = severity === "high" && h("strong", null, "Check: ");
    return h("li", null, mark, message, count > 0 && h("span.note", null, `${counted(count, "row")}, such as ${examples}`));
  };
  const title = h("strong", null, counted(all.length, "warning"));
  return all.length > 0 && h("div.notice.warn", null, title, h("ul", null, all.map(item)));
}

/** A box that shows `content` once it has come, or why it has not. */
export function awaited(content) {
  const box = h("div.stack", null, loading());
  content.catch(failure).then((shown) => fill(box, shown));
  return box;
}

function cause(rows) {
  const { message, remedy, column, parameter } = rows[0];
  const examples = rows.slice(0, EXAMPLES).map(example).filter(Boolean).join("; ");
  return h(
    "li",
    null,
    (column ?? parameter) && [h("code", null, column ?? parameter), " "],
    message,
    remedy && [" ", prose(remedy)],
    examples && h("span.note", null, examples, rows.length > EXAMPLES && "; and more"),
  );
}

function example({ row, id, value }) {
  const where = [row != null && `row ${row}`, id != null && `(${id})`].filter(Boolean).join(" ");
  return [where, value != null && `“${value}”`].filter(Boolean).join(": ");
}
