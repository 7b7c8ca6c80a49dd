"""The conditional method's kernels against SciPy, and against cumulants of listed outcomes."""

from itertools import product
from math import comb

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.special import ndtr, ndtri, roots_hermitenorm, roots_jacobi

from tailcap.core.context import Context
from tailcap.core.job import Job
from tailcap.economic.creditmetrics import CreditMetricsParameters, build_model
from tailcap.economic.creditmetrics.engine.approximation import INTERPOLATION_ERROR
from tailcap.economic.creditmetrics.engine.distributions import t_scale
from tailcap.economic.creditmetrics.engine.pool import build_pool_obligors, plan_pool
from tailcap.economic.creditmetrics.engine.pool_scenarios import PoolScenarios
from tailcap.economic.creditmetrics.engine.sobol import _directions, draw_sobol_normals
from tailcap.economic.creditmetrics.kernels import sobol
from tailcap.economic.creditmetrics.kernels.pool import cumulants, grids
from tailcap.economic.creditmetrics.kernels.pool.records import NOISE, STATE_ROWS
from tailcap.portfolio.records import portfolio_from_records
from tests.economic.creditmetrics.helpers import TWO_SECTORS, bonds, loans

NODES, WEIGHTS = roots_hermitenorm(12)
WEIGHTS /= WEIGHTS.sum()


def arrays_of(exposures, **parameters):
    parameters = CreditMetricsParameters(correlation=TWO_SECTORS, **parameters)
    return build_model(portfolio_from_records(exposures), parameters, Context()).arrays


def listed_cumulants(loss, probability):
    moments, found = [probability @ loss**order for order in range(6)], []
    for order in range(1, 6):
        found.append(
            moments[order] - sum(comb(order - 1, at) * each * moments[order - 1 - at] for at, each in enumerate(found))
        )
    return np.array(found)


def evaluate(arrays, factors, scale):
    sums, members = np.zeros((5, scale.size)), np.arange(len(arrays.obligors))
    cumulants.add_cumulants(
        build_pool_obligors(arrays), members, False, factors, scale, cumulants.allocate_work(arrays.states), sums
    )
    return sums


@settings(max_examples=15, deadline=None)
@given(factor=st.floats(-4, 3), loading=st.floats(-0.8, 0.8), rating=st.sampled_from(["A", "BB", "CCC"]))
def test_an_obligors_cumulants_and_their_split_among_its_exposures(factor, loading, rating):
    """Two exposures with LGDs that follow the factor. Gauss-Jacobi nodes list each beta distribution exactly enough."""
    rows = bonds(2, obligor_id="one", rating=rating, loading=loading, sector="A", lgd_sd=0.2)
    arrays = arrays_of([rows[0], rows[1] | {"lgd": 0.3}], mode="migration", lgd_correlation=0.5)
    exposures, lgds, obligors = arrays.exposures, arrays.fit_random_lgds()[1], arrays.obligors
    states = np.diff(ndtr((obligors.threshold[0] - loading * factor) / obligors.noise[0]), prepend=0, append=1)
    outcomes = []
    for at, mean in enumerate(lgds.conditional_mean(factor * (-1 if loading < 0 else 1))):
        nodes, weights = roots_jacobi(4, (1 - mean) * lgds.precision[at] - 1, mean * lgds.precision[at] - 1)
        own = exposures.loss[at, 0] + exposures.loss_per_lgd[at] * ((nodes + 1) / 2 - exposures.lgd_on_default[at])
        outcomes.append(list(zip(own, weights / weights.sum(), strict=True)))
    loss = np.vstack([[(a, b) for (a, _), (b, _) in product(*outcomes)], exposures.loss.T[1:]])
    probability = np.append([states[0] * a * b for (_, a), (_, b) in product(*outcomes)], states[1:])
    factors, truth = np.array([[factor], [0.0]]), listed_cumulants(loss.sum(axis=1), probability)
    slack = 2e-6 * probability @ np.abs(loss.sum(axis=1))[:, None] ** np.arange(1, 6)
    assert (np.abs(evaluate(arrays, factors, np.ones(1))[:, 0] - truth) <= 20 * slack).all()
    for order in range(4):  # a joint cumulant is the cumulant's derivative in the exposure's size, over the order
        weights, terms, work = np.zeros((1, 3, 4)), np.zeros((2, 3, 1)), cumulants.allocate_work(8)
        weights[0, 1, order] = 1
        cumulants.add_exposure_terms(
            build_pool_obligors(arrays), np.arange(1), False, factors, np.ones(1), weights, work, terms
        )
        for at, step in enumerate(1e-5 * np.eye(2)):
            rise = listed_cumulants(loss @ (1 + step), probability) - listed_cumulants(loss @ (1 - step), probability)
            assert terms[at, 1, 0] == pytest.approx(rise[order] / 2e-5 / (order + 1), abs=20 * slack[order])


