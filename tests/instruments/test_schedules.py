import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tailcap.core.context import Context
from tailcap.core.errors import parse
from tailcap.credit.term_structures import SURVIVAL_CURVE, SurvivalCurve, from_pd, from_segment, from_transitions
from tailcap.credit.transitions import resolve_transitions
from tailcap.portfolio.records import portfolio_from_records
from tailcap.portfolio.schedules import read_schedules
from tests.support import refusal


def terms(*rows, context=None):
    return read_schedules(portfolio_from_records(rows), (context or Context()).diagnostics)


@given(st.just(0) | st.floats(-0.1, 1).map(lambda rate: round(rate, 4)), st.integers(1, 40), st.floats(0, 1))
def test_an_annuity_has_equal_instalments(rate, quarters, balloon):
    loan = {"amortisation": "annuity", "maturity": quarters / 4, "payment_frequency": 4, "interest_rate": rate}
    schedule = terms(loan | {"balloon": balloon})
    balance = schedule.outstanding(schedule.dates())[0]
    instalments = balance[:-1] * (1 + rate / 4) - np.append(balance[1:-1], balloon)
    assert (balance[0], balance[-1]) == pytest.approx((1, 0))
    assert instalments == pytest.approx(instalments[0], abs=1e-12)


def test_dates_count_back_from_maturity_and_grace_delays_repayment():
    linear = {"amortisation": "linear", "maturity": 2.25, "payment_frequency": 2, "grace_period": 0.75}
    schedule = terms(linear, {"maturity": 1.5})
    assert schedule.dates().tolist() == [[0, 0.25, 0.75, 1.25, 1.75, 2.25], [0, 0.5, 1.5, 1.5, 1.5, 1.5]]
    assert schedule.outstanding(schedule.dates()) == pytest.approx(
        np.array([[1, 1, 1, 2 / 3, 1 / 3, 0], [1, 1, 0, 0, 0, 0]])
    )
    assert schedule.dates(1).tolist() == [[0, 0.25, 0.75, 1], [0, 0.5, 1, 1]]
    assert schedule.periods(0.75).tolist() == [2, 2]


def test_an_annuitys_rate_may_come_from_the_effective_rate_but_not_from_nowhere():
    annuity, context = {"amortisation": "annuity", "maturity": 5, "payment_frequency": 2}, Context()
    assert terms(annuity | {"effective_rate": 0.1025}, annuity, {"maturity": 1}, context=context).rate[
        0
    ] == pytest.approx(0.1)
    assert [(problem.row, problem.column) for problem in context.diagnostics.errors] == [(2, "interest_rate")]


def test_one_pd_holds_in_every_year():
    assert from_pd(np.array([0.1])).survival(np.array([0, 0.5, 3]))[0] == pytest.approx([1, 0.9**0.5, 0.9**3])


def test_a_matrix_gives_its_powers_and_can_be_scaled_to_a_pd():
    context = Context()
    chain = resolve_transitions("sp", context)
    grades = from_transitions(chain, np.array([0, 3, 4]), 10)
    assert 1 - grades.survival(np.array([7.0]))[:, 0] == pytest.approx(
        chain.over(7, context.diagnostics)[[0, 3, 4], -1]
    )
    scaled = grades.anchored(np.array([0.001, 0.004, np.nan]), context.diagnostics)
    assert 1 - scaled.survival(np.ones(1))[:, 0] == pytest.approx([1e-3, 4e-3, 0.0105])
    assert context.diagnostics.warnings[-1].code == "constant_hazard"  # AAA has no defaults in its first year


def test_a_survival_curve_has_constant_hazards_and_its_last_goes_on():
    curve = SURVIVAL_CURVE.from_table(pl.DataFrame({"time": [0.0, 1, 3], "BBB": [1.0, 0.9, 0.9 * 0.64]}))
    survival = from_segment(curve, "Baa1").survival(np.array([0.5, 2, 4]))[0]
    assert survival == pytest.approx([0.9**0.5, 0.9 * 0.8, 0.9 * 0.8**3])
    assert refusal(from_segment, curve, "A")[0].code == "unknown_segment"


@pytest.mark.parametrize(
    "wrong", [{"survival": [0.8, 0.9]}, {"survival": [0.9]}, {}, {"times": [0, 1], "survival": [0.9, 0.8]}]
)
def test_what_is_no_survival_curve_is_refused(wrong):
    assert refusal(parse, SurvivalCurve, {"times": [1, 2]} | wrong)
