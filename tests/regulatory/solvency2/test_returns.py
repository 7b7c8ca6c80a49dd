"""The templates, against the result, the rows, and the sums that the layouts imply."""

import pytest
from pytest import approx

from tailcap.regulatory.solvency2.outputs.returns import TEMPLATES
from tests.regulatory.solvency2.helpers import BUSINESS, CURVES, PORTFOLIO, solve
from tests.support import problems_of

BY_NAME = {template.name: template for template in TEMPLATES}
FUNDS = {"funds": {"office": {"exposures": PORTFOLIO[:8]}}}
NET = {"net_charges": {"market": 100, "counterparty_default": 5}}


def fill_template(name, finished):
    return {row.code: row.cells for sheet in BY_NAME[name].fill(finished, None) for row in sheet.rows}


@pytest.fixture(scope="module")
def whole():
    return solve(*PORTFOLIO, risk_free_curves=CURVES, **BUSINESS)


@pytest.mark.parametrize("template", TEMPLATES, ids=BY_NAME)
@pytest.mark.parametrize("parameters", [{}, {"regime": "2027"} | FUNDS])
def test_with_holdings_alone_every_number_is_the_sum_of_its_rows(template, parameters):
    finished = solve(*PORTFOLIO, risk_free_curves=CURVES, **parameters)
    cells = [(s.name, r.code, c, v) for s in template.fill(finished, None) for r in s.rows for c, v in r.cells.items()]
    for *place, value in cells:
        rows = template.cell_rows(finished, None, *place)
        assert rows["id"].null_count() == 0, place
        assert isinstance(value, str) or rows["amount"].sum() == approx(value, abs=1e-9), place
    assert len(cells) > 20


def test_what_is_on_no_holding_is_a_row_of_its_own(whole):
    rows = BY_NAME["S.25.01"].cell_rows(whole, None, "S.25.01.01.02", "R0220", "C0100")
    assert rows.drop_nulls("id")["amount"].sum() == approx(whole.result_json["holdings_scr"])
    assert rows["amount"].sum() == approx(whole.result_json["scr"])
    assert (
        problems_of(BY_NAME["S.25.01"].cell_rows, whole, None, "S.25.01.01.02", "R9999", "C0100")[0].code == "not_found"
    )


def test_s2501_adds_up_to_the_result(whole):
    cells, result = fill_template("S.25.01", whole), whole.result_json
    for column, bscr in (("C0030", result["net_bscr"]), ("C0040", result["bscr"])):
        assert cells["R0100"][column] == bscr == approx(sum(cells[f"R00{at}0"][column] for at in range(1, 8)))
    assert [cells[f"R00{at}0"]["C0040"] for at in range(1, 6)] == [
        result["market"],
        result["counterparty_default"],
        300,
        50,
        200,
    ]
    assert (cells["R0030"]["C0030"], cells["R0070"]["C0040"]) == (250, 8)
    value = {code: row.get("C0100") for code, row in cells.items()}
    assert (value["R0130"], value["R0150"], value["R0210"], value["R0220"]) == (40, -60, 5, result["scr"])
    assert value["R0200"] == approx(result["bscr"] + 40 + value["R0140"] - 60)


def test_s2601_has_the_values_before_and_after_each_shock(whole):
    cells, result = fill_template("S.26.01", whole), whole.result_json
    gross = {code: row.get("C0080") for code, row in cells.items()}
    modules = {"R0100": "interest", "R0200": "equity", "R0300": "property", "R0400": "spread"}
    modules |= {"R0500": "concentration", "R0600": "currency"}
    assert [gross[code] for code in modules] == [result[name] for name in modules.values()]
    assert gross["R0800"] == result["market"] == approx(sum(gross[code] for code in (*modules, "R0700")))
    assert gross["R0400"] == approx(gross["R0410"] + gross["R0420"] + gross["R0450"])
    assert gross["R0410"] == approx(gross["R0412"] + gross["R0413"] + gross["R0414"])
    assert (gross["R0100"], gross["R0600"]) == approx((gross["R0110"], gross["R0610"] + gross["R0620"]))
    assert (cells["R0300"]["C0020"], cells["R0300"]["C0040"]) == (450, 337.5)
    assert cells["R0270"] == approx({"C0020": 60, "C0040": 46.8})
    assert (gross["R0481"], gross["R0440"]) == approx((90 * 3 * 0.134, 120 * 4 * 0.084))
    assert cells["R0110"]["C0030"] == approx(2500 / 1.0295**25 + 100 / 1.04**3)
    for code, row in cells.items():
        if "C0070" in row:
            loss = (row["C0020"] - row["C0030"]) - (row["C0040"] - row["C0070"])
            assert row["C0080"] == row["C0060"] == approx(max(loss, 0)), code


