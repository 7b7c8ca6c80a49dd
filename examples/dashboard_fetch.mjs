// What a dashboard fetches for a loss chart: figures, groups, a binned distribution and the largest rows.
// The size of the portfolio plays no part in what comes back.
//
//   node examples/dashboard_fetch.mjs http://127.0.0.1:8000
//
// In a browser the same code needs the page's origin in TAILCAP_CORS_ORIGINS.

const [url] = process.argv.slice(2);
const key = process.env.TAILCAP_KEY;

async function call(path, body) {
  const response = await fetch(url + path, {
    method: body ? "POST" : "GET",
    body: body && JSON.stringify(body),
    headers: { "Content-Type": "application/json", Prefer: "wait=10", ...(key && { Authorization: `Bearer ${key}` }) },
  });
  const json = await response.json();
  if (!response.ok) throw new Error(json.detail);
  return json;
}

const [portfolio] = (await call("/v1/portfolios?name=sample&limit=1")).items;
let run = await call("/v1/creditriskplus", { portfolio_id: portfolio.id, contributions: 0.999, group_by: ["sector"] });
while (["queued", "running"].includes(run.status)) run = await call(`/v1/runs/${run.id}`);
if (run.status !== "succeeded") throw new Error(run.error?.detail ?? run.status);

const distribution = await call(`/v1/runs/${run.id}/distribution?points=200`);
const largest = await call(`/v1/runs/${run.id}/rows?sort=-es_contribution&limit=5`);

const chart = {
  currency: run.currency,
  measures: run.result.measures,
  sectors: Object.fromEntries(run.result.groups.map((group) => [group.key.sector, group.es_contribution])),
  largest: largest.items.map((row) => [row.id, row.es_contribution]),
  points: distribution.loss.length,
};
console.log(JSON.stringify(chart, null, 1));
