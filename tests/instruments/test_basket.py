import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.stats import binom, multivariate_normal, norm

from tailcap.instruments.engine.basket import default_counts
from tests.support import problems_of, run_query

SWAP = {"maturity": 5, "recovery": 0.4, "rate": 0.05}


@pytest.mark.parametrize(
    ("correlation", "printed"), [(0, [603, 98, 12, 1]), (0.3, [440, 139, 53, 21]), (0.6, [293, 137, 79, 49])]
)
def test_spreads_of_hull_and_white(correlation, printed):
    # As the tests of QuantLib's JavaScript port quote them.
    response = run_query("instruments/basket", SWAP | {"hazards": [0.01] * 10, "correlation": correlation})
    assert np.array(response["spreads"][:4]) * 1e4 == pytest.approx(printed, abs=1.5)


@pytest.mark.parametrize("hazard", [0.01, 2])
def test_the_first_of_independent_obligors_is_a_default_swap_on_their_summed_hazard(hazard):
    response = run_query("instruments/basket", SWAP | {"hazards": [hazard] * 10, "correlation": 0})
    total = 10 * hazard
    # Every quarter is like the first, so the spread is that of one quarter.
    protection = 0.6 * quad(lambda t: total * math.exp(-(total + 0.05) * t), 0, 0.25)[0]
    accrued = quad(lambda t: t * total * math.exp(-(total + 0.05) * t), 0, 0.25)[0]
    expected = protection / (0.25 * math.exp(-(total + 0.05) / 4) + accrued)
    assert response["spreads"][0] == pytest.approx(expected, rel=1e-4)


def test_independent_obligors_are_binomial():
    response = run_query("instruments/basket", {"pds": [0.1] * 20, "correlation": 0})
    assert response["default_counts"] == pytest.approx(binom.pmf(range(21), 20, 0.1), rel=1e-10, abs=0)
    assert response["spreads"] is None


@pytest.mark.parametrize("loadings", [(0.5, 0.7), (0.9, -0.6), (0.9995, 0.9995)])
def test_two_obligors_default_together_by_the_bivariate_normal(loadings):
    rho = loadings[0] * loadings[1]
    both = multivariate_normal.cdf(norm.ppf([0.1, 0.12]), cov=[[1, rho], [rho, 1]])
    assert run_query("instruments/basket", {"pds": [0.1, 0.12], "loadings": loadings})["nth_to_default"][
        1
    ] == pytest.approx(both)


@given(st.lists(st.floats(0, 1), min_size=1, max_size=40), st.floats(0, 0.99))
def test_the_mean_count_is_the_sum_of_the_pds(pds, correlation):
    counts = default_counts(np.array(pds), np.full(len(pds), math.sqrt(correlation)))
    assert counts.min() >= 0
    assert (counts.sum(), counts @ np.arange(counts.size)) == pytest.approx((1, sum(pds)), abs=1e-9)


def test_too_much_work_is_rejected():
    request = SWAP | {"hazards": [0.01] * 125, "correlation": 0.999, "maturity": 30}
    assert problems_of(run_query, "instruments/basket", request)[0].code == "limit_exceeded"
