from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tailcap.economic.measures import find_tails


def test_an_atom_is_split():
    """A loss of 100 with probability 0.5%: half of the worst 1% loses 100, and half nothing."""
    (tail,) = find_tails(np.array([0.0, 100.0]), np.array([0.995, 0.005]), [0.99])
    assert (tail.var, tail.es) == (0, pytest.approx(50))
    assert tail.atom_share == pytest.approx(0.005 / 0.995)


@pytest.mark.parametrize("confidence", [0.9, 0.95, 0.99, 0.995, 0.999, 0.9997])
def test_a_cumulative_probability_equal_to_the_confidence_is_the_quantile(confidence):
    count = 100_000
    (tail,) = find_tails(np.arange(1.0, count + 1), np.full(count, 1 / count), [confidence])
    assert tail.var == round(confidence * count)
    assert tail.es == pytest.approx((tail.var + 1 + count) / 2)


@given(st.lists(st.tuples(st.integers(-5, 5), st.integers(0, 4)), min_size=1, max_size=12), st.integers(1, 99))
def test_against_equally_likely_outcomes_written_out(outcomes, percent):
    outcomes = [*outcomes, (0, 1)]
    written = sorted(loss for loss, times in outcomes for _ in range(100 * times))
    cut = len(written) * percent // 100
    loss, times = np.array(outcomes, dtype=float).T
    probability = times / times.sum()
    order = np.argsort(loss, kind="stable")
    (tail,) = find_tails(loss[order], probability[order], [percent / 100])
    assert tail.var == written[cut - 1]
    assert tail.es == pytest.approx(float(Fraction(sum(written[cut:]), len(written) - cut)), abs=1e-12)
    assert tail.membership(loss) @ probability == pytest.approx(1 - percent / 100)
