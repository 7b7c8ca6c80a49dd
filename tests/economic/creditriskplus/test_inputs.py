"""What is derived, warned of and rejected."""

import numpy as np
import polars as pl
import pytest

from tailcap.core.errors import CancelledError
from tailcap.core.job import Job
from tailcap.core.sources import MemorySources
from tailcap.economic.creditriskplus.schemas import PD_VOLATILITY_CURVE, SECTOR_VARIANCES
from tests.economic.creditriskplus.helpers import crplus, loan, random_portfolio
from tests.support import PUBLIC_DATA, needs_public_data, problems_of, run, warning_codes


def volatilities(finished):
    return finished.tables["rows"]["pd_volatility"].to_list()


def test_volatility_comes_from_the_row_then_the_grade_then_the_curve():
    """The preset has B at 5.32% ± 3.31%, and BBB and BB at a volatility equal to the PD."""
    rows = [
        loan(1, 0.02, rating="B", pd_volatility=0.001),
        {"ead": 1, "lgd": 1, "rating": "B"},
        loan(1, 0.0266, rating="B"),
        loan(1, 0.005),
    ]
    finished = crplus(rows)
    assert volatilities(finished) == pytest.approx([0.001, 0.0331, 0.0331 / 2, 0.005])
    assert finished.result_json["presets"] == {"rating_scale": "sp", "pd_volatility_curve": "sp"}
    assert volatilities(crplus(rows, pd_volatility_curve="csfp")) == pytest.approx([0.001, 0.0266, 0.0133, 0.0025])


def test_a_lenders_own_grades_and_no_sector_are_enough():
    finished = crplus([{"ead": 1, "lgd": 1, "rating": "D"}], rating_scale={"A": 0.001, "D": 0.0532})
    assert finished.result_json["sector_variances"] == {"(none)": pytest.approx((0.0331 / 0.0532) ** 2)}
    assert {"sector_missing", "pd_volatility_derived"} <= warning_codes(finished)


def test_given_variances_need_no_volatility_and_the_others_are_derived():
    rows = [loan(1, 0.02, sector="A"), loan(1, 0.02, sector="B", pd_volatility=0.01), loan(1, 0, sector="C")]
    finished = crplus(rows, sector_variances={"A": 2, "a": 3})
    assert finished.result_json["sector_variances"] == {"A": 2, "B": 0.25, "C": 0}
    assert finished.result_json["presets"] == {}
    assert warning_codes(finished) == {"sector_variance_unused", "sector_variance_derived"}


def test_a_run_lends_its_variances():
    sources = MemorySources()
    first = run("creditriskplus", {"exposures": [loan(1, 0.02, sector="A", pd_volatility=0.01)]}, sources)
    request = {"exposures": [loan(5, 0.01, sector="A")], "sector_variances": {"run_id": first.id}}
    assert run("creditriskplus", request, sources).result_json["sector_variances"] == {"A": 0.25}


def test_stochastic_lgd_by_seniority():
    """The preset's subordinated LGD is 67.26% ± 20.18%."""
    finished = crplus([{"ead": 1, "pd": 0.02, "seniority": "subordinated"}, loan(1, 0.02)], stochastic_lgd="seniority")
    assert finished.tables["rows"]["lgd_sd"].to_list() == pytest.approx([0.2018, 0])
    assert "lgd_sd_capped" in warning_codes(finished)


def test_a_bond_loses_its_value_less_the_recovery_on_its_nominal():
    bond = {"market_value": 90, "nominal": 100, "lgd": 0.6, "lgd_sd": 0.1, "pd": 0.02}
    result = crplus([bond], sector_variances=0).result_json
    assert result["expected_loss"] == pytest.approx(0.02 * 50)
    assert result["standard_deviation"] == pytest.approx((0.02 * (50**2 + 10**2)) ** 0.5)


def test_defaulted_rows_are_apart():
    rows = [loan(100, 0.01, sector="A"), loan(40, 1, sector="A"), loan(8, 0.1, sector="B", defaulted=True)]
    result = crplus(rows, group_by=["sector"], contributions=0.999).result_json
    assert (result["ead"], result["expected_loss"], result["defaulted_loss"]) == (100, 1, 48)
    assert [(group["defaulted_loss"], group["var_contribution"]) for group in result["groups"]] == [
        (40, pytest.approx(100)),
        (8, 0),
    ]
    assert crplus(rows[1:], contributions=0.999).result_json["measures"][0]["es"] == 0


def test_row_order_changes_no_digit():
    rows = [row | {"lgd": 0.5, "lgd_sd": 0.2 * (at % 2)} for at, row in enumerate(random_portfolio(200))]
    parameters = {"contributions": 0.99, "group_by": ["sector"], "sector_correlation": 0.4}
    forward, backward = crplus(rows, **parameters), crplus(rows[::-1], **parameters)
    assert forward.result_json == backward.result_json
    assert forward.tables["rows"].equals(backward.tables["rows"].reverse())


def test_every_amount_times_a_thousand():
    rows = random_portfolio(50)
    small, large = (
        crplus([row | {"ead": row["ead"] * times} for row in rows], contributions=0.999) for times in (1, 1e3)
    )
    for name in ("var", "es", "economic_capital"):
        assert large.result_json["measures"][0][name] == pytest.approx(
            1000 * small.result_json["measures"][0][name], rel=1e-9
        )
    money = ["expected_loss", "var_contribution", "es_contribution", "sd_contribution"]
    assert large.tables["rows"][money].to_numpy() == pytest.approx(1000 * small.tables["rows"][money].to_numpy())


