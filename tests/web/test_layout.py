"""What the charts and tables hold, without a browser."""

import base64
import hashlib
import html
import json
import math
import re
from xml.etree import ElementTree

import pytest

from tailcap.catalogue import QUERIES
from tailcap.core.schema import Schema
from tailcap.core.units import Money, Proportion
from tailcap.web import formats
from tailcap.web.outline import outline
from tests.api_support import IRB, LOAN, first_error

HOSTILE = '"><script>alert(1)</script>'


@pytest.fixture
def database_url(tmp_path):
    return f"sqlite:///{tmp_path}/tailcap.db"


@pytest.fixture
def api(start_api):
    return start_api(light_seconds=60)


def charts(api, model, **request):
    run = api.post_ok(f"/v1/{model}", json=request)
    assert api.get(f"/v1/runs/{run['id']}/report").status_code == 200
    page = api.read(f"/v1/dashboard/runs/{run['id']}")["summary"]
    found = [json.loads(html.unescape(each)) for each in re.findall(r'data-chart="([^"]*)"', page)]
    return run, {chart["title"]: chart for chart in found}


def test_few_losses_are_drawn_one_by_one(api):
    """With no volatility the defaults of one loan are Poisson."""
    _, drawn = charts(
        api, "creditriskplus", exposures=[{"ead": 100, "pd": 0.2, "lgd": 1, "pd_volatility": 0}], loss_unit=100
    )
    body, tail = drawn["Loss distribution"]["series"][0], drawn["The tail"]["series"][0]
    poisson = [math.exp(-0.2) * 0.2**count / math.factorial(count) for count in range(4)]
    assert (body["x"], body["y"]) == ([0, 100, 200, 300], pytest.approx(poisson))
    assert tail["y"][:4] == pytest.approx([1 - sum(poisson[: count + 1]) for count in range(4)])


def test_a_fine_grid_is_drawn_as_smooth_bands_that_keep_its_mass_and_mean(api):
    loans = [{"ead": 1 + at % 3, "pd": 0.2, "lgd": 1, "pd_volatility": 0.05} for at in range(500)]
    run, drawn = charts(api, "creditriskplus", exposures=loans, loss_unit=1)
    body = drawn["Loss distribution"]["series"][0]
    peak = body["y"].index(max(body["y"]))
    assert body["y"] == [*sorted(body["y"][:peak]), *sorted(body["y"][peak:], reverse=True)]
    assert sum(body["y"]) == pytest.approx(1, abs=3e-4)
    mean = sum(loss * mass for loss, mass in zip(body["x"], body["y"], strict=True))
    assert mean == pytest.approx(run["result"]["expected_loss"], rel=1e-3)


@pytest.mark.parametrize("model", ["creditriskplus", "creditmetrics"])
@pytest.mark.parametrize("loan", [{"pd": 0}, {"pd": 1e-9}, {"pd": 0.9999999}, {"ead": 0}, {"defaulted": True, "pd": 1}])
def test_a_portfolio_with_hardly_any_risk_still_has_its_page(api, model, loan):
    _, drawn = charts(api, model, exposures=[{"ead": 100, "pd": 0.01, "lgd": 0.5} | loan])
    assert drawn["Expected loss by name"]["labels"] == ["1"]


def test_names_are_groups_of_obligors_and_pd_bands_include_their_lower_bound(api):
    loans = [LOAN | {"group_id": "G", "pd": 0.0075}, LOAN | {"group_id": "G", "pd": 0.0074}, LOAN | {"pd": 0.1}]
    run, drawn = charts(api, "irb", regime="basel2", exposures=loans)
    first, second, third = (row["rwa"] for row in run["rows"])
    bands, names = drawn["RWA by PD band"], drawn["RWA by name"]
    assert bands["labels"] == ["0.5% to under 0.75%", "0.75% to under 2.5%", "10% to under 100%"]
    assert bands["series"][0]["values"] == pytest.approx([second, first, third])
    assert dict(zip(names["labels"], names["series"][0]["values"], strict=True)) == pytest.approx(
        {"G": first + second, "3": third}
    )


