"""The reference cases and the public loan portfolio, as a caller sends them."""

import json

import pytest

from tests.api_support import api_on
from tests.support import PUBLIC_DATA, cases, check_response, needs_public_data


@pytest.fixture(scope="module")
def api(tmp_path_factory):
    with api_on(f"sqlite:///{tmp_path_factory.mktemp('cases')}/tailcap.db", light_seconds=0) as started:
        yield started


def finished(api, path, request):
    response = api.post(path, json=request)
    assert response.status_code in (200, 202), response.text
    api.work()
    return api.read(response.headers["location"]) if response.status_code == 202 else response.json()


@cases("*/*")
def test_a_case_holds_through_the_queue_and_the_store(api, case):
    response = finished(api, case["path"], case["request"])
    if any(expected["at"].startswith("distribution.") for expected in case["expect"]):
        response["distribution"] = api.read(f"/v1/runs/{response['id']}/distribution")
    check_response(case, response)


@needs_public_data
def test_a_real_loan_portfolio_goes_through_all_four_models_with_only_a_regime(api):
    mapping = (PUBLIC_DATA.parent / "samples" / "lendingclub.mapping.json").read_text()
    file = (PUBLIC_DATA / "lendingclub-2015-12.csv").read_bytes()
    portfolio = {"portfolio_id": api.post_ok("/v1/portfolios", content=file, params={"mapping": mapping})["id"]}
    irb = finished(api, "/v1/irb", portfolio | {"regime": "basel2"})["result"]
    assert (irb["rwa"], irb["expected_loss"]) == pytest.approx((20_638_631.28, 713_170.13), abs=0.006)
    for model in ("creditriskplus", "creditmetrics"):
        result = finished(api, f"/v1/{model}", portfolio)["result"]
        assert result["expected_loss"] == pytest.approx(irb["expected_loss"]) and result["presets"]
        assert result["measures"][0]["es"] > result["measures"][0]["var"] > result["expected_loss"]
    unrated = 0.03 * json.loads(mapping)["constants"]["duration"]  # Article 176(4)
    assert finished(api, "/v1/solvency2", portfolio | {"regime": "2015"})["result"]["spread"] == pytest.approx(
        unrated * 15_552_200
    )
