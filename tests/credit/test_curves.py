import numpy as np
import polars as pl
import pytest

from tailcap.catalogue import ASSUMPTION_KINDS
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import parse
from tailcap.credit.curves import CURVES, ZERO_CURVE, Curves, ZeroCurve
from tailcap.credit.term_structures import SURVIVAL_CURVE
from tests.ingest.uploads import dataset
from tests.support import problems_of


@pytest.mark.parametrize("header", ["tenor", "Maturity", "Term", "Tenor (years)", "Years"])
def test_a_curve_is_read_as_a_desk_prints_it(header):
    curve = ZERO_CURVE.from_table(dataset(f"{header},Rate\n6M,0.5%\n2Y,3.6%\n"))
    assert (*curve.tenors, *curve.rates) == pytest.approx((0.5, 2, 0.005, 0.036))
    assert SURVIVAL_CURVE.from_table(dataset(f"{header},survival\n1,0.9\n2,0.8\n")).times == (1, 2)


@pytest.mark.parametrize("kind", [ZERO_CURVE, CURVES])
@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("Tenor,Rate (%)\n1,0.1\n2,0.2\n", "ambiguous_unit"),
        ("tenor,rate\n1,0.6\n2,3.6\n", "ambiguous_unit"),
        ("tenor,discount factor\n1,0.97\n2,0.94\n", "ambiguous_unit"),
        ("Tenor (months),rate\n6,0.01\n12,0.02\n", "missing_column"),
        ("tenor,rate\n1,0.01\nsoon,0.02\n", "invalid_value"),
        ("tenor,rate\n1,0.01\n,0.02\n", "invalid_value"),
    ],
)
def test_a_curve_in_another_unit_is_rejected(kind, text, code):
    assert problems_of(kind.from_table, dataset(text))[0].code == code


@pytest.mark.parametrize("header", ["riskfree", "rf", "Risk-free rate"])
def test_the_risk_free_column_is_never_taken_for_a_rating(header):
    curves = CURVES.from_table(dataset(f"tenor,{header},AAA\n1,0.02,0.005\n"))
    assert (curves.risk_free, curves.spreads) == ((0.02,), {"AAA": (0.005,)})


@pytest.mark.parametrize(
    "wrong",
    [
        {"risk_free": [0.01, 0.02]},
        {"forward": {"A": [0.01]}},
        {"tenors": [2, 1], "forward": {"A": [0.01, 0.01]}},
        {"risk_free": [0.01, 0.02], "spreads": {"A": 0.01}, "forward": {"A": [0.01, 0.01]}},
    ],
)
def test_curves_of_no_known_form_are_rejected(wrong):
    assert problems_of(parse, Curves, {"tenors": [1, 2]} | wrong)


def test_curves_name_the_ratings_that_they_lack():
    assert problems_of(Curves(tenors=(1,), forward={"A": (0.01,)}).at_horizon, ["A+", "BB", "B"])[0].value == "BB, B"


def test_curves_come_from_tables():
    table = pl.DataFrame({"Tenor": [1.0, 2], "Risk free": [0.01, 0.01], "A": [0.02, 0.04]})
    assert CURVES.from_table(table).at_horizon(["A"])(np.array([2.5])) == pytest.approx(1.04**-1.5)
    assert CURVES.from_table(table.drop("Risk free")).forward == {"A": (0.02, 0.04)}
    assert ZERO_CURVE.from_table(table.drop("A")).rates == (0.01, 0.01)
    problem = problems_of(CURVES.from_table, table.with_columns(A=pl.Series(["0.02", "n/a"])))[0]
    assert (problem.row, problem.column, problem.value) == (2, "A", "n/a")


@pytest.mark.parametrize(
    ("text", "left_out"),
    [
        ("Year,1,2\nA,0.035,0.041\nBBB,0.04,0.047\n", False),
        ("Category,Year 1,Year 2\nA,3.5%,4.1%\nBBB,4%,4.7%\n", False),
        ("2Y,12M,Rating,Source\n0.041,0.035,A,desk\n0.047,0.04,BBB,desk\n", True),
        ("A,Date,BBB,MATURITY\n0.041,2026-12-31,0.047,2\n0.035,2026-12-31,0.04,1\n", True),
    ],
)
def test_curves_may_have_a_rating_in_each_row_or_column(text, left_out):
    diagnostics = Diagnostics()
    curves = CURVES.from_table(dataset(text), diagnostics)
    assert curves.tenors == (1, 2)
    assert curves.forward == {"A": pytest.approx((0.035, 0.041)), "BBB": pytest.approx((0.04, 0.047))}
    assert [each.code for each in diagnostics.warnings] == ["column_ignored"] * left_out


