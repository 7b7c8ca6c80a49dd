"""The loss distribution against recursions, closed forms and quadrature."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import roots_genlaguerre

from tests.economic.creditriskplus.helpers import convolved, crplus, loan, panjer, probabilities, random_portfolio
from tests.support import warning_codes


def measure(finished):
    return finished.result_json["measures"][0]


def moments(finished):
    loss, probability = finished.tables["distribution"].to_numpy().T
    mean = loss @ probability
    return mean, np.sqrt((loss - mean) ** 2 @ probability)


def rates(rows, weight=lambda row: 1):
    return np.bincount([int(row["ead"]) for row in rows], [row["pd"] * weight(row) for row in rows])


def test_sector_weights_against_panjer():
    rng = np.random.default_rng(3)
    rows = [
        row | {"sector_weights": dict(zip("ABC", rng.dirichlet(np.ones(4)).tolist(), strict=False))}
        for row in random_portfolio(40, whole=True)
    ]
    variances = {"A": 0.3, "B": 2.5, "C": 0}
    found = probabilities(crplus(rows, loss_unit=1, sector_variances=variances))
    parts = [(rates(rows, lambda row, k=k: row["sector_weights"][k]), variance) for k, variance in variances.items()]
    parts.append((rates(rows, lambda row: 1 - sum(row["sector_weights"].values())), 0))
    expected = convolved([panjer(*part, found.size) for part in parts])
    assert found == pytest.approx(expected, abs=1e-13)
    assert expected.sum() > 1 - 1e-12


def test_rounding_up_rescales_pd_and_volatility():
    """Losses of 1.5 and 4 become 2 and 4, and the first PD of 4% ± 4% becomes 3% ± 3%."""
    finished = crplus([loan(1.5, 0.04, pd_volatility=0.04), loan(4, 0.02, pd_volatility=0)], loss_unit=1)
    found = probabilities(finished)
    assert found == pytest.approx(panjer([0, 0, 0.03, 0, 0.02], (0.03 / 0.05) ** 2, found.size), abs=1e-13)
    assert "coarse_loss_unit" in warning_codes(finished)


@pytest.mark.parametrize("volatility", [0, 1e-9, 1e-4])
def test_a_large_portfolio_with_little_volatility_is_poisson(volatility):
    """1,000 expected defaults: the probability of none underflows."""
    finished = crplus([loan(1, 0.1, pd_volatility=0.1 * volatility)] * 10_000)
    found = probabilities(finished)
    assert found == pytest.approx(stats.poisson.pmf(np.arange(found.size), 1000), abs=1e-12 + 10 * volatility**2)
    assert measure(finished)["var"] == stats.poisson.ppf(0.999, 1000)


def test_es_on_an_atom():
    found = measure(crplus([loan(100, 0.005)], confidence=[0.99]))
    assert (found["var"], found["es"]) == (0, pytest.approx(50))


def test_no_probability_is_negative():
    finished = crplus([loan(1, pd, pd_volatility=0) for pd in (0.01, 0.01, 0.5, 0.99)])
    assert probabilities(finished).min() >= 0
    assert moments(finished)[0] == pytest.approx(1.51)
    assert {"poisson_approximation", "var_above_exposure"} <= warning_codes(finished)


def test_the_number_of_defaults_is_negative_binomial_whatever_the_banding():
    finished = crplus(random_portfolio(300, sectors="A"), loss_unit=5000, confidence=[0.9, 0.999])
    mean, found = finished.tables["rows"]["pd"].sum(), finished.result_json["defaults"]
    law = stats.nbinom(4, 4 / (4 + mean))
    defaults, probability = finished.tables["defaults"].to_numpy().T
    assert probability == pytest.approx(law.pmf(defaults), abs=1e-13)
    assert (found["expected"], found["standard_deviation"]) == pytest.approx((law.mean(), law.std()))
    assert [each["defaults"] for each in found["quantiles"]] == law.ppf([0.9, 0.999]).tolist()


def test_compound_gamma_against_quadrature_over_the_common_factor():
    """Given the common factor s, A and B are negative binomial, and C, with under γ of variance, is Poisson."""
    rows, covariance = random_portfolio(15, whole=True), 0.25
    finished = crplus(rows, loss_unit=1, sector_variances={"A": 0.75, "B": 0.4, "C": 0.09}, sector_covariance=0.25)
    a, b, c = (rates([row for row in rows if row["sector"] == sector]) for sector in "ABC")
    nodes, weights = roots_genlaguerre(20, 1 / covariance - 1)
    expected = sum(
        weight
        * convolved([panjer(a * s, 0.5 / s, 90), panjer(b * s, 0.15 / s, 90), panjer(c * (0.4 + 0.6 * s), 0, 90)])
        for s, weight in zip(nodes * covariance, weights / weights.sum(), strict=True)
    )
    assert probabilities(finished)[:90] == pytest.approx(expected, abs=1e-12)
    assert moments(finished)[1] == pytest.approx(finished.result_json["standard_deviation"])
    assert "sector_covariance_capped" in warning_codes(finished)


@pytest.mark.parametrize(
    "matrix",
    [[[1, r, r], [r, 1, r], [r, r, 1]] for r in (0, 0.3, 1)] + [[[1, 0.8, -0.1], [0.8, 1, 0.2], [-0.1, 0.2, 1]]],
)
def test_sector_correlations_give_their_standard_deviation(matrix):
    rows, variances = random_portfolio(60, whole=True), {"C": 0.05, "A": 0.5, "B": 1.5}
    correlation = matrix[0][1] if matrix[0][1] == matrix[0][2] else {"sectors": list(variances), "matrix": matrix}
    finished = crplus(rows, sector_variances=variances, sector_correlation=correlation)
    risks = np.array([v**0.5 * sum(r["pd"] * r["ead"] for r in rows if r["sector"] == k) for k, v in variances.items()])
    variance = sum(row["pd"] * row["ead"] ** 2 for row in rows) + risks @ np.array(matrix) @ risks
    assert moments(finished)[1] == pytest.approx(variance**0.5)


def test_perfectly_correlated_sectors_are_one():
    three = probabilities(crplus(random_portfolio(30, whole=True), sector_correlation=1))
    one = probabilities(crplus(random_portfolio(30, sectors="A", whole=True)))
    assert three[:200] == pytest.approx(one[:200], abs=1e-13)


def test_negative_correlation_is_floored():
    correlation = {"sectors": ["A", "B"], "matrix": [[1, -0.5], [-0.5, 1]]}
    finished = crplus(random_portfolio(4, sectors="AB"), sector_correlation=correlation)
    assert finished.result_json["sector_covariance"] == 0
    assert "sector_correlation_floored" in warning_codes(finished)


@pytest.mark.parametrize("beside", [0, 300])
def test_a_beta_lgd_gives_the_beta_quantile(beside):
    """Mean 0.4 and deviation 0.2 is beta(2, 3). With a PD of 0.0002%, half the defaults are in the worst 0.0001%."""
    rows = [loan(1000, 2e-6, lgd=0.4, lgd_sd=0.2, obligor_id="x"), loan(beside, 2e-6, obligor_id="x")]
    found = measure(crplus(rows, confidence=[0.999999], sector_variances=0))
    law = stats.beta(2, 3, loc=beside, scale=1000)
    assert found["var"] == pytest.approx(law.median(), rel=1e-3)
    assert found["es"] == pytest.approx(law.expect(lb=law.median(), conditional=True), rel=1e-3)


def test_stochastic_lgd_keeps_the_mean_and_adds_its_variance():
    rows = [row | {"lgd": 0.45, "lgd_sd": (0, 0.1, 0.497)[at % 3]} for at, row in enumerate(random_portfolio(60))]
    random, fixed = crplus(rows), crplus(rows, stochastic_lgd="off")
    added = sum(row["pd"] * (row["ead"] * row["lgd_sd"]) ** 2 for row in rows)
    assert moments(random)[0] == pytest.approx(fixed.result_json["expected_loss"], rel=1e-9)
    assert moments(random)[1] ** 2 == pytest.approx(moments(fixed)[1] ** 2 + added, rel=1e-6)
    assert random.result_json["grid"]["unbanded_standard_deviation"] == pytest.approx(moments(random)[1], rel=1e-6)


@pytest.mark.parametrize(
    "rows",
    [
        random_portfolio(3),
        random_portfolio(40),
        random_portfolio(2000),
        [loan(np.pi, 0.02, pd_volatility=0.002)] * 3000,
        [*random_portfolio(200), loan(2e5, 0.0005, id="large", sector="A")],
    ],
    ids=["three", "forty", "many", "all equal", "one large"],
)
def test_the_automatic_unit_keeps_its_bound(rows):
    """Against a finer unit, or for equal losses the loss itself."""
    levels = [0.9, 0.99, 0.999]
    finished = crplus(rows, confidence=levels)
    grid = finished.result_json["grid"]
    unit = np.pi if rows[0]["ead"] == np.pi else grid["loss_unit"] / (10 if grid["points"] < 2e5 else 2)
    finer = crplus(rows, confidence=levels, loss_unit=unit, banding="split")
    assert 0 < grid["banding_error"] <= 1e-3
    for ours, exact in zip(finished.result_json["measures"], finer.result_json["measures"], strict=True):
        assert ours["var"] == pytest.approx(exact["var"], rel=grid["banding_error"])
        assert ours["es"] == pytest.approx(exact["es"], rel=grid["banding_error"])


def test_round_losses_need_no_banding():
    grid = crplus([loan(1000, 0.01, lgd=0.45), loan(3000, 0.02, lgd=0.1)]).result_json["grid"]
    assert (grid["loss_unit"], grid["banding_error"]) == (150, 0)
