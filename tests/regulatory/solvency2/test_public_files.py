"""Real holdings, against the formulas worked on the files' own columns."""

import json
import math

import polars as pl
from pytest import approx

from tailcap.core.sources import MemorySources
from tailcap.regulatory.solvency2.outputs.returns import TEMPLATES
from tests.ingest.uploads import upload
from tests.regulatory.solvency2.helpers import flat
from tests.support import PUBLIC_DATA, needs_public_data, run

pytestmark = needs_public_data


def solved(file, mapping, terms, **parameters):
    mapping = json.loads((PUBLIC_DATA.parent / "samples" / f"{mapping}.mapping.json").read_text())
    portfolio = upload(PUBLIC_DATA / file, mapping, **terms).portfolio
    sources = MemorySources(portfolios={"p": portfolio})
    return portfolio.table, run("solvency2", {"portfolio_id": "p", "regime": "2015", **parameters}, sources)


def test_a_lenders_portfolio_needs_only_the_regime():
    _, finished = solved("lendingclub-2015-12.csv", "lendingclub", {})
    assert finished.result_json["modules"] == ["spread", "concentration"]
    assert finished.result_json["scr"] == finished.result_json["spread"] == approx(15_552_200 * 0.03 * 2)


def test_a_bond_fund_gives_a_market_scr_and_s2601():
    terms = {"currency": "USD", "as_of": "2025-12-31"}
    table, finished = solved("ishares-lqd-earlier.csv", "ishares", terms, risk_free_curves={"USD": flat(0.04)})
    result, assets = finished.result_json, 30_771_061_907.52

    def bbb(duration):
        slopes = {0: 0.025, 5: 0.015, 10: 0.01, 15: 0.01}
        within = sum(slope * min(max(max(duration, 1) - edge, 0), 5) for edge, slope in slopes.items())
        return within + 0.005 * max(duration - 20, 0)

    spread = sum(value * bbb(duration) for value, duration in table.select("market_value", "duration").rows())
    names = table.group_by("obligor_id").agg(pl.sum("market_value"))["market_value"]
    concentration = math.hypot(*(0.27 * max(value - 0.015 * assets, 0) for value in names))
    assert (result["spread"], result["concentration"]) == approx((spread, concentration))
    # Rates of 4% rise by 1 to 2.8 points, and convexity takes a little off the loss.
    sensitivity = (table["market_value"] * table["duration"]).sum()
    assert 0.01 * sensitivity < result["interest"] < 0.02 * sensitivity
    assert result["scr"] == result["market"] == approx(math.hypot(spread, concentration, result["interest"]))
    (sheet,) = TEMPLATES[1].fill(finished, None)
    cells = {row.code: row.cells for row in sheet.rows}
    assert (cells["R0412"]["C0020"], cells["R0412"]["C0040"]) == approx((assets, assets - spread))
    assert (cells["R0120"]["C0080"], cells["R0800"]["C0080"]) == approx((result["interest"], result["market"]))