def test_s2602_lists_the_ten_largest_names():
    lei = "X" * 18 + "00"
    banks = [{"instrument": "cash", "rating": "A", "market_value": 10 * at, "id": f"bank {at}"} for at in range(1, 13)]
    banks[-1] |= {"group_id": lei, "group_name": "Largest"}
    finished = solve(*banks, {"instrument": "overdue_receivable"}, {"instrument": "receivable", "market_value": 200})
    cells = fill_template("S.26.02", finished)
    assert cells["R0110"] == {"C0020": "Largest", "C0030": f"LEI/{lei}", "C0050": 120, "C0060": 0.0005}
    assert (cells["R0200"]["C0020"], cells["R0310"]["C0050"], cells["R0320"]["C0050"]) == ("bank 3", 100, 200)
    assert cells["R0300"]["C0080"] == approx(120)
    parts = sum(cells[code]["C0080"] for code in ("R0100", "R0300", "R0330"))
    assert cells["R0400"]["C0080"] == finished.result_json["counterparty_default"] == approx(parts)


def test_what_is_unknown_is_left_empty():
    finished = solve(*PORTFOLIO, future_discretionary_benefits=1, **NET)
    market, default = fill_template("S.26.01", finished), fill_template("S.26.02", finished)
    assert market["R0100"] == market["R0120"] == {}
    assert [code for code, row in market.items() if "C0060" in row] == ["R0800"]
    assert (market["R0800"]["C0060"], default["R0400"]["C0070"]) == (100, 5)
    assert "C0070" not in default["R0100"]


def test_2027_has_its_own_rows():
    loan = {"instrument": "loan", "defaulted": True}
    finished = solve(*PORTFOLIO, loan, regime="2027")
    assert fill_template("S.26.01", finished)["R0463"]["C0080"] == approx(90 * 3 * 0.033)
    assert fill_template("S.26.02", finished)["R0315"] == {"C0050": 100}


@pytest.mark.parametrize(
    ("row", "column", "table", "article"),
    [
        ("R0500", "C0080", "concentration", "Article 186(1)"),
        ("R0500", "C0060", "concentration", "Article 186(1)"),
        ("R0500", "C0020", "concentration", "Article 186(1)"),
        ("R0120", "C0080", "interest_up", "Article 166"),
        ("R0110", "C0040", "interest_down", "Article 167"),
        ("R0600", "C0080", "currency", "Article 188"),
        ("R0412", "C0080", "bond", "Article 176(3)"),
    ],
)
def test_a_cell_cites_the_article_of_its_own_risk(row, column, table, article):
    finished = solve({"rating": "A", "duration": 5, "currency": "USD"}, risk_free_curves=CURVES)
    rows = BY_NAME["S.26.01"].cell_rows(finished, None, "S.26.01.01", row, column)
    assert rows.select("table", "article").rows() == [(table, article)]


def test_derivatives_stay_out_of_the_rows_of_bonds_securitisations_and_concentration():
    swap = {"instrument": "swap", "rating": "A", "market_exposure": 500, "duration": 3}
    cells = fill_template("S.26.01", solve({"rating": "A", "duration": 5}, swap, PORTFOLIO[-1]))
    assert [cells[row]["C0020"] for row in ("R0410", "R0412", "R0450", "R0500")] == [100, 100, 0, 100]
