"""Signing in, empty and broken pages, progress, and a run of a million rows."""

import io
import subprocess
import sys

import polars as pl
import pytest
from playwright.sync_api import expect

from benchmarks.service import environment, service
from tailcap.api.errors import MEDIA_TYPE
from tests.api_support import CSV, IRB
from tests.web.browser import NARROW

pytestmark = pytest.mark.system


def test_a_new_service_is_empty_and_once_it_has_a_key_everything_needs_it(visit):
    with service(workers=0) as own:
        user = visit(own.url, viewport=NARROW)
        user.expected_statuses.update((401, 503))  # with no worker it is never ready
        user.open()
        user.sees("No portfolio yet")
        user.open("/models/irb")
        user.sees("there is none yet")
        command = [sys.executable, "-m", "tailcap", "keys", "create", "ana", "--role", "analyst"]
        key = subprocess.check_output(command, cwd=own.folder, env=environment(), text=True).strip()
        own.process.wait_for(lambda: own.http.get("/v1/runs").status_code == 401)
        user.open("/portfolios")
        for typed, then in (("wrong", "does not know this key"), (key, "Drop a portfolio file")):
            user.page.get_by_label("API key").fill(typed)
            user.page.keyboard.press("Enter")
            user.sees(then)
        user.drop("two.csv", CSV)
        user.sees("Ready to store")
        assert user.fits()
        user.press("Store portfolio")
        user.follow("Basel IRB")
        user.field("regime").select_option("basel2")
        user.press("Run")
        user.chart("RWA by class")
        assert user.download("Rows as CSV", "Download")[1].splitlines()[1].startswith(b"007,")
        assert user.fits()
        assert key not in user.page.url
        user.press("Sign out")
        expect(user.page.get_by_role("heading", name="Sign in")).to_be_visible()


def test_a_wrong_link_and_a_lost_service_are_explained(user):
    user.expected_statuses.add(404)
    user.open("/runs/run_0")
    user.sees("There is no such run.")
    user.open("/nowhere")
    user.sees("No such page")
    user.expected_statuses.add(502)
    user.page.route("**/v1/runs?*", lambda route: route.fulfill(status=502, body="<h1>Bad gateway</h1>"))
    user.open("/runs")
    user.sees("The response was HTTP 502.")
    user.page.unroute("**/v1/runs?*")
    user.press("Try again")
    expect(user.page.get_by_role("heading", name="Runs", exact=True)).to_be_visible()


def test_a_notice_stays_while_the_kernels_compile(user):
    user.expected_statuses.add(503)
    problem = {"status": 503, "errors": [{"code": "warming", "message": "Compiling."}]}
    user.page.route("**/ready", lambda route: route.fulfill(status=503, json=problem, content_type=MEDIA_TYPE))
    user.open("/runs")
    notice = user.page.get_by_role("status").filter(has_text="compiling its simulations")
    expect(notice).to_be_visible()
    expect(user.page.get_by_role("heading", name="Runs", exact=True)).to_be_visible()
    user.page.unroute("**/ready")
    expect(notice).to_have_count(0)


def test_a_run_says_what_it_waits_for(user, calculate):
    run = calculate("irb", **IRB) | {"status": "running", "waiting_for": "The Dask cluster has no workers."}
    user.page.route(f"**/v1/runs/{run['id']}", lambda route: route.fulfill(json=run))
    user.open(f"/runs/{run['id']}")
    user.sees("The Dask cluster has no workers.")
    run["waiting_for"] = None
    expect(user.page.get_by_text("The Dask cluster")).to_have_count(0)


def test_a_long_run_shows_its_progress_and_is_cancelled(user, http, sample):
    user.open(f"/models/creditmetrics?portfolio={sample}")
    user.field("scenarios").fill("10m")
    user.press("Run")
    user.sees("Running:")
    user.press("Cancel the run")
    user.sees("This run was cancelled")
    assert http.get(f"/v1/runs/{user.run_id()}").json()["status"] == "cancelled"


def test_a_million_rows_reach_the_browser_only_as_sums_and_pages(user, http, calculate):
    row, file = pl.int_range(1_000_000), io.BytesIO()
    pl.select(
        id=row.cast(pl.String),
        ead=1000.0 + row,
        pd=0.001 + row % 97 / 1000,
        lgd=0.45,
        exposure_class=pl.lit("retail_other"),
        sector=(row % 20).cast(pl.String),
    ).write_parquet(file)
    portfolio = http.post("/v1/portfolios", content=file.getvalue()).raise_for_status().json()
    run = calculate("irb", portfolio_id=portfolio["id"], regime="basel3")
    responses = []
    user.page.on("response", lambda response: "/v1/" in response.url and responses.append(response))
    user.open(f"/runs/{run['id']}")
    assert sum(user.plotted("RWA by PD band")[0]["x"]) == pytest.approx(run["result"]["rwa"], rel=1e-12)
    user.sees("The largest 12 of 1,000,000.")
    user.tab("Rows")
    user.press("Next")
    user.sees("26–50 of 1,000,000")
    user.press("EAD")
    user.press("999999")
    expect(user.page.get_by_role("dialog")).to_contain_text("1,000,999")
    assert sum(len(response.body()) for response in responses) < 300_000
    assert user.page.locator("*").count() < 5000
    assert len(http.get(f"/v1/runs/{run['id']}/report").content) < 100_000
    for path in (f"/v1/runs/{run['id']}", f"/v1/portfolios/{portfolio['id']}"):
        http.delete(path).raise_for_status()
