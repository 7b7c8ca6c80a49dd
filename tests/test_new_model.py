"""A model that is declared in one folder gets every service with no other edit. Its figures are worked by hand."""

import io
import json
import os
import subprocess
import sys

import openpyxl
import pytest

from benchmarks.service import environment, service
from tests.support import ROOT

LOANS = [{"id": "a", "ead": 1000, "pd": 0.02, "lgd": 0.5}, {"id": "b", "ead": 4000, "pd": 0.01, "lgd": 0.25}]
BUFFER = 3 * (10 + 10)


@pytest.fixture(scope="module")
def served():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", str(ROOT / "tests" / "new_model"), prepend=os.pathsep)
        with service(workers=0, light_seconds=60) as running:
            yield running


def run(served, model, /, **request):
    response = served.http.post(f"/v1/{model}", json=request)
    assert response.status_code == 201, response.text
    return response.json()


def python(*arguments):
    return subprocess.run([sys.executable, *arguments], env=environment(), capture_output=True, check=True).stdout


def test_it_has_a_route_and_a_page(served):
    finished = run(served, "flat-charge", exposures=LOANS, group_by=["id"])
    assert (finished["result"]["buffer"], finished["result"]["thickness"]) == pytest.approx((BUFFER, 0.012))
    assert [each["buffer"] for each in finished["result"]["groups"]] == pytest.approx([30, 30])
    page = served.http.get(f"/v1/dashboard/runs/{finished['id']}").json()
    assert "1.2%" in page["details"]
    assert "Buffer by name" in page["summary"]


def test_it_has_a_command_and_a_function(served, tmp_path):
    (file := tmp_path / "loans.json").write_text(json.dumps(LOANS))
    printed = python("-m", "tailcap", "run", "flat-charge", file, "--multiple", "6", "--json")
    assert json.loads(printed)["result"]["buffer"] == pytest.approx(2 * BUFFER)
    printed = python("-c", f"from tailcap import models; print(models.flat_charge({LOANS}).result.buffer)")
    assert float(printed) == pytest.approx(BUFFER)


def test_it_can_be_stressed(served):
    scenarios = [{"name": "double", "pd_multiplier": 2}, {"name": "default", "default_largest": 1}]
    request = {"model": "flat-charge", "parameters": {"multiple": 1}, "scenarios": scenarios, "exposures": LOANS}
    double, default = run(served, "stress", **request)["result"]["scenarios"]
    assert (double["value"], double["change"], double["requirement"]) == pytest.approx((40, 20, 40))
    assert (default["defaulted_names"], default["loss"]) == (["b"], pytest.approx(1000))


def test_its_runs_can_be_bridged(served):
    earlier = run(served, "flat-charge", exposures=LOANS)
    later = run(served, "flat-charge", exposures=[LOANS[0] | {"ead": 2000, "pd": 0.04}], multiple=4)
    steps = run(served, "bridge", from_run_id=earlier["id"], to_run_id=later["id"])["result"]["steps"]
    assert steps == pytest.approx(dict.fromkeys(steps, 0) | {"gone": -30, "amount": 30, "pd": 60, "method": 40})


def test_its_workbook_has_its_units(served):
    id = run(served, "flat-charge", exposures=LOANS)["id"]
    workbook = openpyxl.load_workbook(io.BytesIO(served.http.get(f"/v1/runs/{id}/report?format=xlsx").content))
    summary = {name.value: cell.number_format for name, cell in workbook["Summary"].iter_rows()}
    rows = {name.value: cell.number_format for name, cell in zip(*workbook["Rows"][1:2], strict=True)}
    for formats in (summary, rows):
        assert (formats["buffer"], formats["thickness"]) == ("#,##0.00", "0.00##%")


@pytest.mark.system
def test_it_has_a_form(served):
    from tests.web.browser import Visitor, chromium

    stored = run(served, "portfolios", exposures=LOANS)["id"]
    with chromium() as browser:
        visitor = Visitor(browser, served.url)
        visitor.expected_statuses.add(503)  # with no worker it is never ready
        visitor.open("/models")
        visitor.follow("Flat capital charge")
        visitor.field("portfolio_id").select_option(stored)
        visitor.page.get_by_text("More options").first.click()
        visitor.field("multiple").fill("6")
        visitor.press("Run")
        assert visitor.tile("Buffer").inner_text().split() == ["EUR", str(2 * BUFFER)]
        assert visitor.errors == []