@pytest.mark.parametrize("dof", [None, 1.5, 4, 300])
@pytest.mark.parametrize("loading", [0.51, 0.66])
def test_the_grids_are_as_accurate_as_the_errors_assume(dof, loading):
    exposures = [each | {"pd": each["pd"] ** 2} for each in loans(400, loading=loading)]
    arrays = arrays_of(exposures, copula={"family": "t", "degrees_of_freedom": dof} if dof else {})
    plan, rng = plan_pool(arrays, np.arange(400), 0.999), np.random.default_rng(0)
    assert plan.segments
    factors = np.maximum(rng.standard_normal((2, 500)) - (1.5 if dof else 3), -6)
    scale = t_scale(rng.standard_normal(500) - 1.5, dof) if dof else np.ones(500)
    ours = evaluate(arrays.take(plan.evaluated), factors, scale)
    grids.add_interpolated(plan.grids, plan.tabulate(Job()).table, factors, scale, grids.allocate_stencils(), ours)
    truth = evaluate(arrays, factors, scale)
    assert abs((ours[0] - truth[0]).sum()) < INTERPOLATION_ERROR * truth[0].sum()
    assert np.abs(ours[1] - truth[1]).sum() < 1e-4 * truth[1].sum()


@settings(max_examples=50, deadline=None)
@given(skewness=st.floats(-2.5, 2.5), spare=st.floats(-0.45, 20))
def test_the_pools_loss_has_four_of_its_cumulants_and_its_shares_add_up(skewness, spare):
    state, wanted = np.zeros((STATE_ROWS, NODES.size)), np.array([5, 4, 8 * skewness, 16 * (1.6 * skewness**2 + spare)])
    state[:4], state[NOISE] = wanted[:, None], NODES
    pool = PoolScenarios(state, -np.inf, np.inf)
    found = listed_cumulants(pool.loss(), WEIGHTS)
    assert found[:4] == pytest.approx(wanted, rel=1e-3, abs=1e-6)
    assert wanted @ pool.sensitivities() == pytest.approx(pool.loss(), abs=1e-6)
    state[4] = found[4]
    assert np.abs(pool.residuals() @ (WEIGHTS * NODES**4)).max() < 1e-2


def test_the_normal_cdf_and_its_inverse():
    points = np.linspace(-7.9, 7.9, 400)
    assert [cumulants.cdf(each) for each in points] == pytest.approx(ndtr(points), rel=2e-7, abs=0)
    assert (cumulants.cdf(-np.inf), cumulants.cdf(np.inf)) == (0, 1)
    values = ndtr(np.linspace(-8.1, 5, 999))
    truth = ndtri(values)
    sobol.apply_normal_quantile(values)
    assert values == pytest.approx(truth, abs=1e-8)


def test_the_directions_give_scipys_sobol_points():
    index, directions = np.arange(2**12), _directions(8)
    reversed_bits = directions[:, 0, index % 256] ^ directions[:, 1, index // 256]
    points = sum((reversed_bits >> np.uint64(bit)) % 2 / 2 ** (bit + 1) for bit in range(16))
    assert (stats.qmc.Sobol(8, scramble=False).random_base2(12) == points.T).all()


def test_each_scramble_keeps_the_strata_and_the_scrambles_are_independent():
    count, numbers = 1024, np.arange(1024 * sobol.SCRAMBLES)
    points = np.empty((4, numbers.size))
    sobol.fill_uniforms(7, numbers, _directions(4), np.empty((2, numbers.size), np.uint64), points)
    by_scramble = points.reshape(4, count, sobol.SCRAMBLES)
    assert (np.sort((by_scramble * count).astype(int), axis=1) == np.arange(count)[:, None]).all()
    assert (
        np.sort((by_scramble[0] * 32).astype(int) * 32 + (by_scramble[1] * 32).astype(int), axis=0)
        == np.arange(count)[:, None]
    ).all()
    first = np.array(
        [draw_sobol_normals(seed, np.arange(32), np.zeros((1, 2)), np.ones(1)).ravel() for seed in range(300)]
    )
    assert stats.kstest(first.ravel(), "norm").pvalue > 0.001
    assert np.abs(np.corrcoef(first.T) - np.eye(64)).max() < 0.27  # 4.7 standard errors
