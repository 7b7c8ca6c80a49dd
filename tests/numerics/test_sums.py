import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tailcap.numerics.sums import total, totals_by


@given(st.lists(st.floats(-1e15, 1e15), max_size=60), st.randoms())
def test_total_is_the_exact_sum_in_any_order(terms, random):
    shuffled = random.sample(terms, len(terms))
    assert total(np.array(terms)) == total(np.array(shuffled))
    assert total(np.array(terms)) == pytest.approx(math.fsum(terms), rel=1e-15, abs=1e-25)


def test_group_totals_are_exact_in_any_order():
    rng = np.random.default_rng(1)
    values, index, order = rng.lognormal(10, 4, 50_000), rng.integers(0, 7, 50_000), rng.permutation(50_000)
    sums = totals_by(index, values, 7)
    assert sums.tolist() == totals_by(index[order], values[order], 7).tolist()
    assert sums == pytest.approx([math.fsum(values[index == group]) for group in range(7)], rel=1e-15)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_a_sum_never_hides_a_term_that_is_not_finite(bad):
    with pytest.raises(FloatingPointError):
        total(np.array([1.0, bad]))