def test_the_report_needs_nothing_else_and_users_text_stays_text(api):
    portfolio = api.post_ok(
        "/v1/portfolios", json={"name": HOSTILE, "exposures": [LOAN | {"id": HOSTILE, HOSTILE: HOSTILE}]}
    )
    run = api.post_ok("/v1/irb", json={"regime": "basel2", "portfolio_id": portfolio["id"], "group_by": [HOSTILE]})
    report = api.get(f"/v1/runs/{run['id']}/report")
    assert report.headers["content-type"].startswith("text/html")
    assert "978,558" in report.text and HOSTILE in html.unescape(report.text)
    assert not re.search(r'<script|\bsrc=|href="(?!data:)|url\(|@import', report.text)
    digest = hashlib.sha256(re.search("<style>(.*)</style>", report.text, re.DOTALL)[1].encode()).digest()
    assert f"style-src 'sha256-{base64.b64encode(digest).decode()}'" in report.headers["content-security-policy"]
    assert "<script" not in json.dumps(
        [api.read(f"/v1/dashboard/runs/{run['id']}")[part] for part in ("summary", "details", "inputs")]
    )
    chart = ElementTree.fromstring(api.get(f"/v1/runs/{run['id']}/report?format=svg").text)
    assert "978.6k" in "".join(chart.itertext())


def test_a_kept_quote_has_a_report(api):
    quote = api.post_ok("/v1/pricing", 200, json={**QUERIES["pricing"].example, "keep": True})
    assert "What the rate pays for" in api.get(f"/v1/runs/{quote['run_id']}/report").text


def test_an_unfinished_run_has_no_page(start_api):
    api = start_api(light_seconds=0)
    run = api.post_ok("/v1/irb", 202, json=IRB)
    for path in (f"/v1/runs/{run['id']}/report", f"/v1/dashboard/runs/{run['id']}"):
        assert first_error(api.get(path), 409)["code"] == "conflict"


def test_only_the_dashboards_own_files_are_served_and_they_alone_need_no_key(api):
    run = api.post_ok("/v1/irb", json=IRB)
    reader = api.key("rea", "reader")
    api.get("/v1/runs", headers=reader)
    page = api.get("/")
    assert "script-src 'self';" in page.headers["content-security-policy"]
    assert "unsafe" not in page.headers["content-security-policy"]
    assert api.get("/", headers={"If-None-Match": page.headers["etag"]}).status_code == 304
    for name in ("%2e%2e/assets.py", "js", "%00"):
        first_error(api.get(f"/ui/{name}"), 404)
    first_error(api.get(f"/v1/dashboard/runs/{run['id']}"), 401)
    kept = QUERIES["pricing"].example | {"keep": True}
    first_error(api.post("/v1/dashboard/answers/pricing", json=kept, headers=reader), 403)


def test_a_users_key_gets_neither_a_label_nor_a_unit():
    class Figures(Schema):
        tax_rate: Proportion
        totals: dict[str, Money]

    facts, totals = outline("Figures", {"tax_rate": 0.25, "totals": {"flat_rate": 1500}}, Figures)
    assert [(each.label, each.text) for each in (*facts.items, *totals.items)] == [
        ("Tax rate", "25%"),
        ("flat_rate", "1,500"),
    ]


def test_a_long_table_is_cut_and_says_so():
    (table,) = outline("Figures", {"groups": [{"ead": at} for at in range(1234)]}, None)
    assert (len(table.rows), table.note.split(".")[0]) == (200, "The first 200 of 1,234")


def test_figures_are_rounded_to_be_read():
    assert list(map(formats.compact, (999_960, -12_345_678, 9_999.4, 2.5e12, 0))) == [
        "1M",
        "−12.35M",
        "9,999",
        "2.5T",
        "0",
    ]
    assert list(map(formats.percent, (0.9999999, 0.07, 0.00003, 12.5))) == ["99.99999%", "7%", "0.003%", "1,250%"]
