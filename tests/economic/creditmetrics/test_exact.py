"""The exact method against Bokšić's worked examples (recomputed where the print errs) and closed forms."""

import itertools

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtri

from tailcap.economic.creditmetrics.engine.estimates import pareto_measures
from tests.economic.creditmetrics.helpers import TWO_SECTORS, case_request, creditmetrics, loans
from tests.support import problems_of, run, warning_codes

TWO_BONDS = case_request("core/creditmetrics-migration-two-bonds") | {"method": "exact"}
BBB, A = TWO_BONDS["exposures"]
RATINGS = TWO_BONDS["transition_matrix"]["ratings"]


def bonds(*exposures, **parameters):
    return run("creditmetrics", TWO_BONDS | {"exposures": exposures} | parameters)


def test_one_bbb_bond():
    finished = bonds(BBB)
    values = [finished.tables["rows"][f"value_{rating}"].item() for rating in RATINGS]
    assert values == pytest.approx([109.353, 109.172, 108.643, 107.531, 102.006, 98.086, 83.626, 51.13], abs=5e-4)
    assert finished.result_json["expected_value"] == pytest.approx(107.069, abs=5e-4)
    assert finished.result_json["standard_deviation"] == pytest.approx(2.9905, abs=5e-5)
    assert finished.result_json["measures"][0]["var"] == pytest.approx(107.531 - 98.086, abs=1e-3)


def test_the_recoverys_own_spread():
    finished = bonds(BBB | {"lgd_sd": 0.2545})
    assert finished.result_json["standard_deviation"] == pytest.approx(3.179, abs=5e-4)
    assert "lgd_sliced" in warning_codes(finished)
    assert (
        bonds(BBB, stochastic_lgd="seniority").result_json["standard_deviation"]
        == finished.result_json["standard_deviation"]
    )


def test_one_a_bond():
    result = bonds(A).result_json
    assert (result["expected_value"], result["standard_deviation"]) == pytest.approx((106.201, 1.417), abs=5e-4)


def test_two_bonds():
    finished = bonds(BBB, A)
    likeliest = finished.tables["joint_outcomes"].row(0, named=True)
    assert likeliest == {
        "obligor:1": "BBB",
        "obligor:2": "A",
        "probability": pytest.approx(0.7969, abs=5e-5),
        "loss": 0,
    }
    assert finished.result_json["expected_value"] == pytest.approx(213.27, abs=5e-3)
    assert finished.result_json["standard_deviation"] == pytest.approx(3.373, abs=5e-4)
    assert finished.result_json["measures"][0]["var"] == pytest.approx(9.44503068513, rel=1e-9)


def test_default_correlation():
    (pair,) = bonds(BBB, A).result_json["pairs"]
    both = stats.multivariate_normal(cov=[[1, 0.3], [0.3, 1]]).cdf(ndtri([0.0018, 0.0006]))
    expected = (both - 0.0018 * 0.0006) / np.sqrt(0.0018 * 0.9982 * 0.0006 * 0.9994)
    assert (pair["joint_default_probability"], pair["default_correlation"]) == pytest.approx((both, expected), rel=1e-6)


def test_weights_on_country_and_industry_indices():
    """Example 4.1.3: a US chemical firm, and a German one that is 75% insurer and 25% bank."""
    correlation = {
        "sectors": ["US chemicals", "DE insurance", "DE banking"],
        "matrix": [[1, 0.16, 0.08], [0.16, 1, 0.34], [0.08, 0.34, 1]],
        "volatilities": [0.0203, 0.0209, 0.0125],
    }
    loan = {"ead": 1, "pd": 0.01, "lgd": 1}
    firms = [
        loan | {"sector": "US chemicals", "loading": 0.9},
        loan | {"sector_weights": {"DE insurance": 0.75, "DE banking": 0.25}, "loading": 0.8},
    ]
    index = np.sqrt((0.75 * 0.0209) ** 2 + (0.25 * 0.0125) ** 2 + 2 * 0.75 * 0.25 * 0.34 * 0.0209 * 0.0125)
    expected = 0.9 * 0.8 * (0.75 * 0.0209 * 0.16 + 0.25 * 0.0125 * 0.08) / index
    (pair,) = creditmetrics(firms, method="exact", correlation=correlation).result_json["pairs"]
    assert pair["asset_correlation"] == pytest.approx(expected) == pytest.approx(0.11, abs=0.01)


