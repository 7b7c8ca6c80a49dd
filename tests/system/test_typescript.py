"""The live OpenAPI document gives working TypeScript types under the defaults of openapi-typescript."""

import json
import re
import shutil
import subprocess

import polars as pl
import pytest

from benchmarks.service import service
from tests.support import ROOT, SAMPLE

pytestmark = pytest.mark.system
HEADER = """
import createClient from "openapi-fetch";
import type { components, paths } from "./tailcap.js";
const client = createClient<paths>();
type Schemas = components["schemas"];
"""
USAGE = """
const params = { path: { id: "run" } };
for (const { data: run } of [
  await client.GET("/v1/runs/{id}", { params }),
  await client.POST("/v1/runs/{id}/cancel", { params }),
  await client.POST("/v1/runs/{id}/lock", { params, body: { note: "Q4" } }),
  await client.POST("/v1/runs/{id}/rerun", { params, body: { regime: "crr3" } }),
]) {
  if (run?.model === "basel") [run.result?.rwa, run.rows?.[0].rwa] satisfies (number | null | undefined)[];
  if (run?.model === "pricing") run.result?.capital satisfies number | undefined;
  if (run?.model === "creditmetrics") run.parameters.confidence satisfies number[] | undefined;
  // @ts-expect-error: only some models have it
  run?.result?.rwa;
}
const exposures = [{ ead: 1, sector_weights: { Energy: 1 }, desk: "a" }];
await client.POST("/v1/portfolios", { body: { exposures } });
await client.POST("/v1/datasets", { body: { records: [{ id: 1, rating: "A" }] } });
const { data: own } = await client.POST("/v1/creditriskplus", { body: { exposures } });
own?.model satisfies "creditriskplus" | undefined;
// @ts-expect-error: `regime` is required
await client.POST("/v1/irb", { body: { exposures } });
// @ts-expect-error: there is no such regime
await client.POST("/v1/irb", { body: { exposures, regime: "basel9" } });

declare const schemas: Schemas;
schemas.CcfResult.ccf_interval satisfies [number, number] | null;
schemas.SurvivalResult.survival_interval satisfies ([number, number] | null)[];
schemas.RunRowPage.items[0].ead satisfies number | null | undefined;
schemas.RunSummary.labels satisfies object[];
schemas.TransitionMatrixOutput satisfies Schemas["TransitionMatrix"];
"""


def run(folder, *command):
    finished = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert finished.returncode == 0, finished.stdout + finished.stderr
    return finished.stdout


@pytest.fixture(scope="module")
def running():
    with service(light_seconds=1e6, workers=0) as started:
        yield started


@pytest.fixture(scope="module")
def project(running, tmp_path_factory):
    """A copy of the example, built by the commands at the top of its source."""
    folder = tmp_path_factory.mktemp("typescript")
    for name in ("package.json", "cro_page.ts"):
        shutil.copy(ROOT / "examples" / "typescript" / name, folder)
    run(folder, "npm", "install", "--ignore-scripts", "--no-audit", "--no-fund", "--prefer-offline")
    run(folder, "npm", "run", "types", "--", f"{running.url}/openapi.json")
    run(folder, "npm", "run", "build")
    return folder


def example_calls(document):
    """Yield a call of each route that takes JSON, with its example."""
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            if "example" in (body := operation.get("requestBody", {}).get("content", {}).get("application/json", {})):
                in_path = [each for each in operation["parameters"] if each["in"] == "path"]
                values = {each["name"]: 1 if each["schema"]["type"] == "integer" else "a" for each in in_path}
                options = {"body": body["example"]} | ({"params": {"path": values}} if values else {})
                yield f'await client.{method.upper()}("{path}", {json.dumps(options)});'


def test_every_documented_request_compiles_and_responses_are_typed(running, project):
    calls = list(example_calls(running.http.get("/openapi.json").json()))
    assert len(calls) > 30
    (project / "requests.ts").write_text("\n".join([HEADER, *calls, USAGE]))
    options = ("--strict", "--noEmit", "--module", "nodenext", "--target", "es2022")
    run(project, "node_modules/.bin/tsc", *options, "requests.ts")


def test_no_schema_becomes_an_empty_or_unknown_type(project):
    schemas = (project / "tailcap.d.ts").read_text().partition("export interface components")[2]
    vague = re.findall(r"^ +(.*(?:: unknown|unknown\[\]|Record<string, never>).*)", schemas, re.MULTILINE)
    assert set(vague) == {"JsonValue: unknown;", "[name: string]: unknown;", "[key: string]: unknown;"}
    assert vague.count("[key: string]: unknown;") == 1  # a rerun takes any field; `name` is for headers


def add_version(http, table, as_of):
    """Label a Basel run and a CreditRisk+ run of a table, and return them."""

    def post(path, **options):
        return http.post(path, **options).raise_for_status().json()

    portfolio = {"portfolio_id": post(f"/v1/portfolios?as_of={as_of}", content=table.write_csv())["id"]}
    basel = post("/v1/basel", json=portfolio | {"regime": "crr", "group_by": ["sector"]})
    loss = post("/v1/creditriskplus", json=portfolio | {"contributions": 0.999})
    post("/v1/labels/official", json={"run_ids": [basel["id"], loss["id"]]})
    return basel, loss


def test_the_page_takes_three_requests_and_agrees_with_the_runs(running, project):
    table = pl.read_csv(SAMPLE).head(200).with_columns(group_id=pl.format("G{}", pl.int_range(pl.len()) % 30))
    table = table.with_columns(pl.col("group_id").first().over("obligor_id"))
    basel, loss = add_version(running.http, table, "2026-12-31")
    earlier, _ = add_version(running.http, table.head(150), "2026-09-30")

    def logged_routes():
        """Return the routes in the log, once it has every request so far."""
        id = running.http.get("/v1/runs").headers["x-request-id"]
        running.process.wait_for(lambda: any(each["request_id"] == id for each in running.process.events("request")))
        return [each["route"] for each in running.process.events("request") if each["route"] != "/v1/runs"]

    before = logged_routes()
    page = json.loads(run(project, "node", "dist/cro_page.js", running.url))
    assert logged_routes()[len(before) :] == ["/v1/labels/{name}/history", "/v1/summary", "/v1/summary"]

    assert (page["as_of"], page["figures"]["basel"]["rwa"]) == ("2026-12-31", basel["result"]["rwa"])
    assert [each["figures"]["basel"]["rwa"] for each in page["trend"]] == [
        each["result"]["rwa"] for each in (earlier, basel)
    ]
    sectors = {each["key"]["sector"]: each["figures"] for each in page["sectors"]["items"]}
    assert {name: each["basel"]["rwa"] for name, each in sectors.items()} == pytest.approx(
        {each["key"]["sector"]: each["rwa"] for each in basel["result"]["groups"]}
    )
    assert sum(each["creditriskplus"]["es"] for each in sectors.values()) == pytest.approx(
        next(each["es"] for each in loss["result"]["measures"] if each["confidence"] == 0.999)
    )
    by_group = table.select("group_id", ead=pl.Series([row["ead"] for row in basel["rows"]])).group_by("group_id").sum()
    largest = {each["key"]["group_id"]: each["figures"]["basel"]["ead"] for each in page["largest_groups"]["items"]}
    assert largest == pytest.approx(dict(by_group.top_k(20, by="ead").iter_rows()))