def test_parameters_survive_json():
    given = {"sector_variances": 0.5, "sector_correlation": {"sectors": ["A"], "matrix": [[1]]}}
    first = crplus(random_portfolio(3, sectors="A"), **given)
    assert crplus(random_portfolio(3, sectors="A"), **first.parameters_json).result_json == first.result_json


def test_weights_just_over_one_are_scaled():
    finished = crplus([loan(1, 0.02, sector_weights={"A": 0.5002, "B": 0.5002})])
    assert finished.tables["sectors"]["expected_defaults"].to_list() == pytest.approx([0.01, 0.01, 0])
    assert "sector_weights_normalised" in warning_codes(finished)


def test_a_limit_on_the_grid_coarsens_a_chosen_unit_and_rejects_a_given_one():
    finished = crplus(random_portfolio(50), points=1000)
    assert finished.result_json["grid"]["points"] <= 1000
    assert "banding_error" in warning_codes(finished)
    assert problems_of(crplus, random_portfolio(50), points=1000, loss_unit=30)[0].code == "limit_exceeded"


@pytest.mark.parametrize(
    ("rows", "parameters", "place"),
    [
        ([loan(np.nan, 0.01)], {}, "ead"),
        ([loan(1, np.nan)], {}, "pd"),
        ([loan(1, 2)], {}, "pd"),
        ([loan(1, 0.01, pd_volatility=0.5)], {}, "pd_volatility"),
        ([loan(1, 0.01, lgd=0.95, lgd_sd=0.4)], {}, "lgd_sd"),
        ([loan(1, 0.01)], {"stochastic_lgd": "seniority", "lgd_table": {"lgd": {"senior": 0.4}}}, "lgd_sd"),
        ([loan(1, 0.01, sector_weights={"A": 0.8, "B": 0.3})], {}, "sector_weights"),
        ([loan(1, 0.01, sector_weights={"A": -0.1})], {}, "sector_weights"),
        ([loan(1, pd, obligor_id="x", pd_volatility=0) for pd in (0.01, 0.02)], {}, "pd"),
        ([loan(1, 0.01, obligor_id="x", sector=sector) for sector in "AB"], {}, "sector"),
        ([loan(1e18, 0.01)], {"loss_unit": 1e-9}, "loss_unit"),
        ([loan(1, 0.01)], {"sector_correlation": {"sectors": ["A"], "matrix": [[1]]}}, "sector_correlation"),
        ([loan(1, 0.01)], {"sector_variances": "nobody's"}, "sector_variances"),
        ([loan(1, 0.01)], {"confidence": [1]}, "confidence.0"),
    ],
)
def test_errors_name_their_row_and_column(rows, parameters, place):
    first = problems_of(crplus, rows, **parameters)[0]
    assert (first.column or first.parameter) == place


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        ({"sector_correlation": 0.2, "sector_covariance": 0.1}, "not both"),
        ({"banding": "round_up"}, "needs a loss_unit"),
        (
            {"sector_correlation": {"sectors": list("ABC"), "matrix": [[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]]}},
            "not positive semi-definite",
        ),
    ],
)
def test_parameters_that_cannot_hold(parameters, words):
    assert any(words in problem.message for problem in problems_of(crplus, random_portfolio(3), **parameters))


def test_assumptions_from_tables():
    assert SECTOR_VARIANCES.from_table(pl.DataFrame({"sector": ["A"], "variance": [0.5]})) == {"A": 0.5}
    curve = PD_VOLATILITY_CURVE.from_table(pl.DataFrame({"pd": [0.001, 0.1], "relative_volatility": [2, 1]}))
    assert curve.at(np.array([0, 0.01, 0.5])) == pytest.approx([2, 1.5, 1])
    assert problems_of(SECTOR_VARIANCES.from_table, pl.DataFrame({"sector": ["A"]}))[0].column == "variance"


def test_progress_rises_and_can_cancel():
    shares, request = [], {"exposures": random_portfolio(20), "contributions": 0.99}
    run("creditriskplus", request, job=Job(shares.append))
    assert len(shares) > 5 and shares == sorted(shares)

    def cancel(share):
        raise CancelledError

    with pytest.raises(CancelledError):
        run("creditriskplus", request, job=Job(cancel))


@needs_public_data
def test_the_sample_portfolio_of_crp_csfp():
    """Its expected loss is Σ exposure × LGD × PD. With LGD 1 and one sector it is CSFB's example 1A."""
    portfolio, scale = (pl.read_csv(PUBLIC_DATA / f"csfp-{name}.csv") for name in ("portfolio", "rating-pd"))
    grades = {
        "pd": {str(g): pd for g, pd, _ in scale.rows()},
        "pd_volatility": {str(g): sd for g, _, sd in scale.rows()},
    }
    rows = portfolio.select(
        "lgd", ead="exposure", rating=pl.col("rating").cast(str), sector_weights=pl.struct("S1", "S2", "S3")
    )
    assert crplus(rows.to_dicts(), rating_scale=grades).result_json["expected_loss"] == pytest.approx(
        3_799_788.73, abs=0.01
    )
    plain = rows.select("ead", "rating", lgd=1).to_dicts()
    assert crplus(plain, rating_scale=grades, loss_unit=202_389).result_json["measures"][0]["var"] == 77_312_598
