import numpy as np
import polars as pl
import pytest

from tailcap.core.errors import parse
from tailcap.credit.curves import CURVES, ZERO_CURVE, Curves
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
