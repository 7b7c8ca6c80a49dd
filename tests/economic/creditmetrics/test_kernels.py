"""The kernels' building blocks against SciPy and the published SplitMix64 sequence."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr, ndtri

from tailcap.credit.term_structures import cumulative_pd
from tailcap.credit.vasicek import pd_given_factor
from tailcap.economic.creditmetrics.engine.distributions import beta_slices, bivariate_cdf, t_scale
from tailcap.economic.creditmetrics.inputs.model import horizon_pd
from tailcap.economic.creditmetrics.kernels.probabilities import fill_state_probabilities
from tailcap.economic.creditmetrics.kernels.streams import TAGS, draw_beta, draw_normals, fill_waits, mix_bits

STEP = 0x9E3779B97F4A7C15


def test_streams_are_splitmix64():
    """The first outputs for the seed 1234567, as other implementations' tests list them."""
    states = [np.uint64((1234567 + step * STEP) % 2**64) for step in (1, 2, 3)]
    assert [mix_bits(each) for each in states] == [6457827717110365317, 3203168211198807973, 9817491932198370423]


def test_normals_follow_their_law_far_into_the_tail():
    normals = np.empty((20, 200_000))
    draw_normals(1, np.arange(200_000), np.zeros((1, 20)), np.ones(1), normals)
    edges = np.concatenate([[-np.inf], np.linspace(-4.4, 4.4, 177), [np.inf]])
    assert stats.chisquare(np.histogram(normals, edges)[0], np.diff(ndtr(edges)) * normals.size).pvalue > 0.001
    assert np.abs(np.corrcoef(normals) - np.eye(20)).max() < 4.5 / np.sqrt(200_000)


def test_waits_are_exponential_with_independent_tags():
    waits, tags = np.empty(2**19), np.empty(2**19, np.int32)
    fill_waits(np.uint64(5), np.uint64(0), waits, tags)
    uniforms = 1 - np.array([mix_bits(np.uint64((5 + at * STEP) % 2**64)) for at in range(1, 2001)], float) / 2**64
    assert waits[:2000] == pytest.approx(-np.log(uniforms), abs=1e-10)
    cells = np.histogram2d(np.exp(-waits), tags / TAGS, 30, [[0, 1], [0, 1]])[0]
    assert stats.chisquare(cells.ravel()).pvalue > 0.001


@pytest.mark.parametrize("shapes", [(0.2, 0.3), (0.9, 4), (3, 2), (400, 900)])
def test_beta_draws(shapes):
    streams = np.random.default_rng(0).integers(2**63, size=20_000, dtype=np.uint64)
    assert (
        stats.kstest([draw_beta(*map(float, shapes), each) for each in streams], stats.beta(*shapes).cdf).pvalue > 0.001
    )


@pytest.mark.parametrize(("reach", "tolerance"), [(4, 5e-8), (9, 2e-6)])
def test_the_table_of_the_normal_distribution(reach, tolerance):
    x, probabilities = np.linspace(-reach, reach, 100_001), np.empty((2, 100_001))
    fill_state_probabilities(np.zeros(1), -x, np.ones(x.size), probabilities)
    assert np.abs(probabilities[0] / ndtr(x) - 1).max() < tolerance


@pytest.mark.parametrize(("pd", "correlation"), [(0.0003, 0.24), (0.02, 0.15), (0.3, 0.03)])
def test_the_kernels_conditional_pd_is_the_shared_vasicek_formula(pd, correlation):
    factor, noise, probabilities = np.linspace(-4, 2, 61), np.sqrt(1 - correlation), np.empty((2, 61))
    fill_state_probabilities(ndtri([pd]) / noise, np.sqrt(correlation) / noise * factor, np.ones(61), probabilities)
    assert probabilities[0] == pytest.approx(pd_given_factor(pd, correlation, factor), rel=2e-6)


@pytest.mark.parametrize("horizon", [0.25, 1, 7.5])
def test_the_pd_at_the_horizon_is_that_of_the_shared_term_structure(horizon):
    pd = np.array([0, 0.0003, 0.02, 0.9])
    assert horizon_pd(pd, horizon) == pytest.approx(cumulative_pd(pd, horizon), rel=1e-11)


@pytest.mark.parametrize(("x", "y", "correlation"), [(-2.3, -3.1, 0.45), (0, 1, -0.8), (1.5, -0.2, 0.99), (0, 0, 0.3)])
def test_bivariate_normal(x, y, correlation):
    expected = stats.multivariate_normal(cov=[[1, correlation], [correlation, 1]]).cdf([x, y])
    assert bivariate_cdf(np.array(x), np.array(y), np.array(correlation)) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("freedom", [1, 4.5, 1000])
def test_the_scale_of_the_t_copula(freedom):
    score = np.linspace(-6, 5, 77)
    assert t_scale(score, freedom) == pytest.approx(np.sqrt(stats.chi2(freedom).ppf(ndtr(score)) / freedom), rel=1e-8)


@pytest.mark.parametrize(("mean", "sd"), [(0.45, 0.25), (0.02, 0.139), (0.5, 0.4999), (0.3, 1e-6)])
def test_beta_slices_keep_the_mean_and_nearly_all_the_spread(mean, sd):
    slices = beta_slices(mean, sd, 512)
    assert slices.mean() == pytest.approx(mean, rel=1e-9)
    assert 0.98 * sd < slices.std() <= sd
