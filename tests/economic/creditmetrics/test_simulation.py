"""The simulation against the exact method, closed forms, and the model written out the slow way."""

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from tailcap.core.context import Context
from tailcap.core.errors import CancelledError
from tailcap.core.job import Job, Threads
from tailcap.economic.creditmetrics.engine.sampler import Sampler, group_obligors
from tailcap.economic.creditmetrics.inputs.model import rebuild_model
from tests.economic.creditmetrics.helpers import (
    TWO_SECTORS,
    assert_same_tail,
    assert_within,
    bonds,
    creditmetrics,
    loans,
)
from tests.support import problems_of, warning_codes

T_COPULA = {"copula": {"family": "t", "degrees_of_freedom": 4}}
NODES = np.linspace(-8, 8, 401)
NODE_WEIGHTS = stats.norm.pdf(NODES) * 0.04


def equal_loans(count, pd, loading, **columns):
    return [{"ead": 1, "lgd": 1, "pd": pd, "loading": loading, **columns}] * count


def count_given_factor(count, pd, loading):
    """Nodes × number of defaults."""
    rate = ndtr((ndtri(pd) - loading * NODES) / np.sqrt(1 - loading**2))
    return stats.binom.pmf(np.arange(count + 1), count, rate[:, None])


def tail_of(loss, probability, confidence):
    order = np.argsort(loss)
    loss, probability = loss[order], probability[order]
    var = loss[np.argmax(np.cumsum(probability) >= confidence)]
    return {"var": var, "es": var + probability @ np.maximum(loss - var, 0) / (1 - confidence)}


def assert_tail(result, loss, probability):
    deviation = np.sqrt(probability @ loss**2 - (probability @ loss) ** 2)
    measures = [tail_of(loss, probability, each["confidence"]) for each in result["measures"]]
    assert_same_tail(result, {"standard_deviation": deviation, "measures": measures})


@pytest.mark.parametrize("sampling", ["importance", "plain", "sobol"])
@pytest.mark.parametrize(
    ("exposures", "parameters"),
    [
        (loans(12), {}),
        (loans(8), T_COPULA | {"horizon": 3}),
        (loans(2, lgd_sd=0.3), {}),
        (bonds(6), {"mode": "migration"}),
        (bonds(4), T_COPULA | {"mode": "migration", "horizon": 0.5}),
    ],
)
def test_it_agrees_with_the_exact_method(exposures, parameters, sampling):
    parameters = parameters | {"correlation": TWO_SECTORS, "confidence": [0.5, 0.95, 0.999]}
    exact = creditmetrics(exposures, method="exact", **parameters).result_json
    simulated = creditmetrics(exposures, sampling=sampling, scenarios=40_000, **parameters).result_json
    assert simulated["expected_loss"] == exact["expected_loss"]
    assert_same_tail(simulated, exact)


@pytest.mark.parametrize(("pd", "loading"), [(0.02, 0.45), (0.6, 0.9), (0.3, 0)])
def test_equal_loans_against_the_mixed_binomial(pd, loading):
    result = creditmetrics(equal_loans(1500, pd, loading), confidence=[0.2, 0.9, 0.999], scenarios=20_000).result_json
    assert_tail(result, np.arange(1501.0), NODE_WEIGHTS @ count_given_factor(1500, pd, loading))


def _mixed(exposures):
    shares = np.random.default_rng(1).uniform(-0.3, 1, len(exposures))
    return [
        each | {"sector_weights": {"A": share, "B": 1 - share}} for each, share in zip(exposures, shares, strict=True)
    ]


def _notched():
    """More states than one vector of bounds holds."""
    matrix = 0.6 ** np.abs(np.subtract.outer(np.arange(11), np.arange(12)))
    ratings = ["AAA", "AA", "A", "BBB", "BBB-", "BB+", "BB", "BB-", "B+", "B", "CCC", "D"]
    return {"transition_matrix": {"ratings": ratings, "rows": (matrix / matrix.sum(axis=1, keepdims=True)).tolist()}}


