import json
import math

import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm

from tests.support import CASES, problems_of, run, warning_codes

LOAN = {"exposure_class": "corporate", "ead": 1e6, "rating": "BB", "lgd": 0.5, "maturity": 3}
LOANS = [LOAN | {"id": str(at), "ead": 1e6 * (1 + at % 4), "sector": "xy"[at % 2]} for at in range(40)]
CORRELATION = {"sectors": ["x", "y"], "matrix": [[1, 0.4], [0.4, 1]], "loading": 0.55}
REQUEST = {"basel_regime": "crr3", "solvency_regime": "2015", "scenarios": 2000}
CASES_BY_MODEL = {
    "creditriskplus": "creditriskplus",
    "creditmetrics_migration": "creditmetrics-migration",
    "creditmetrics_default": "creditmetrics-default",
    "solvency2": "solvency2-qis5",
}


def compared(loans=LOANS, **request):
    return run("comparison", REQUEST | {"exposures": loans} | request)


def vojtova(letter):
    """The request for one of the portfolios of Vojtová (2012) as one table, and each model's reference case."""
    cases = {
        model: json.loads((CASES / "core" / f"{stem}-bonds-{letter}.json").read_text())
        for model, stem in CASES_BY_MODEL.items()
    }
    migration, holdings = (cases[model]["request"] for model in ("creditmetrics_migration", "solvency2"))
    request = {name: migration[name] for name in ("correlation", "transition_matrix", "curves")}
    request |= {"basel_regime": "basel2", "solvency_regime": "qis5", "confidence": 0.995, "loss_unit": 1e6}
    loans = [
        bond | holding | {"exposure_class": "corporate"}
        for bond, holding in zip(migration["exposures"], holdings["exposures"], strict=True)
    ]
    return request | {"exposures": loans, "scenarios": 60_000}, cases


@pytest.mark.parametrize("letter", "abc")
def test_one_call_gives_the_figures_of_the_reference_cases(letter):
    request, cases = vojtova(letter)
    models = run("comparison", request).result_json["models"]
    for model, case in cases.items():
        for expected in case["expect"]:
            figure = models[model]["figures"][expected["at"].rpartition(".")[2]]
            assert figure == pytest.approx(expected["value"], rel=expected["rel"]), (model, expected["at"])


def test_with_no_correlation_the_variances_add_up():
    figures = compared(correlation=CORRELATION, scenarios=20_000).result_json["models"]["creditmetrics_independent"][
        "figures"
    ]
    variance = sum((row["ead"] * 0.5) ** 2 * 0.0105 * (1 - 0.0105) for row in LOANS)
    assert figures["standard_deviation"] == pytest.approx(math.sqrt(variance), rel=0.03)


def test_a_large_one_factor_portfolio_meets_its_irb_capital_at_maturity_1():
    loans = [{"exposure_class": "corporate", "ead": 100, "pd": 0.01, "lgd": 0.45, "maturity": 1}] * 20_000
    split = compared(loans, scenarios=20_000, solvency_regime=None).result_json["split"]
    gap = split["economic_capital"] - split["irb_capital"]
    assert abs(gap) < 3 * split["standard_error"] < 0.015 * split["irb_capital"]
    assert split["steps"] == pytest.approx(dict.fromkeys(split["steps"], 0) | {"name_concentration": gap}, abs=1e-5)


def test_each_step_of_the_split_is_its_closed_form():
    result = compared(correlation=CORRELATION, basel_regime="basel2", confidence=0.995, scenarios=20_000).result_json
    pd, loss, split = 0.0105, 0.5 * sum(row["ead"] for row in LOANS), result["split"]
    weight = (1 - math.exp(-50 * pd)) / (1 - math.exp(-50))
    ruled, slope = 0.12 * weight + 0.24 * (1 - weight), (0.11852 - 0.05478 * math.log(pd)) ** 2
    maturity = (1 + 0.5 * slope) / (1 - 1.5 * slope)

    def capital(correlation, level):
        return loss * (norm.cdf((norm.ppf(pd) + correlation**0.5 * norm.ppf(level)) / (1 - correlation) ** 0.5) - pd)

    expected = {
        "rules": -0.06 * maturity * capital(ruled, 0.999),
        "confidence": maturity * (capital(ruled, 0.995) - capital(ruled, 0.999)),
        "maturity": (1 - maturity) * capital(ruled, 0.995),
        "correlation": capital(0.55**2, 0.995) - capital(ruled, 0.995),
    }
    assert {name: split["steps"][name] for name in expected} == pytest.approx(expected)
    assert split["irb_capital"] + sum(split["steps"].values()) == pytest.approx(split["economic_capital"], rel=1e-14)
    assert result["models"]["irb"]["capital_at_confidence"] == pytest.approx(1.06 * maturity * capital(ruled, 0.995))
    # The two-factor limit, by drawing the factors alone.
    factors = multivariate_normal(cov=CORRELATION["matrix"], seed=1).rvs(500_000)
    limit = np.quantile(norm.cdf((norm.ppf(pd) - 0.55 * factors) / (1 - 0.55**2) ** 0.5) @ [2e7, 3e7], 0.995)
    after_sectors = split["economic_capital"] - split["steps"]["name_concentration"]
    assert after_sectors == pytest.approx(limit - pd * loss, rel=0.03)


