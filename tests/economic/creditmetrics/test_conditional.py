"""The conditional method against exact distributions, and against the simulation where none is at hand."""

from functools import cache

import numpy as np
import pytest

from tailcap.core.errors import CancelledError
from tailcap.core.job import Job, Threads
from tailcap.core.sources import MemorySources
from tailcap.economic.creditmetrics.engine import split
from tailcap.portfolio.records import portfolio_from_records
from tests.economic.creditmetrics import convolution
from tests.economic.creditmetrics.convolution import OPPOSED, PORTFOLIOS, exact_distribution, exact_tail
from tests.economic.creditmetrics.helpers import TWO_SECTORS, assert_within, bonds, creditmetrics, loans
from tests.support import run, warning_codes

T_COPULA = {"copula": {"family": "t", "degrees_of_freedom": 4}}
MIGRATION = {"mode": "migration"}
MEASURES = ("var", "es", "sd")


def conditional(exposures, sources=None, job=None, **parameters):
    asked = {"method": "conditional", "correlation": TWO_SECTORS, "scenarios": 16_384} | parameters
    return creditmetrics(exposures, sources, job, **asked)


@cache
def distribution(name):
    return exact_distribution(PORTFOLIOS[name], 8000)


@pytest.mark.system
def test_intervals_cover_the_exact_value_95_times_in_100():
    """Five portfolios, two levels and 32 seeds. A true rate of 95% gives 320 trials a standard deviation of 1.2%."""
    covered, levels = {}, [0.95, 0.999]
    for name, exposures in PORTFOLIOS.items():
        sources = MemorySources(portfolios={name: portfolio_from_records(exposures)})
        request = {"portfolio_id": name, "method": "conditional", "correlation": OPPOSED, "confidence": levels}
        truths = [exact_tail(exposures, distribution(name), level) for level in levels]
        covered[name] = [
            (ours.var_interval[0] <= var <= ours.var_interval[1], abs(ours.es - es) <= 1.96 * ours.es_standard_error)
            for seed in range(32)
            for ours, (var, es) in zip(
                run("creditmetrics", request | {"seed": seed, "scenarios": 8192}, sources).result.measures,
                truths,
                strict=True,
            )
        ]
    rates = np.mean(list(covered.values()), axis=1)
    assert rates.min() >= 0.85, rates
    assert all(0.915 <= rate <= 0.985 for rate in rates.mean(axis=0)), rates


@pytest.mark.parametrize("name", PORTFOLIOS)
def test_a_default_run_is_within_a_tenth_of_a_percent(name):
    finished = conditional(PORTFOLIOS[name], correlation=OPPOSED, scenarios=None)
    (ours,), (var, es) = finished.result.measures, exact_tail(PORTFOLIOS[name], distribution(name), 0.999)
    assert max(ours.var_standard_error / var, ours.es_standard_error / es) < 1e-3
    assert_within([ours.var, ours.es], [var, es], [ours.var_standard_error, ours.es_standard_error])
    assert "conditional_rough" not in warning_codes(finished)
    loss, probability = finished.tables["distribution"].to_numpy().T
    assert loss[0] >= 0 and probability.sum() == pytest.approx(1, abs=1e-12)
    below, exact = np.cumsum(probability) - probability / 2, np.cumsum(distribution(name)) - distribution(name) / 2
    inside = (loss > 20) & (loss < 8000)
    assert np.abs(below - np.interp(loss, np.arange(exact.size), exact))[inside].max() < 0.005


@pytest.mark.parametrize("name", ["granular", "one giant name"])
def test_contributions_against_the_exact_ones(name):
    """An obligor's mean loss in the tail, from the distribution of the others with its own default as a shift."""
    exposures = PORTFOLIOS[name]
    rows = conditional(exposures, correlation=OPPOSED, contributions=0.999, scenarios=65_536).tables["rows"]
    var, probability = exact_tail(exposures, distribution(name), 0.999)[0], distribution(name)
    atom_share = (probability[: var + 1].sum() - 0.999) / probability[var]
    for at in np.argsort([each["ead"] for each in exposures])[[0, 700, -7, -1]]:
        own = exposures[at]
        others = exact_distribution([*exposures[:at], *exposures[at + 1 :]], var, given_default=own)
        short = var - int(own["ead"])
        in_tail = own["pd"] - others[: short + 1].sum() + atom_share * others[short]
        for measure, truth in (("es", in_tail / 0.001), ("var", others[short] / probability[var])):
            ours, error = (rows[f"{measure}_contribution{suffix}"][int(at)] for suffix in ("", "_standard_error"))
            assert_within(ours, own["ead"] * truth, error)
            assert error < (0.03 if measure == "es" else 0.05) * ours


def _with_weights(exposures):
    shares = np.random.default_rng(1).uniform(-0.3, 1, len(exposures))
    return [each | {"sector_weights": {"A": a, "B": 1 - a}} for each, a in zip(exposures, shares, strict=True)]


def _with_second_rows(exposures):
    return exposures + [
        each | {"id": each["id"] + "b", "obligor_id": each["id"], "lgd": 0.3} for each in exposures[::2]
    ]


