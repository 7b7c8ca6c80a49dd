import math

import numpy as np
import polars as pl
import pytest
from scipy import integrate, optimize, stats
from scipy.special import expit, ndtr, ndtri

from benchmarks.histories import GRADE_PDS, obligor_years
from tailcap.core.job import Job
from tailcap.core.sources import MemorySources
from tailcap.estimation.pd.engine import estimate_by_likelihood, implied_correlation
from tests.estimation.helpers import covers, estimate, first_error, notices
from tests.support import run


def counts(obligors, defaults):
    return [
        {"rating": str(at + 1), "obligors": size, "defaults": bads}
        for at, (size, bads) in enumerate(zip(obligors, defaults, strict=True))
    ]


def column(finished, field):
    return [grade[field] for grade in finished.result_json["grades"]]


def conditional(pd, correlation, z):
    return ndtr((ndtri(pd) + math.sqrt(correlation) * z) / math.sqrt(1 - correlation))


def test_the_long_run_rate_weighs_years_equally_and_the_pooled_one_obligors():
    records = [{"year": 2020, "obligors": 100, "defaults": 4}, {"year": 2021, "obligors": 300, "defaults": 6}]
    finished = estimate("pd", records)
    (grade,) = finished.result_json["grades"]
    assert (grade["long_run_rate"], grade["pooled_rate"], grade["pd"]) == pytest.approx((0.03, 0.025, 0.03))
    assert grade["pooled_rate_interval"] == pytest.approx(stats.binomtest(10, 400).proportion_ci())
    assert finished.tables["default_rates"]["year", "default_rate"].rows() == [(2020, 0.04), (2021, 0.02)]
    assert {"short_history", "too_few_defaults"} <= set(notices(finished))
    assert finished.result_json["correlation"] is None


def test_bounds_without_defaults_have_a_closed_form_and_make_the_scale():
    finished = estimate("pd", counts((100, 400, 300), (0, 0, 0)))
    expected = [1 - 0.1 ** (1 / pooled) for pooled in (800, 700, 300)]
    assert column(finished, "most_prudent_pd") == pytest.approx(expected)
    assert column(finished, "pd") == pytest.approx(expected)
    assert {"no_defaults", "most_prudent_scale"} <= set(notices(finished))


@pytest.mark.parametrize("correlation", [0, 0.12])
def test_each_bound_leaves_the_requested_probability_to_so_few_defaults(correlation):
    finished = estimate("pd", counts((100, 400, 300), (0, 2, 1)), low_default_correlation=correlation)

    def at_most(z, pd, bads, size):
        return stats.binom.cdf(bads, size, conditional(pd, correlation, z)) * stats.norm.pdf(z)

    for pd, pool in zip(column(finished, "most_prudent_pd"), ((3, 800), (3, 700), (1, 300)), strict=True):
        assert integrate.quad(at_most, -9, 9, (pd, *pool))[0] == pytest.approx(0.1, abs=1e-7)


def test_grades_out_of_order_are_pooled_and_the_best_is_floored():
    finished = estimate("pd", counts((500, 100, 300, 100), (0, 4, 6, 10)))
    assert column(finished, "pd") == pytest.approx([0.0003, 0.025, 0.025, 0.1])
    assert {"not_monotone", "pd_floored", "grade_order_assumed"} <= set(notices(finished))


def test_the_log_linear_scale_recovers_even_steps():
    pds = expit(-7 + 0.9 * np.arange(6))
    finished = estimate("pd", counts([10**9] * 6, np.round(pds * 1e9).tolist()), scale_method="log_linear")
    assert column(finished, "pd") == pytest.approx(pds, rel=1e-5)
    assert first_error("pd", counts((9, 9), (0, 1)), scale_method="log_linear").code == "too_few_defaults"


def test_grades_take_an_agencys_order_or_that_of_their_numbers():
    def order(grades):
        return column(estimate("pd", [{"rating": grade, "defaulted": 0} for grade in grades]), "rating")

    assert order(["Ba", "A", "Aaa", "Baa"]) == ["Aaa", "A", "Baa", "Ba"]
    assert order([10, 2, 1]) == ["1", "2", "10"]
    assert order(["R10", "R2"]) == ["R2", "R10"]


