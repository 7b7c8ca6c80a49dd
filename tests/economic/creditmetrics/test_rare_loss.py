"""One loan that defaults less often than the tail's probability. VaR is then 0, and ES has a closed form."""

import math

import pytest

from tests.economic.creditmetrics.helpers import assert_within
from tests.support import run, warning_codes

LOSS, PD, TAIL = 100, 0.00005, 0.001
RARE = {"exposures": [{"ead": LOSS, "lgd": 1, "pd": PD}], "sampling": "plain", "confidence": [1 - TAIL]}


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