def test_the_split_ends_at_the_exact_economic_capital():
    """The reference convolves each obligor's loss, given the two factors on a Gauss-Hermite grid."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    first, other = (each.ravel() for each in np.meshgrid(nodes, nodes))
    factors = {"x": first, "y": 0.4 * first + math.sqrt(1 - 0.4**2) * other}
    given_factors = np.zeros((first.size, 101))  # in units of 500,000
    given_factors[:, 0] = 1
    for row in LOANS:
        pd = norm.cdf((norm.ppf(0.0105) - 0.55 * factors[row["sector"]]) / math.sqrt(1 - 0.55**2))[:, None]
        given_factors = (1 - pd) * given_factors + pd * np.roll(given_factors, int(row["ead"] / 1e6), axis=1)
    cumulative = np.cumsum(np.outer(weights, weights).ravel() @ given_factors) / (2 * math.pi)
    var = 5e5 * np.searchsorted(cumulative, 0.995)
    split = compared(correlation=CORRELATION, confidence=0.995, scenarios=200_000).result_json["split"]
    assert split["economic_capital"] == pytest.approx(var - 0.0105 * 5e7)


def test_the_granularity_adjustment_is_its_closed_form():
    """Martin and Wilde's first-order term for n equal loans on one factor, by a numerical derivative."""
    count, pd, loading, step = 500, 0.01, 0.5, 1e-5

    def variance_over_slope(factor):
        distance = (norm.ppf(pd) - loading * factor) / math.sqrt(1 - loading**2)
        slope = -loading / math.sqrt(1 - loading**2) * norm.pdf(distance)
        return norm.pdf(factor) * norm.cdf(distance) * norm.sf(distance) / slope

    worst = norm.ppf(0.001)
    derivative = (variance_over_slope(worst + step) - variance_over_slope(worst - step)) / (2 * step)
    portfolio = [{"exposure_class": "corporate", "ead": 100, "pd": pd, "lgd": 0.5, "maturity": 1}] * count
    split = compared(portfolio, correlation={"loading": loading}, solvency_regime=None).result_json["split"]
    assert split["granularity_adjustment"] == pytest.approx(-50 * derivative / (2 * norm.pdf(worst)), rel=1e-6)


@pytest.mark.parametrize("weights", [False, True])
def test_calibration_matches_the_joint_default_probabilities(weights):
    loans = [row | {"sector_weights": {row["sector"]: 1}} for row in LOANS] if weights else LOANS
    result = compared(loans, correlation=CORRELATION, calibrate=True).result_json
    pd, threshold = 0.0105, norm.ppf(0.0105)
    within, across = (
        multivariate_normal(cov=[[1, r], [r, 1]]).cdf([threshold] * 2) - pd**2 for r in (0.55**2, 0.4 * 0.55**2)
    )
    systematic = within * (2e7**2 + 3e7**2) + 2 * across * 2e7 * 3e7
    variances = {"(none)": systematic / (5e7 * pd) ** 2} if weights else dict.fromkeys("xy", within / pd**2)
    assert result["calibration"]["sector_variances"] == pytest.approx(variances, rel=1e-6)
    assert result["calibration"]["systematic_standard_deviation"] == pytest.approx(systematic**0.5, rel=1e-6)
    poisson = sum(pd * (0.5 * row["ead"]) ** 2 for row in LOANS)
    deviation = result["models"]["creditriskplus_calibrated"]["figures"]["standard_deviation"]
    assert deviation == pytest.approx((systematic + poisson) ** 0.5, rel=1e-4)


def test_groups_add_up_to_each_models_capital():
    result = compared(correlation=CORRELATION, group_by=["sector"]).result_json
    for name, model in result["models"].items():
        assert sum(group["capital"][name] for group in result["groups"]) == pytest.approx(model["capital"])


def test_a_model_that_cannot_run_says_why():
    finished = compared([{"ead": 1e6, "pd": 0.01, "lgd": 0.5}] * 5, basel_regime=None)
    models = finished.result_json["models"]
    assert {name for name, model in models.items() if model["reason"]} == {
        "irb",
        "creditmetrics_migration",
        "solvency2",
    }
    assert models["creditmetrics_migration"]["problems"][0]["column"] == "rating"
    assert all((model["capital"] is None) != (model["reason"] is None) for model in models.values())
    assert finished.result_json["split"] is None
    assert {"model_not_run", "no_split"} <= warning_codes(finished)


def test_further_parameters_reach_their_model():
    models = compared(solvency2={"total_assets": 1e12}).result_json["models"]
    assert models["solvency2"]["figures"]["concentration"] == 0


@pytest.mark.parametrize(
    ("request_", "code"),
    [
        ({"loans": [{"ead": 1}]}, "missing_column"),
        ({"correlation": "none such"}, "unknown_assumption"),
        ({"creditmetrics": {"mode": "default"}}, "unknown_parameter"),
    ],
)
def test_what_cannot_work_at_all_is_rejected(request_, code):
    assert code in {problem.code for problem in problems_of(compared, **request_)}