def test_a_longer_outcome_is_taken_to_one_year():
    assert column(estimate("pd", counts([100], [19]), outcome_years=2), "pd") == pytest.approx([0.1])


def test_implied_correlation_inverts_the_bivariate_normal():
    joint = integrate.quad(lambda z: conditional(0.02, 0.2, z) ** 2 * stats.norm.pdf(z), -9, 9, epsabs=1e-14)[0]
    assert implied_correlation(np.array([0.02]), np.array([joint - 0.02**2])) == pytest.approx([0.2], abs=1e-7)


def test_the_likelihood_and_its_interval_are_those_of_a_plain_integral():
    defaults, z = np.array([3, 25, 8, 0, 14, 41, 6]), np.linspace(-8, 8, 3201)

    def profile(correlation):
        def loss(pd):
            each = stats.binom.pmf(defaults[:, None], 2000, conditional(pd, correlation, z)) @ stats.norm.pdf(z)
            return -np.log(each).sum()

        return optimize.minimize_scalar(loss, bounds=(0.001, 0.2), options={"xatol": 1e-7}).fun

    found, interval = estimate_by_likelihood(np.full((7, 1), 2000.0), 1.0 * defaults[:, None], 0.95, Job())
    assert profile(found) < min(profile(found - 0.002), profile(found + 0.002))
    assert [profile(end) - profile(found) for end in interval] == pytest.approx([1.92073] * 2, abs=0.002)


def test_pds_correlation_and_volatility_are_recovered():
    result = estimate("pd", obligor_years(600_000, years=300), confidence=0.99).result_json
    assert covers(result["asset_correlation_interval"], 0.12)
    assert result["asset_correlation"] == pytest.approx(0.12, abs=0.02)
    for grade, pd in zip(result["grades"], GRADE_PDS.values(), strict=True):
        square = integrate.quad(lambda z, pd=pd: conditional(pd, 0.12, z) ** 2 * stats.norm.pdf(z), -9, 9)[0]
        assert covers(grade["long_run_rate_interval"], pd)
        assert grade["pd_volatility"] == pytest.approx(math.sqrt(square - pd**2), rel=0.2)
        assert grade["asset_correlation"] == pytest.approx(0.12, abs=0.03)


def test_binomial_noise_is_not_taken_for_correlation():
    result = estimate("pd", obligor_years(30_000, years=60, correlation=0)).result_json
    assert result["asset_correlation"] < 0.01
    assert result["asset_correlation_interval"][0] == 0
    assert max(grade["asset_correlation"] for grade in result["grades"]) < 0.03


def test_rates_come_by_row_or_by_column():
    wide = [{"year": 2000 + at, "AA": 0, "BB": rate} for at, rate in enumerate((0.01, 0.03, 0.005, 0.015))]
    long = [
        {"year": row["year"], "rating": grade, "default_rate": row[grade]} for row in wide for grade in ("BB", "AA")
    ]
    finished = estimate("pd", wide, rate_columns=["AA", "BB"])
    assert finished.result_json == estimate("pd", long).result_json
    deviation = np.std([0.01, 0.03, 0.005, 0.015], ddof=1)
    expected = {"AA": 0.0003 * deviation / 0.015, "BB": deviation}
    assert finished.result_json["rating_scale"]["pd_volatility"] == pytest.approx(expected)
    assert "pd_volatility_borrowed" in notices(finished)
    assert "percent" in first_error("pd", [{"default_rate": 4.4}]).remedy
    assert first_error("pd", long + long[:1]).row == 9


