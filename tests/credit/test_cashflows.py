import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tailcap.credit.cashflows import horizon_values, present_value, price_at_yield, yield_and_duration
from tailcap.credit.curves import CURVES, ZeroCurve

BONDS = st.lists(
    st.tuples(st.just(0) | st.floats(0.001, 0.2), st.floats(0.01, 40), st.sampled_from([1, 2, 4, 12])),
    min_size=1,
    max_size=8,
)


def flows(coupon, maturity, frequency):
    dates = [maturity - back / frequency for back in range(1000) if maturity - back / frequency > 0.9 / 365]
    return [(maturity, 1), *((date, coupon / frequency) for date in dates)]


@given(BONDS)
def test_values_are_the_sums_of_their_payments(bonds):
    curve, curves = ZeroCurve(tenors=(1, 10), rates=(0.01, 0.04)), CURVES.presets["creditmetrics-1997"].value

    def forward(time):
        return (1 + np.interp(time - 1, curves.tenors, curves.forward["BB"])) ** -max(time - 1, 0)

    terms = np.array(bonds, dtype=float).T
    today = [sum(paid * (1 + np.interp(t, [1, 10], [0.01, 0.04])) ** -t for t, paid in flows(*bond)) for bond in bonds]
    assert present_value(*terms, curve.discount) == pytest.approx(today, rel=1e-12)
    later = [sum(paid * forward(time) for time, paid in flows(*bond)) for bond in bonds]
    assert horizon_values(*terms, curves, ["A", "Ba2"])[:, 1] == pytest.approx(later, rel=1e-12)


@given(BONDS, st.sampled_from([0, 1e-9, -1e-5]) | st.floats(-0.2, 1.5))
def test_yield_and_duration_are_those_of_the_payments(bonds, rate):
    worth = [
        np.array([(t, paid * (1 + rate / bond[2]) ** (-bond[2] * t)) for t, paid in flows(*bond)]) for bond in bonds
    ]
    prices, terms = np.array([each[:, 1].sum() for each in worth]), np.array(bonds, dtype=float).T
    found, duration = yield_and_duration(prices, *terms)
    assert price_at_yield(np.full(len(bonds), rate), *terms) == pytest.approx(prices, rel=1e-11)
    assert found == pytest.approx(rate, abs=1e-9)
    assert duration == pytest.approx([each.prod(axis=1).sum() for each in worth] / prices / (1 + rate / terms[2]))


def test_a_bond_that_is_due_or_worthless_has_no_yield():
    rate, duration = yield_and_duration(np.array([1.0, 0]), np.zeros(2), np.array([0.0, 1]), np.ones(2))
    assert np.isnan(rate).all()
    assert duration[0] == 0
    assert math.isnan(duration[1])
