"""Rows and amounts read are those accepted and those excluded. Expected sums are worked out by hand."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.ingest.uploads import column, first_error, preview, upload, warnings_of, workbook

PORTFOLIO = """id,ead,pd,maturity_date,kind
a,100,0.01,2030-01-01,loan
b,-5,0.01,2030-01-01,loan
c,0,0.01,2030-01-01,loan
d,20,0.01,2020-01-01,loan
e,7,not a number,,cash
"""
NO_CASH = {"keep": [{"column": "kind", "op": "!=", "value": "cash"}]}


def tallies(entries):
    return {each.reason: (each.rows, each.amount) for each in entries}


def test_by_default_only_negative_rows_are_excluded():
    read = upload(PORTFOLIO, NO_CASH, as_of="2026-12-31")
    assert tallies(read.reconciliation.excluded) == {"filter": (1, 7), "negative": (1, -5)}
    assert (read.reconciliation.read.rows, read.reconciliation.read.amount, read.total_ead) == (5, 122, 120)
    assert read.excluded_rows.select("row", "reason", "amount", "pd").rows() == [
        (3, "negative", -5, "0.01"),
        (6, "filter", 7, "not a number"),
    ]
    warnings = warnings_of(PORTFOLIO, NO_CASH, as_of="2026-12-31")
    assert (warnings["zero_kept"].rows, warnings["matured_kept"].rows) == ((4,), (5,))


@pytest.mark.parametrize("rule, name, row", [("negative", "b", 3), ("zero", "c", 4), ("matured", "d", 5)])
def test_each_rule_can_exclude_or_reject(rule, name, row):
    assert name not in column("id", PORTFOLIO, NO_CASH | {rule: "exclude"}, as_of="2026-12-31")
    assert first_error(PORTFOLIO, NO_CASH | {rule: "refuse"}, as_of="2026-12-31").row == row


def test_the_limits_of_the_rules():
    assert first_error('{"exposures": [{"ead": 1}, {"ead": -1}]}').code == "out_of_range"
    assert first_error(PORTFOLIO, NO_CASH | {"matured": "exclude"}).parameter == "as_of"
    assert upload("market_value\n5\n-2\n").total_ead == 3
    assert column("drawn", "drawn,undrawn\n0,50\n0,0\n", {"zero": "exclude"}) == [0]
    assert upload("drawn,undrawn,ccf\n10,50,0.5\n").total_ead == 35


def test_the_control_total_must_be_met():
    assert upload(PORTFOLIO, NO_CASH | {"control_total": 120}).reconciliation.difference == 0
    assert "difference of -0.01" in first_error(PORTFOLIO, NO_CASH | {"control_total": 120.01}).message
    assert upload(PORTFOLIO, NO_CASH | {"control_total": 121, "control_tolerance": 1}).reconciliation.difference == -1
    assert "control_basis" in first_error(PORTFOLIO, NO_CASH | {"control_total": 122}).remedy
    assert upload(PORTFOLIO, NO_CASH | {"control_total": 122, "control_basis": "read"}).total_ead == 120
    assert preview(PORTFOLIO, NO_CASH | {"control_total": 100}).reconciliation.difference == 20


def test_subtotals_are_not_holdings():
    rows = [
        ["Monthly statement"],
        ["ISIN", "Name", "Rating", "Market\nValue", "Yield"],
        [None, "Debt instruments"],
        ["XS01", "Total Energy", "A", 10.5, 0.03],
        ["XS02", "Issuer two", "BBB", 20, 0.04],
        [None, "Subtotal", None, 30.5],
        [None, "Unlisted", None, "NIL", "NIL"],
        [None, "Subtotal", None, "NIL"],
        ["XS03", "Issuer three", "BB", 4, 0.05],
        ["XS04", "Issuer four", "BB", 5, 0.05],
        [None, None, None, 9],
        [None, "GRAND TOTAL", None, 39.5],
        ["XS05", "Another table", "D", 1000, 0.1],
    ]
    reconciliation = upload(workbook(Fund=rows)).reconciliation
    assert (reconciliation.read.rows, reconciliation.accepted.amount, reconciliation.stated_total) == (4, 39.5, 39.5)
    assert tallies(reconciliation.skipped) == {
        "above": (1, 0),
        "note": (2, 0),
        "total": (4, 79),
        "below_total": (1, 1000),
    }


@pytest.mark.parametrize(
    "content, amounts",
    [
        ("name,ead\nx,1\ny,2\nTotal,3\n", [1, 2]),
        ("name,ead\nx,1\ny,2\nNorth Total,3\nz,5\nw,6\nSouth Total,11\nGrand Total,14\n", [1, 2, 5, 6]),
        ("name,ead,pd\nx,1,0.1\ny,2,0.1\nSumme,3,0.2\n", [1, 2]),
        ("name,ead,pd\nx,1,0.1\nTotal,1,0.1\nTotal SA,7,\n", [1, 1, 7]),
        ("ead,pd\n1,0.1\n2,0.1\n3,0.2\n", [1, 2, 3]),
        ("id,name,ead,pd,lgd\n1,x,1,0.1,0.5\n2,y,2,0.1,0.5\n3,Total,9,,0.5\n", [1, 2, 9]),
        ("name,ead,pd,lgd\nx,1,0.1,0.5\ny,2,0.1,0.5\nLast one Ltd,9,,\n", [1, 2, 9]),
        ("name,ead,pd,lgd\nx,1,0.1,0.5\ny,2,0.1,0.5\nNumber of rows,2,,\n", [1, 2]),
    ],
)
def test_a_total_must_add_up_or_lack_what_rows_have(content, amounts):
    assert column("ead", content) == amounts


def test_a_total_that_is_off_is_warned_of_and_skipping_can_be_turned_off():
    content = "id,ead,pd\na,1,0.1\nb,2,0.1\nTotal,4,\n"
    assert "stated_total_differs" in warnings_of(content)
    assert column("ead", content, {"skip_totals": False}) == [1, 2, 4]
    assert "may_be_total" in warnings_of("id,ead\na,1\nb,2\nTotal,4\n")


@given(st.lists(st.tuples(st.integers(-50, 50), st.sampled_from(["loan", "cash"])), max_size=8))
def test_every_row_and_every_amount_is_accounted_for(rows):
    rows = [(1, "loan"), *rows]
    content = "kind,ead\n" + "".join(f"{kind},{ead}\n" for ead, kind in rows)
    read = upload(content, NO_CASH | {"zero": "exclude"})
    parts = [read.reconciliation.accepted, *read.reconciliation.excluded]
    assert sum(part.rows for part in parts) == read.reconciliation.read.rows == len(rows)
    assert sum(part.amount for part in parts) == read.reconciliation.read.amount == sum(ead for ead, _ in rows)
    assert read.excluded_rows.height + len(read.portfolio) == len(rows)