def test_the_economys_coefficient_is_recovered_with_its_lag():
    random = np.random.default_rng(3)
    growth = random.normal(2, 2, 61)
    records = [
        {"year": 1951 + at, "rating": grade, "obligors": 800, "defaults": random.binomial(800, ndtr(level - 0.1 * g))}
        for at, g in enumerate(growth[:-1])
        for grade, level in (("1", -2.8), ("2", -1.5))
    ]
    quarters = [{"year": f"{1950 + at}-{month:02}-01", "growth": g} for at, g in enumerate(growth) for month in (3, 9)]
    quarters.append({"year": "2011-03-01", "growth": -9})
    finished = estimate("pd", records, macro={"records": quarters, "variables": ["growth"], "lag": 1})
    assert (notices(finished)["incomplete_year"].count, finished.tables["macro_rates"]["year"].max()) == (1, 2011)
    model = finished.result_json["macro"]
    assert covers(model["coefficients"][0]["interval"], -0.1)
    assert model["levels"] == pytest.approx({"1": -2.8, "2": -1.5}, abs=0.06)
    ahead = finished.tables["macro_rates"].filter(pl.col("year") == 2011, pl.col("rating") == "2")
    assert ahead["default_rate"].item() == pytest.approx(ndtr(-1.5 - 0.1 * growth[-1]), rel=0.05)


def test_the_scale_and_the_correlation_feed_the_loss_models():
    sources = MemorySources()
    finished = estimate("pd", obligor_years(20_000, years=8), sources)
    by_id, exposures = {"run_id": finished.id}, [{"ead": 100, "lgd": 1, "rating": grade} for grade in GRADE_PDS]
    request = {"exposures": exposures, "rating_scale": by_id}
    plus = run("creditriskplus", request, sources)
    assert plus.result_json["expected_loss"] == pytest.approx(100 * sum(column(finished, "pd")))
    simulated = run("creditmetrics", {**request, "correlation": by_id, "scenarios": 1000}, sources)
    assert simulated.tables["rows"]["loading"][0] ** 2 == pytest.approx(finished.result_json["asset_correlation"])


def test_a_column_that_the_request_names_beats_one_that_happens_to_be_there():
    records = [{"state": state, "default_rate": 0.9} for state in ("paid", "paid", "paid", "lost")]
    finished = estimate("pd", records, columns={"defaulted": "state"}, bad_values=["lost", "Late"])
    assert column(finished, "pd") == [0.25]
    assert "default_rate" in notices(finished)["column_ignored"].message
    assert ": Late." in notices(finished)["value_not_found"].message


def test_series_by_sector_give_creditriskplus_its_variances():
    # Means of 2% and 4%, with deviations of 1% and 0.
    records = [{"year": year, "mills": rate, "shops": 0.04} for year, rate in enumerate((0.01, 0.02, 0.03), 2020)]
    sources = MemorySources()
    finished = estimate("pd", records, sources, rate_columns=["mills", "shops"])
    assert "shops" in notices(finished)["no_volatility"].message
    loan = {"ead": 100, "lgd": 0.5, "pd": 0.02, "sector": "mills"}
    for parameter in ("sector_variances", "pd_volatility_curve"):
        result = run("creditriskplus", {"exposures": [loan], parameter: {"run_id": finished.id}}, sources).result_json
        assert result["sector_variances"] == pytest.approx({"mills": 0.25})


COUNTS = [
    {"Year": year, "Rating": rating, "Obligors": 1000, "Defaults": defaults}
    for year in (2021, 2022)
    for rating, defaults in (("BBB", 2), ("B", 40))
]


def test_a_grade_in_another_case_is_the_same_grade():
    found = estimate("pd", [*COUNTS, COUNTS[0] | {"Year": 2023, "Rating": "bbb"}], where={"year": [2022, 2023]})
    assert found.result.rating_scale.pd == pytest.approx({"BBB": 0.002, "B": 0.04})


def test_a_total_among_the_grades_gets_a_warning():
    found = estimate("pd", [*COUNTS, COUNTS[0] | {"Rating": "Total"}])
    assert notices(found)["total_as_grade"].severity == "high"


def test_a_header_in_percent_gets_a_warning():
    found = estimate("pd", [{"Year": 2020 + at, "Default rate (%)": 0.04 + at / 100} for at in range(5)])
    assert notices(found)["unit_not_applied"].severity == "high"