def test_the_generalised_pareto_example():
    assert pareto_measures(4.93, 500 / 10_000, 0.5, 7, 0.99) == pytest.approx([22.23, 53.53], abs=0.01)


@pytest.mark.parametrize("freedom", [1, 3, 30])
@pytest.mark.parametrize("loading", [0, 0.5, 0.95])
def test_the_t_copula_keeps_each_pd_and_gives_the_bivariate_t(freedom, loading):
    two = [{"ead": 1, "pd": 0.002, "lgd": 1, "loading": loading}, {"ead": 2, "pd": 0.05, "lgd": 1, "loading": loading}]
    finished = creditmetrics(two, method="exact", copula={"family": "t", "degrees_of_freedom": freedom})
    _, first, second, both = finished.tables["distribution"]["probability"]
    assert (first + both, second + both) == pytest.approx((0.002, 0.05), rel=1e-6)
    # Given one t variable, the other is a t with one more degree of freedom.
    one, other, rho = stats.t(freedom).ppf(0.002), stats.t(freedom).ppf(0.05), loading**2
    x = stats.t(freedom).ppf((np.arange(200_000) + 0.5) / 200_000 * stats.t(freedom).cdf(one))
    given = stats.t(freedom + 1).cdf((other - rho * x) / np.sqrt((freedom + x**2) * (1 - rho**2) / (freedom + 1)))
    assert both == pytest.approx(0.002 * given.mean(), rel=1e-5)


def test_contributions_against_a_plain_list_of_outcomes():
    exposures = loans(4, loading=0)
    loss, pd = (np.array([each[name] for each in exposures]) for name in ("ead", "pd"))
    outcomes = np.array(list(itertools.product([0, 1], repeat=4)))
    own, probability = outcomes * loss / 2, np.where(outcomes, pd, 1 - pd).prod(axis=1)
    order = np.argsort(-own.sum(axis=1))
    in_tail = np.diff(np.minimum(np.cumsum(probability[order]), 0.01), prepend=0)
    rows = creditmetrics(exposures, method="exact", contributions=0.99, correlation=TWO_SECTORS).tables["rows"]
    assert rows["es_contribution"].to_numpy() == pytest.approx(in_tail @ own[order] / 0.01)
    assert rows["var_contribution"].to_numpy() == pytest.approx(own[order][np.flatnonzero(in_tail)[-1]])
    variance = pd * (1 - pd) * (loss / 2) ** 2
    assert rows["sd_contribution"].to_numpy() == pytest.approx(variance / np.sqrt(variance.sum()))
    assert rows["standalone_sd"].to_numpy() == pytest.approx(np.sqrt(variance))
    assert rows["marginal_sd"].to_numpy() == pytest.approx(np.sqrt(variance.sum()) - np.sqrt(variance.sum() - variance))


def test_perfectly_correlated_obligors_default_together():
    two = [{"id": id, "ead": 1, "pd": 0.02, "lgd": 1} for id in "ab"]
    result = creditmetrics(
        two, method="exact", correlation={"obligors": ["a", "b"], "matrix": [[1, 1], [1, 1]]}
    ).result_json
    assert result["pairs"][0]["default_correlation"] == pytest.approx(1, abs=2e-4)


def test_many_obligors_are_rejected():
    assert problems_of(creditmetrics, loans(22), method="exact")[0].code == "too_large_for_exact"
