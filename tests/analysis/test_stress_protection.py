"""The default of the largest groups, in the models that recognise protection."""

import pytest

from tests.support import run

LOAN = {"ead": 1000, "pd": 0.04, "lgd": 0.5, "maturity": 1}
GUARANTEED = LOAN | {"id": "loan", "guarantee_amount": 1000, "guarantor_id": "parent"}
PARENT = LOAN | {"id": "parent", "ead": 100, "pd": 0.002}
OTHER = LOAN | {"id": "other", "ead": 300}
MODELS = {"creditmetrics": {"method": "exact"}, "creditriskplus": {}, "impairment": {"standard": "ifrs9"}}


def defaults(model, exposures, count=1):
    request = {"model": model, "parameters": MODELS[model] | {"recognise_protection": True}, "exposures": exposures}
    (scenario,) = run("stress", request | {"scenarios": [{"name": "s", "default_largest": count}]}).result.scenarios
    return list(scenario.defaulted_names), scenario.default_loss


@pytest.mark.parametrize("model", MODELS)
def test_a_guarantor_in_the_portfolio_protects_until_it_defaults_too(model):
    rows = [GUARANTEED, PARENT, OTHER]
    assert defaults(model, rows) == (["other"], pytest.approx(150))
    assert defaults(model, rows, 3) == (["other", "parent", "loan"], pytest.approx(150 + 50 + 500))


@pytest.mark.parametrize("model", MODELS)
def test_a_guarantor_of_the_same_group_defaults_with_it(model):
    rows = [GUARANTEED | {"group_id": "group"}, PARENT | {"group_id": "group"}, OTHER]
    assert defaults(model, rows) == (["group"], pytest.approx(550))


@pytest.mark.parametrize("model", ["creditmetrics", "creditriskplus"])
def test_a_bond_loses_its_value_less_the_recovery_on_its_claim(model):
    bond = {"id": "bond", "nominal": 1000, "market_value": 800, "pd": 0.04, "lgd": 0.5, "collateral_value": 400}
    assert defaults(model, [bond]) == (["bond"], pytest.approx(800 - 400 - 0.5 * 600))