@pytest.mark.parametrize(
    ("exposures", "parameters", "banded"),
    [
        (loans(600), {}, True),
        (loans(600, loading=0.5), T_COPULA, True),
        (_mixed(loans(600)), {}, True),
        (bonds(600, loading=0.5), {"mode": "migration"}, False),
        (bonds(600), {"mode": "migration"}, True),
        (_mixed(bonds(600)), T_COPULA | {"mode": "migration"}, True),
        (bonds(600, loading=-0.5), {"mode": "migration", **_notched()}, False),
    ],
)
def test_every_obligor_moves_with_its_own_probability_given_the_factors(exposures, parameters, banded):
    """Skipping and thinning must give each obligor the law that a draw of its own asset return would."""
    finished = creditmetrics(exposures, correlation=TWO_SECTORS, scenarios=100, **parameters)
    arrangement = group_obligors(rebuild_model(finished, Context()).arrays)
    obligors, sampler, count = arrangement.arrays.obligors, Sampler.plain(arrangement, 3), 4000
    assert sampler.layout.banded == banded
    draws = sampler.draw(np.arange(count))
    draws.factors[:], draws.scale[:] = [-1.7, 0.6], 0.8
    states = sampler.simulate_tracked(draws, np.arange(len(obligors)), sampler.severities).states
    drift = obligors.loading * (obligors.weights @ [-1.7, 0.6])
    conditional = np.diff(
        ndtr((0.8 * obligors.threshold - drift[:, None]) / obligors.noise[:, None]), prepend=0, append=1
    )
    seen = np.stack([(states == state).sum(axis=1) for state in range(conditional.shape[1])], axis=1)
    assert not seen[conditional == 0].any()
    variance = count * conditional * (1 - conditional)
    scores = (seen - count * conditional)[variance > 20] / np.sqrt(variance[variance > 20])
    assert np.abs(scores).max() < 5 and scores.std() == pytest.approx(1, abs=0.1)
    assert_within(seen.sum(axis=0), count * conditional.sum(axis=0), np.sqrt(count * conditional.sum(axis=0)))
    stay = conditional[np.arange(len(obligors)), obligors.initial_state]
    assert (states == obligors.initial_state[:, None]).sum(axis=0).var() == pytest.approx(
        (stay * (1 - stay)).sum(), rel=0.1
    )


@pytest.mark.parametrize("copula", [{}, T_COPULA])
def test_the_single_pass_over_a_graded_portfolio_gives_the_losses_of_the_general_one(copula):
    exposures = [*bonds(600, loading=0.5), bonds(1, loading=0.5)[0] | {"id": "large", "nominal": 5000}]
    finished = creditmetrics(exposures, mode="migration", correlation=TWO_SECTORS, scenarios=100, **copula)
    sampler = Sampler.plain(group_obligors(rebuild_model(finished, Context()).arrays), 3)
    assert sampler.layout.large and not sampler.layout.banded
    general = sampler.simulate_tracked(sampler.draw(np.arange(2000)), np.arange(0), sampler.severities).loss[0]
    assert (sampler.simulate(np.arange(2000), Job()).loss == general).all()


@pytest.mark.parametrize("sampling", ["importance", "sobol"])
def test_intervals_cover_the_exact_value_95_times_in_100(sampling):
    """Over 200 seeds, against the exact method. A true rate of 95% leaves 181 to 198 once in 300 trials."""
    exposures = [
        each | {"ead": 50 + 17 * np.sqrt(at + 2), "pd": 0.05 + at / 200}
        for at, each in enumerate(loans(18, sector="A"))
    ]
    parameters = {"correlation": TWO_SECTORS, "confidence": [0.999]}
    exact = creditmetrics(exposures, method="exact", **parameters).result_json
    (truth,), covered = exact["measures"], []
    for seed in range(200):
        result = creditmetrics(exposures, scenarios=4000, seed=seed, sampling=sampling, **parameters).result_json
        (ours,) = result["measures"]
        covered.append(
            [
                ours["var_interval"][0] <= truth["var"] <= ours["var_interval"][1],
                abs(ours["var"] - truth["var"]) <= 1.96 * ours["var_standard_error"],
                abs(ours["es"] - truth["es"]) <= 1.96 * ours["es_standard_error"],
                abs(result["standard_deviation"] - exact["standard_deviation"])
                <= 1.96 * result["standard_deviation_standard_error"],
            ]
        )
    assert all(181 <= count <= 198 for count in np.sum(covered, axis=0)), np.sum(covered, axis=0)


def _gain(exposures, **parameters):
    """The result, and how many times less variance its ES has than plain sampling's."""
    aimed, plain = (
        creditmetrics(exposures, sampling=sampling, scenarios=50_000, **parameters).result_json
        for sampling in ("importance", "plain")
    )
    return aimed, (plain["measures"][-1]["es_standard_error"] / aimed["measures"][-1]["es_standard_error"]) ** 2


