"""Losses that are rarer than the tail, against closed forms and exact distributions."""

import math

import numpy as np
import pytest

from tailcap.core.sources import MemorySources
from tests.economic.creditmetrics import convolution
from tests.economic.creditmetrics.convolution import OPPOSED, exact_distribution, exact_tail
from tests.economic.creditmetrics.helpers import assert_within, creditmetrics, what_if
from tests.support import run, warning_codes

LOSS, PD, TAIL = 100, 0.00005, 0.001
RARE = {"exposures": [{"ead": LOSS, "lgd": 1, "pd": PD}], "sampling": "plain", "confidence": [1 - TAIL]}
"""One loan that defaults less often than the tail's probability. VaR is then 0, and ES has a closed form."""
RETAIL = convolution.loans(800, 0.5, 0.3, mean=5)
each_method = pytest.mark.parametrize("method", ["simulation", "conditional"])


def test_a_loss_that_was_hardly_drawn_is_not_passed_as_well_sampled():
    finished = run("creditmetrics", RARE | {"scenarios": 10_000})
    assert finished.result_json["measures"][0]["effective_tail_size"] < 10
    assert "few_tail_scenarios" in warning_codes(finished)


def test_a_target_precision_goes_on_until_that_loss_has_been_seen():
    """ES is the expected loss over the tail's probability, and its standard error is that of a binomial share."""
    result = run("creditmetrics", RARE | {"target_precision": 0.005, "scenarios": 2_000_000}).result_json
    (measure,), scenarios = result["measures"], result["scenarios"]
    assert (measure["var"], scenarios) == (0, 2_000_000)
    assert_within(measure["es"], LOSS * PD / TAIL, measure["es_standard_error"], errors=2.5)
    seen = measure["es"] * TAIL / LOSS
    assert measure["es_standard_error"] == pytest.approx(LOSS / TAIL * math.sqrt(seen * (1 - seen) / (scenarios - 1)))


@pytest.mark.parametrize("seed", range(3))
def test_importance_sampling_finds_that_loss_precisely(seed):
    (measure,) = run("creditmetrics", RARE | {"sampling": "importance", "seed": seed}).result_json["measures"]
    assert_within(measure["es"], LOSS * PD / TAIL, measure["es_standard_error"], errors=3)
    assert measure["es_standard_error"] < 0.01 * LOSS * PD / TAIL


def giant(ead, pd, loading=0.3):
    return {"ead": ead, "pd": pd, "lgd": 1, "loading": loading, "sector": "A"}


@each_method
@pytest.mark.parametrize(
    "rare",
    [[giant(1e5, 1e-6)], [giant(1e8, 1e-9, 0), giant(1e6, 1e-7)], [giant(100, 2e-6, -0.95)] * 5000],
    ids=["a safe giant", "two safer ones", "a safe sector that collapses as one"],
)
def test_a_loss_far_rarer_than_the_tail_counts_in_es(rare, method):
    exposures = RETAIL + rare
    truth = exact_tail(exposures, exact_distribution(exposures, 900, step=0.05), 0.999)[1]
    assert truth > 1.1 * exact_tail(RETAIL, exact_distribution(RETAIL, 900), 0.999)[1]
    for seed in range(3):
        finished = creditmetrics(exposures, method=method, correlation=OPPOSED, scenarios=32_768, seed=seed)
        (measure,) = finished.result.measures
        assert_within(measure.es, truth, measure.es_standard_error)
        assert measure.es_standard_error < 0.02 * truth and "rare_loss_missed" not in warning_codes(finished)


def test_a_giant_that_no_scenario_reaches_gives_a_warning():
    finished = creditmetrics([*RETAIL, giant(1e6, 1e-7)], correlation=OPPOSED, sampling="plain", scenarios=40_000)
    assert "rare_loss_missed" in warning_codes(finished)


@each_method
def test_an_obligor_that_loses_more_than_var_contributes_nothing_to_it(method):
    """Its PD is near the tail's, so that a window of fixed probability around VaR would reach its default."""
    rows = creditmetrics(
        [*RETAIL, giant(5000, 0.0009)], method=method, correlation=OPPOSED, contributions=0.999, scenarios=65_536
    ).tables["rows"]
    assert rows["var_contribution"][-1] == 0


@each_method
def test_a_what_if_averages_out_a_large_safe_loan(method):
    sources, new = MemorySources(), giant(1e5, 1e-4)
    base = creditmetrics(RETAIL, sources, method=method, correlation=OPPOSED, scenarios=32_768)
    result = what_if(base, sources, add=[new]).result
    (after,), truth = (
        result.after.measures,
        exact_tail([*RETAIL, new], exact_distribution([*RETAIL, new], 900), 0.999)[1],
    )
    assert_within(after.es, truth, after.es_standard_error)
    assert after.es_standard_error < 0.02 * truth
    assert result.after.standard_deviation == pytest.approx(np.hypot(base.result.standard_deviation, 1e3), rel=0.02)


@each_method
def test_a_giant_does_not_merge_the_small_losses(method):
    var = exact_tail(RETAIL, exact_distribution([*RETAIL, giant(1e3, 1e-4)], 900), 0.999)[0]
    finished = creditmetrics([*RETAIL, giant(1e14, 1e-4)], method=method, correlation=OPPOSED, scenarios=32_768)
    assert finished.result.measures[0].var == pytest.approx(var, rel=0.02)
