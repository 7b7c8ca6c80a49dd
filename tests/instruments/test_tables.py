import pytest

from tailcap.credit.curves import CURVES, ZERO_CURVE
from tailcap.credit.term_structures import SURVIVAL_CURVE
from tailcap.credit.transitions import TRANSITION_MATRIX
from tests.portfolio.uploads import dataset
from tests.support import refusal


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
def test_a_curve_in_another_unit_is_refused(kind, text, code):
    assert refusal(kind.from_table, dataset(text))[0].code == code


@pytest.mark.parametrize("header", ["riskfree", "rf", "Risk-free rate"])
def test_the_risk_free_column_is_never_taken_for_a_rating(header):
    curves = CURVES.from_table(dataset(f"tenor,{header},AAA\n1,0.02,0.005\n"))
    assert (curves.risk_free, curves.spreads) == ((0.02,), {"AAA": (0.005,)})


def test_a_matrix_is_read_as_it_is_printed():
    matrix = TRANSITION_MATRIX.from_table(
        dataset("from,A,B,Default,Total\nA,90,10,-,100\nB,10,80,10,100\nD,,,100,100\n")
    )
    assert matrix.rows == ((0.9, 0.1, 0), (0.1, 0.8, 0.1), (0, 0, 1))


def test_withdrawn_ratings_are_never_taken_for_default():
    table = dataset("from,A,D,NR\nA,90,1,9\nD,0,100,0\n")
    assert "withdrawn" in refusal(TRANSITION_MATRIX.from_table, table)[0].remedy