def test_sobol_points_lower_the_error_of_many_small_loans():
    asked = {"correlation": TWO_SECTORS, "scenarios": 16_384, "contributions": 0.999, "group_by": ["sector"]}
    usual, even = (creditmetrics(loans(2000), sampling=each, **asked).result for each in ("importance", "sobol"))
    assert even.measures[0].es_standard_error < 0.7 * usual.measures[0].es_standard_error
    errors = [each.groups[0].es_contribution_standard_error for each in (usual, even)]
    assert_within(even.groups[0].es_contribution, usual.groups[0].es_contribution, np.hypot(*errors))


def test_opposed_sectors_both_reach_the_tail():
    exposures = equal_loans(300, 0.01, 0.6, sector="A") + equal_loans(280, 0.01, 0.6, sector="B")
    result, gain = _gain(exposures, correlation={"sectors": ["A", "B"], "matrix": [[1, -1], [-1, 1]]})
    each = zip(count_given_factor(300, 0.01, 0.6), count_given_factor(280, 0.01, -0.6), strict=True)
    assert_tail(result, np.arange(581.0), NODE_WEIGHTS @ np.array([np.convolve(*both) for both in each]))
    assert gain > 30


def test_a_tail_made_by_a_few_large_obligors():
    """They are independent of the factor, so no shift of it alone would find them."""
    large = [{"ead": ead, "lgd": 1, "pd": 0.0003, "loading": 0} for ead in (400, 500, 700)]
    result, gain = _gain(equal_loans(400, 0.02, 0.3) + large)
    probability = NODE_WEIGHTS @ count_given_factor(400, 0.02, 0.3)
    for name in large:
        probability = np.convolve(probability, np.concatenate([[0.9997], np.zeros(name["ead"] - 1), [0.0003]]))
    assert_tail(result, np.arange(probability.size, dtype=float), probability)
    assert gain > 30


def test_importance_sampling_gains_in_migration_mode_and_under_the_t_copula():
    assert _gain(bonds(300, loading=0.5), mode="migration", correlation=TWO_SECTORS)[1] > 30
    assert _gain(loans(300, loading=0.1), correlation=TWO_SECTORS, **T_COPULA)[1] > 30


