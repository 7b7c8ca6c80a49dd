import pytest

from tests.support import run, warning_codes

RARE = {"exposures": [{"ead": 100, "lgd": 1, "pd": 0.00005}], "sampling": "plain", "confidence": [0.999]}


def test_a_loss_that_was_hardly_drawn_is_not_passed_as_well_sampled():
    finished = run("creditmetrics", RARE | {"scenarios": 10_000})
    assert finished.result_json["measures"][0]["effective_tail_size"] < 10
    assert "few_tail_scenarios" in warning_codes(finished)


def test_a_target_precision_goes_on_until_that_loss_has_been_seen():
    """VaR is 0, so ES is the expected loss over the tail's probability."""
    measure = run("creditmetrics", RARE | {"target_precision": 0.005, "scenarios": 2_000_000}).result_json["measures"][
        0
    ]
    assert measure["es"] == pytest.approx(5, rel=0.3)
