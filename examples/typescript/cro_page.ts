// Fetches a chief risk officer's page of the label `official` in three requests, and prints it as JSON.
// The label must hold a `basel` run.
//
//   npm install
//   npm run types -- http://127.0.0.1:8000/openapi.json
//   npm run build
//   node dist/cro_page.js http://127.0.0.1:8000 [key]

import createClient from "openapi-fetch";
import type { components, paths } from "./tailcap.js";

type Problem = components["schemas"]["ProblemDocument"];

const [baseUrl, key = process.env.TAILCAP_KEY] = process.argv.slice(2);
const client = createClient<paths>({ baseUrl, headers: key ? { Authorization: `Bearer ${key}` } : {} });

function unwrap<T>({ data, error }: { data?: T; error?: Problem }): T {
  if (data === undefined) throw new Error(error?.detail ?? "The response has no body.");
  return data;
}

// The history is oldest first, so its last version has the latest figures.
const history = unwrap(await client.GET("/v1/labels/{name}/history", { params: { path: { name: "official" } } }));
const latest = history.items.at(-1);
if (!latest) throw new Error("The label has no current version.");

// With ids in place of `@official`, the page stays consistent if the label moves between two requests.
const runs = Object.values(latest.runs);

async function summarise(column: string, sort: string, limit?: number) {
  const query = { runs, group_by: [column], sort, limit };
  const summary = unwrap(await client.GET("/v1/summary", { params: { query } }));
  // The route can also return a file or a task, if the request asks for one.
  if (typeof summary === "string" || !("items" in summary)) throw new Error("The response is not a summary.");
  const { items, other, unallocated, warnings } = summary;
  return { items, other, unallocated, warnings };
}

const [sectors, largestGroups] = await Promise.all([
  summarise("sector", "-basel.rwa"),
  summarise("group_id", "-basel.ead", 20),
]);

const page = {
  as_of: latest.as_of,
  currency: latest.currency,
  figures: latest.figures,
  confidence: latest.confidence,
  trend: history.items.map(({ as_of, currency, figures }) => ({ as_of, currency, figures })),
  sectors,
  largest_groups: largestGroups,
};
console.log(JSON.stringify(page, null, 1));