@pytest.mark.parametrize("copula", [{}, T_COPULA])
def test_lgd_that_follows_the_factor(copula):
    """Against the documented law, calibrated by quadrature and drawn with NumPy."""
    mean, sd, share, rng, count = 0.4, 0.25, 0.6, np.random.default_rng(0), 400_000

    def given_factor(pull, factor):
        return ndtr(ndtri(mean) * np.hypot(1, pull) - pull * factor)

    pull = brentq(lambda pull: NODE_WEIGHTS @ (given_factor(pull, NODES) - mean) ** 2 - (share * sd) ** 2, 0, 5)
    precision = (mean * (1 - mean) - (share * sd) ** 2) / (sd**2 * (1 - share**2)) - 1
    factor, threshold = rng.standard_normal(count), ndtri(0.05)
    if copula:
        threshold = stats.t(4).ppf(0.05) * np.sqrt(rng.chisquare(4, count) / 4)
    scenario = np.repeat(np.arange(count), rng.binomial(60, ndtr((threshold - 0.5 * factor) / np.sqrt(0.75))))
    lgd = given_factor(pull, factor[scenario])
    loss = np.bincount(scenario, rng.beta(lgd * precision, (1 - lgd) * precision), count)
    exposures = equal_loans(60, 0.05, 0.5, lgd=mean, lgd_sd=sd)
    result = creditmetrics(exposures, lgd_correlation=share, confidence=[0.99], scenarios=30_000, **copula).result_json
    assert_within(result["expected_loss"], loss.mean(), loss.std() / np.sqrt(count))
    assert result["expected_loss"] > 1.2 * 60 * 0.05 * mean
    assert result["measures"][0]["es"] == pytest.approx(np.sort(loss)[-count // 100 :].mean(), rel=0.02)


@pytest.mark.parametrize("numbered", [False, True])
@pytest.mark.parametrize("mode", ["default", "migration"])
def test_figures_do_not_depend_on_threads_or_row_order(mode, numbered):
    exposures = (loans if mode == "default" else bonds)(200, lgd_sd=0.2)
    exposures += [each | {"id": each["id"] + "b", "obligor_id": each["id"], "lgd": 0.3} for each in exposures[:40]]
    if numbered:
        exposures = [{name: each[name] for name in each if name not in ("id", "obligor_id")} for each in exposures]
    parameters = {"mode": mode, "correlation": TWO_SECTORS, "contributions": 0.99, "group_by": ["sector"]}
    order = np.random.default_rng(0).permutation(len(exposures))
    one = creditmetrics(exposures, scenarios=20_000, **parameters)
    other = creditmetrics([exposures[at] for at in order], job=Job(pool=Threads(3)), scenarios=20_000, **parameters)
    for result in (one.result_json, other.result_json):
        result["concentration"].pop("largest")  # they are listed by id
    assert one.result_json == other.result_json
    assert one.tables["rows"][order].drop("id").equals(other.tables["rows"].drop("id"))
    assert one.tables["distribution"].equals(other.tables["distribution"])


def test_a_target_precision_draws_just_enough_and_repeats_as_a_plain_request():
    result = creditmetrics(loans(200), target_precision=0.003, confidence=[0.99, 0.999]).result_json
    highest = result["measures"][1]
    assert 0.0018 < highest["var_standard_error"] / highest["var"] <= 0.003
    assert creditmetrics(loans(200), scenarios=result["scenarios"], confidence=[0.99, 0.999]).result_json == result
    assert "precision_not_reached" in warning_codes(creditmetrics(loans(200), target_precision=1e-4, scenarios=12_000))


def test_the_convergence_path_is_that_of_shorter_runs():
    path = creditmetrics(loans(100), scenarios=16_000).result_json["convergence"]
    assert [point["scenarios"] for point in path] == [1000, 2000, 4000, 8000, 16_000]
    shorter = creditmetrics(loans(100), scenarios=4000).result_json["measures"][0]
    assert (path[2]["var"], path[2]["es"]) == pytest.approx((shorter["var"], shorter["es"]), rel=1e-12)


def test_the_distribution_is_short_and_keeps_the_mean_and_the_tail():
    finished = creditmetrics(loans(300), scenarios=50_000)
    loss, probability = finished.tables["distribution"].to_numpy().T
    assert loss.size <= 2000 and (np.diff(loss) > 0).all() and probability.sum() == pytest.approx(1, abs=1e-12)
    assert probability @ loss == pytest.approx(finished.result_json["expected_loss"], rel=0.03)
    assert tail_of(loss, probability, 0.999)["es"] == pytest.approx(finished.result_json["measures"][0]["es"], rel=1e-4)


def test_a_pareto_tail_recovers_a_known_one():
    """One loan whose LGD is beta(1, 4) has a generalised Pareto tail with a shape of −1/4, above any threshold."""
    loan = {"ead": 1, "pd": 0.5, "lgd": 0.2, "lgd_sd": float(stats.beta(1, 4).std())}
    tail = creditmetrics([loan], pareto_tail=0.9, confidence=[0.8, 0.999]).result_json["pareto_tail"]
    assert_within(tail["shape"], -0.25, tail["shape_standard_error"])
    assert_within(tail["scale"], (1 - tail["threshold"]) / 4, tail["scale_standard_error"])
    (measure,) = tail["measures"]
    assert_within(measure["var"], 1 - 0.002**0.25, measure["var_standard_error"])
    assert_within(measure["es"], 1 - 0.8 * 0.002**0.25, measure["es_standard_error"])
    assert measure["var_standard_error"] < 0.01
    assert "pareto_tail_unfitted" in warning_codes(creditmetrics(loans(3), pareto_tail=0.9, scenarios=2000))


def test_too_few_scenarios_for_the_tail():
    assert problems_of(creditmetrics, loans(50), sampling="plain", scenarios=500)[0].code == "too_few_scenarios"
    assert "few_tail_scenarios" in warning_codes(creditmetrics(loans(50), sampling="plain", scenarios=5000))


def test_progress_rises_and_a_run_can_be_cancelled():
    shares = []
    creditmetrics(loans(50), job=Job(shares.append), target_precision=0.004, contributions=0.999)
    assert np.diff(shares).min() > -1e-12 and 0.9 < shares[-1] <= 1

    def stop(share):
        if share > 0.1:
            raise CancelledError

    with pytest.raises(CancelledError):
        creditmetrics(loans(50), job=Job(stop))