def _with_protection(exposures):
    guarantee = {"guarantee_amount": 30, "guarantor_id": "G", "guarantor_pd": 0.002, "guarantor_sector": "A"}
    kinds = [{}, {"collateral_value": 20, "collateral_type": "cash"}, {}, guarantee]
    return [each | kinds[at % 4] for at, each in enumerate(exposures)]


def _with_extremes(exposures):
    kinds = [{"loading": -0.5}, {"loading": 0.97}, {"pd": 0}, {"pd": 0.95}, {"pd": 1e-9}, {"ead": 0}, {}, {}]
    return [each | kinds[at // 2 % 8] for at, each in enumerate(exposures)]


@pytest.mark.parametrize(
    ("exposures", "parameters"),
    [
        (loans(1200), {}),
        (loans(1200), T_COPULA | {"horizon": 3}),
        (_with_weights(loans(1200)), {}),
        (_with_extremes(loans(1600)), {}),
        (_with_extremes(loans(1600)), {"copula": {"family": "t", "degrees_of_freedom": 1.5}}),
        (_with_second_rows(loans(1000, lgd_sd=0.25)), {}),
        (_with_second_rows(_with_extremes(loans(1200, lgd_sd=0.25))), {"lgd_correlation": 0.6}),
        (_with_protection(loans(1200)), {"recognise_protection": True}),
        (bonds(900, loading=0.45), MIGRATION),
        (_with_second_rows(bonds(600, lgd_sd=0.2)), MIGRATION | T_COPULA | {"lgd_correlation": 0.4}),
        (_with_weights(bonds(600)), MIGRATION),
    ],
)
def test_it_agrees_with_the_simulation(exposures, parameters):
    asked = parameters | {"confidence": [0.9], "contributions": 0.995, "group_by": ["sector"]}
    ours = conditional(exposures, **asked)
    theirs = conditional(exposures, **asked | {"method": "simulation", "scenarios": 30_000, "seed": 2})
    assert ours.result.drawn_obligors < len(exposures) / 4
    assert ours.result.expected_loss == pytest.approx(theirs.result.expected_loss, rel=1e-12)

    def compare(one, other, name):
        errors = np.hypot(*(np.array(each[f"{name}_standard_error"]) for each in (one, other)))
        assert_within(np.array(one[name]), np.array(other[name]), errors, errors=5)

    compare(ours.result_json, theirs.result_json, "standard_deviation")
    for part, names in (("measures", ["var", "es"]), ("groups", [f"{each}_contribution" for each in MEASURES])):
        for one, other in zip(ours.result_json[part], theirs.result_json[part], strict=True):
            for name in names:
                compare(one, other, name)
    rows, result = ours.tables["rows"], ours.result
    totals = result.measures[1].var, result.measures[1].es, result.standard_deviation
    for measure, total in zip(MEASURES, totals, strict=True):
        compare(rows, theirs.tables["rows"], f"{measure}_contribution")
        assert rows[f"{measure}_contribution"].sum() == pytest.approx(total, rel=1e-9)


def test_the_errors_of_contributions_match_their_scatter():
    exposures, names = loans(500), [f"{each}_contribution" for each in MEASURES]
    runs = [
        conditional(exposures, contributions=0.999, group_by=["sector"], scenarios=4096, seed=at) for at in range(24)
    ]
    for name in names:
        for read in (
            lambda each, key: each.tables["rows"][key],
            lambda each, key: [each.result_json["groups"][0][key]],
        ):
            values, errors = (np.array([read(each, key) for each in runs]) for key in (name, f"{name}_standard_error"))
            assert np.median(values.std(axis=0, ddof=1) / np.sqrt((errors**2).mean(axis=0))) == pytest.approx(
                1, abs=0.4
            )


@pytest.mark.parametrize("exposures", [loans(900, lgd_sd=0.2), _with_weights(bonds(400))])
def test_figures_do_not_depend_on_threads_or_row_order(exposures):
    asked = {"contributions": 0.99, "group_by": ["sector"], **(MIGRATION if "rating" in exposures[0] else {})}
    order = np.random.default_rng(0).permutation(len(exposures))
    one, other = (
        conditional(exposures, **asked),
        conditional([exposures[at] for at in order], job=Job(pool=Threads(3)), **asked),
    )
    assert one.result_json == other.result_json
    assert one.tables["rows"][order].equals(other.tables["rows"])
    assert all(one.tables[name].equals(other.tables[name]) for name in ("distribution", "scenarios"))


def test_a_small_portfolio_is_drawn_whole_and_has_no_approximation():
    asked = {"confidence": [0.5, 0.999], "contributions": 0.999}
    ours, exact = conditional(loans(12), **asked).result, conditional(loans(12), **asked | {"method": "exact"}).result
    assert ours.drawn_obligors == 12
    for one, other in zip(ours.measures, exact.measures, strict=True):
        assert one.var_approximation_error == one.es_approximation_error == 0
        assert_within(one.es, other.es, one.es_standard_error)


@pytest.mark.parametrize("changes", [{"pd": 0}, {"pd": 1}, {"ead": 0}])
def test_a_portfolio_that_cannot_lose(changes):
    for method in ("conditional", "auto"):
        result = conditional(loans(40, **changes), method=method, contributions=0.99, group_by=["sector"]).result
        assert (result.measures[0].var, result.measures[0].es, result.standard_deviation) == (0, 0, 0)


@pytest.mark.parametrize("unit", [1e-12, 1e9])
def test_figures_scale_with_the_amounts(unit):
    exposures = [*loans(600), loans(1)[0] | {"id": "repaid", "ead": 0}]
    one, other = (
        conditional([each | {"ead": each["ead"] * by} for each in exposures], contributions=0.99) for by in (1, unit)
    )
    for name in ("es_contribution", "es_contribution_standard_error"):
        assert (other.tables["rows"][name] / unit).to_list() == pytest.approx(
            one.tables["rows"][name].to_list(), rel=1e-4
        )


def test_equal_loans_get_an_error_for_their_steps_and_a_warning():
    exposures = convolution.loans(1500, 0, 0.4, mean=1)
    finished, probability = (
        conditional(exposures, correlation=OPPOSED, confidence=[0.9, 0.99]),
        exact_distribution(exposures, 300),
    )
    for ours in finished.result.measures:
        assert ours.var_approximation_error == pytest.approx(1 / np.sqrt(12), rel=0.05)  # even within half a loan
        assert ours.var_interval[0] <= exact_tail(exposures, probability, ours.confidence)[0] <= ours.var_interval[1]
    (warning,) = [each for each in finished.warnings if each.code == "conditional_rough"]
    assert warning.severity == "high" and "simulation" in warning.message


@pytest.mark.parametrize("loading", [0, 0.1, 0.4])
def test_the_errors_cover_the_bias_of_a_pool_that_is_too_lumpy(loading, monkeypatch):
    exposures, levels = convolution.loans(600, 1.1, loading, mean=60), [0.5, 0.95, 0.999]
    probability = exact_distribution(exposures, 9000)
    monkeypatch.setattr(split, "MAX_DRAWN", 1)
    monkeypatch.setattr(split, "find_large_obligors", lambda arrays: np.zeros(0, np.int64))
    finished = conditional(exposures, correlation=OPPOSED, confidence=levels, scenarios=2**17)
    assert "conditional_rough" in warning_codes(finished)
    for ours in finished.result.measures:
        truth = exact_tail(exposures, probability, ours.confidence)
        assert_within([ours.var, ours.es], truth, [ours.var_standard_error, ours.es_standard_error], errors=3)


def test_it_draws_more_obligors_for_a_higher_precision():
    exposures, asked = convolution.loans(1500, 0.8, 0.45, mean=1000), {"correlation": OPPOSED, "confidence": [0.5]}
    usual, precise = (conditional(exposures, target_precision=each, **asked).result for each in (None, 2e-5))
    assert precise.drawn_obligors > usual.drawn_obligors


def test_a_target_precision_counts_the_approximation_error():
    finished = conditional(loans(1500), scenarios=None, target_precision=5e-4)
    (ours,) = finished.result.measures
    assert 2e-4 < ours.var_standard_error / ours.var <= 5e-4 and not warning_codes(finished)
    assert finished.result.convergence[-1].var == ours.var


def test_sampling_is_reported_as_unused():
    assert "parameters_not_used" in warning_codes(conditional(loans(300), sampling="plain"))
    assert not warning_codes(conditional(loans(300), sampling="sobol"))


def test_progress_rises_and_a_run_can_be_cancelled():
    shares = []
    conditional(loans(600), job=Job(shares.append), contributions=0.999)
    assert np.diff(shares).min() > -1e-12 and 0.85 < shares[-1] <= 1

    def stop(share):
        if share > 0.4:
            raise CancelledError

    with pytest.raises(CancelledError):
        conditional(loans(600), job=Job(stop))


@pytest.mark.parametrize(
    ("exposures", "parameters", "method", "reason"),
    [
        (loans(10), {}, "exact", "few enough"),
        (bonds(4), MIGRATION, "exact", "few enough"),
        (loans(10, lgd_sd=0.2), {}, "simulation", "Too few"),
        (loans(10), {"pareto_tail": 0.9}, "simulation", "Too few"),
        (loans(100), {}, "simulation", "Too few"),
        (loans(6000, pd=1e-4), {}, "simulation", "Too few"),
        (loans(800, ead=100), {}, "simulation", "steps"),
        (loans(800), {"sampling": "plain"}, "simulation", "plain"),
        (loans(800, ead=100, lgd_sd=0.2), {}, "conditional", "enough small"),
        (bonds(400), MIGRATION, "conditional", "enough small"),
    ],
)
def test_auto_says_which_method_it_chose_and_why(exposures, parameters, method, reason):
    chosen, named = (conditional(exposures, **parameters | {"method": each}) for each in ("auto", method))
    assert chosen.result.method == method and reason in chosen.result.method_reason
    assert chosen.result_json == named.result_json | {"method_reason": chosen.result.method_reason}
    assert "scenarios" in chosen.tables
