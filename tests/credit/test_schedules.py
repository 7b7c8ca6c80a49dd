import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tailcap.core.context import Context
from tailcap.portfolio.records import portfolio_from_records
from tailcap.portfolio.schedules import read_schedules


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
