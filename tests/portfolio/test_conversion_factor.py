"""A missing `ccf` is the Basel III standardised factor (CRE20.95–20.100) in every model that has no regime."""

import pytest

from tests.support import problems_of, run, warning_codes

LINE = {"drawn": 100, "undrawn": 1000, "pd": 0.04, "lgd": 0.5, "maturity": 1, "exposure_class": "corporate"}
LETTER = LINE | {"instrument": "letter_of_credit"}
MODELS = {
    "creditriskplus": {},
    "creditmetrics": {"method": "asymptotic"},
    "impairment": {"standard": "ifrs9"},
    "standardised": {"regime": "basel3"},
}


@pytest.mark.parametrize("model", MODELS)
def test_each_model_takes_the_factor_of_the_facility(model):
    rows = [LINE | {"facility": each} for each in (None, "commitment", "cancellable", "trade", "credit_substitute")]
    found = run(model, MODELS[model] | {"exposures": rows})
    assert found.tables["rows"]["ead"].to_list() == pytest.approx([500, 500, 200, 300, 1100])
    counts = {each.code: each.count for each in found.warnings}
    assert counts["facility_assumed"] == 1 and counts.get("ccf_supervisory") == (None if model == "standardised" else 5)


def test_a_given_factor_or_ead_needs_no_facility():
    found = run("creditriskplus", {"exposures": [LINE | {"ccf": 0}, LINE | {"ead": 700}, LINE | {"undrawn": 0}]})
    assert found.tables["rows"]["ead"].to_list() == [100, 700, 100]
    assert not warning_codes(found) & {"ccf_supervisory", "facility_assumed"}


def test_a_commitment_is_provided_for_as_with_that_factor():
    line = LINE | {"maturity": 3, "stage": 2, "amortisation": "linear"}
    found, expected = (
        run("impairment", {"standard": "ifrs9", "exposures": [line | each]}) for each in ({}, {"ccf": 0.4})
    )
    assert found.result == expected.result


def test_a_letter_of_credit_needs_its_facility_as_in_basel():
    (problem,) = problems_of(run, "creditriskplus", {"exposures": [LETTER]})
    assert (problem.code, problem.column) == ("missing_value", "facility")


@pytest.mark.parametrize(
    ("row", "parameters", "ead"),
    [
        (LINE, {}, 500),
        (LETTER, {}, 1100),
        (LINE, {"drawdown": {"D": 0.7}}, 800),
        (LINE, {"drawdown": {"D": 0.7}, "mode": "migration"}, 800),
    ],
)
def test_a_stress_test_takes_the_factor_that_creditmetrics_takes(row, parameters, ead):
    request = {"model": "creditmetrics", "parameters": MODELS["creditmetrics"] | parameters}
    request["exposures"] = [row | {"rating": "B", "property_value": 200}]
    scenario = {"name": "s", "collateral_fall": 0.5, "default_largest": 1}
    (found,) = run("stress", request | {"scenarios": [scenario]}).result.scenarios
    # The LGD rises by (1 − 0.5) × 0.5 × 200 / EAD.
    assert found.default_loss == pytest.approx(0.5 * ead + 50) == found.figures["defaulted_loss"]