def test_a_column_beside_an_agencys_ratings_is_left_out_or_named():
    diagnostics = Diagnostics()
    table = dataset("tenor,Days,AAA,A,BBB,Treasury\n1,365,0.002,0.005,0.01,0.03\n")
    CURVES.check(CURVES.from_table(table, diagnostics), diagnostics)
    assert [each.code for each in diagnostics.warnings] == ["column_ignored", "unknown_curve"]
    assert "Days" in diagnostics.warnings[0].message
    assert "Treasury" in diagnostics.warnings[1].message


def test_eiopas_parameters_are_not_taken_for_rates():
    labels = [None, "Coupon_freq", "LLP", "Convergence", "UFR", "alpha", "CRA", "VA", "1", "2"]
    cells = ["EUR_31_12_2026_SWP_LLP_20", "1", "20", "40", "3.3", "0.11", "10", "n/a", "0.022", "0.023"]
    table, diagnostics = pl.DataFrame({"Main menu": labels, "Euro": cells}), Diagnostics()
    assert ZERO_CURVE.from_table(table, diagnostics) == ZeroCurve(tenors=(1, 2), rates=(0.022, 0.023))
    assert [(each.code, each.count) for each in diagnostics.warnings] == [("rows_ignored", 8)]
    assert "Euro, Norway" in problems_of(ZERO_CURVE.from_table, table.with_columns(Norway="Euro"))[0].message


def test_a_zero_curve_is_the_column_that_is_named_a_rate():
    diagnostics = Diagnostics()
    table = dataset("Discount factor,Spot rate,Years\n0.98,0.02,1\n0.94,0.03,2\n")
    assert ZERO_CURVE.from_table(table, diagnostics).rates == (0.02, 0.03)
    assert "Discount factor" in diagnostics.warnings[0].message
    assert SURVIVAL_CURVE.from_table(dataset("Survival,Time\n0.8,2\n0.9,1\n")).survival == (0.9, 0.8)


@pytest.mark.parametrize(
    ("kind", "text", "location"),
    [
        (CURVES, "Rating,1,2\nA,0.03,0.04\nBBB,0.04,4.7\n", (2, "BBB", "2")),
        (CURVES, "Rating,1,2\nA,0.03,0.04\nBBB,,0.05\n", (2, "BBB", "1")),
        (ZERO_CURVE, "tenor,rate\n2Y,0.03\n1Y,0.02\n6M,-0.7\n", (3, "6M", "rate")),
        (ZERO_CURVE, "tenor,rate\n1Y,0.03\n12M,0.02\n", (2, "12M", "tenor")),
        (SURVIVAL_CURVE, "time,A\n2,0.95\n1,0.9\n", (1, "2", "A")),
    ],
)
def test_an_error_names_the_tables_own_row_and_label(kind, text, location):
    problem = problems_of(kind.from_table, dataset(text))[0]
    assert (problem.row, problem.id, problem.column) == location


@pytest.mark.parametrize(
    ("rates", "warned"),
    [
        ((-0.21, -0.02, 0.45), True),
        ((0.02, 0.1, 0.24), True),
        ((0.5, 0.9, 1.2), True),
        ((-0.008, 0, 0.01), False),
        ((0.21, 0.16, 0.1), False),
    ],
)
def test_low_rates_in_percent_get_a_warning(rates, warned):
    values = [
        (ZERO_CURVE, ZeroCurve(tenors=(1, 5, 20), rates=rates)),
        (CURVES, Curves(tenors=(1, 5, 20), risk_free=rates, spreads={"A": 0.01, "CCC": 0.4})),
        (CURVES, Curves(tenors=(1, 5, 20), forward={"A": rates})),
    ]
    for kind, value in values:
        diagnostics = Diagnostics()
        kind.check(value, diagnostics)
        assert [(each.code, each.severity) for each in diagnostics.warnings] == [("may_be_percent", "high")] * warned


def test_no_preset_gets_a_warning():
    diagnostics = Diagnostics()
    for kind in ASSUMPTION_KINDS.values():
        for preset in kind.presets.values() if kind.check else ():
            kind.check(preset.value, diagnostics)
    assert not diagnostics.warnings
