// What the service offers, read from its OpenAPI document and its column dictionary.

import { get, once } from "./api.js";

const RUN_QUERY = "/v1/runs/{id}/";
const NOT_MODELS = new Set(["Portfolios", "Datasets", "Assumptions", "Runs", "Labels", "Origination", "Webhooks"]);

export const columnDictionary = once(async () => {
  const { items } = await get("/v1/columns");
  return new Map(items.map((column) => [column.name, column]));
});

export const catalogue = once(async () => {
  const { paths, components } = await get("/openapi.json");
  for (const { properties = {} } of Object.values(components.schemas))
    Object.values(properties).forEach(restoreDefault);
  const resolve = ({ $ref, ...own }) => {
    const name = $ref?.split("/").at(-1);
    return $ref ? { ...components.schemas[name], ...own, name } : own;
  };
  const offered = Object.entries(paths)
    .filter(([, { post }]) => post?.requestBody && !NOT_MODELS.has(post.tags[0]))
    .map(([path, { post }]) => operation(path, post, resolve));
  return {
    resolve,
    schema: (name) => resolve({ $ref: name }),
    models: offered.filter((each) => !each.isAboutRun),
    runQueries: offered.filter((each) => each.isAboutRun),
  };
});

/** Moves a field's default back from `x-default` and out of its description, since a form shows it in the input. */
function restoreDefault(field) {
  if (!("x-default" in field)) return;
  field.default = field["x-default"];
  const description = field.description?.replace(/(^|\n\n)Default: `.*`\.$/, "");
  if (description) field.description = description;
  else delete field.description;
}

function operation(path, post, resolve) {
  const { schema, example } = post.requestBody.content["application/json"];
  const request = resolve(schema);
  const run = post.responses[201] && resolve(post.responses[201].content["application/json"].schema);
  const isAboutRun = path.startsWith(RUN_QUERY);
  return {
    name: path.slice((isAboutRun ? RUN_QUERY : "/v1/").length),
    group: post.tags[0],
    summary: post.summary.replace(/\.$/, ""),
    description: post.description,
    request,
    example,
    isAboutRun,
    makesRun: Boolean(run),
    subject: ["portfolio", "dataset"].find((kind) => run && `${kind}_id` in request.properties),
    resultFields: Object.keys((run && resolve(run.properties.result.anyOf[0]).properties) ?? {}),
  };
}
