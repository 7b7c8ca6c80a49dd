from datetime import date

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import expm

from benchmarks.histories import GENERATOR, RATINGS, rating_events
from tailcap.core.sources import MemorySources
from tests.estimation.helpers import covers, estimate, first_error, notices
from tests.support import cases, check_case, run

YEAR = {"start": "2020-01-01", "end": "2021-01-01"}
FIVE_YEARS = {"ratings": RATINGS, "start": "2015-01-01", "end": "2020-01-01"}
EVENTS = rating_events(12_000)


def events(*rows):
    return [{"id": id, "date": f"2020-{day}", "rating": rating} for id, day, rating in map(str.split, rows)]


UNTIDY = events(
    *("1 01-01 BBB", "1 04-01 D", "1 09-01 B"),
    *("2 01-01 BBB", "2 06-01 NR"),
    *("3 01-01 BBB", "3 07-01 A", "3 07-01 BB"),
    "4 01-01 BBB",
)


def row_of(finished, rating):
    matrix = finished.result_json["transition_matrix"]
    return {
        to: p for to, p in zip(matrix["ratings"], matrix["rows"][matrix["ratings"].index(rating)], strict=True) if p
    }


@cases("estimation/migration-*")
def test_reference_cases(case):
    check_case(case)


def test_cleaning_names_each_rule_and_the_rows_that_it_touched():
    finished = estimate("migration", UNTIDY, **YEAR)
    assert row_of(finished, "BBB") == pytest.approx({"BBB": 1 / 3, "BB": 1 / 3, "D": 1 / 3})
    found = notices(finished)
    touched = {code: found[code].rows for code in ("rating_after_default", "rating_withdrawn", "same_day_rating")}
    assert touched == {"rating_after_default": (3,), "rating_withdrawn": (5,), "same_day_rating": (7,)}
    assert {"too_few_defaults", "no_observations"} <= set(found)
    assert finished.result_json["withdrawn"] == [0, 1, 0, 0]
    assert finished.result_json["transition_matrix_interval"][1][-1] == pytest.approx(
        stats.binomtest(1, 3).proportion_ci()
    )


def test_a_withdrawal_may_keep_the_rating_or_be_a_default():
    assert row_of(estimate("migration", UNTIDY, withdrawn="keep", **YEAR), "BBB") == {"BBB": 0.5, "BB": 0.25, "D": 0.25}
    as_default = estimate("migration", UNTIDY, withdrawn="default", **YEAR)
    assert row_of(as_default, "BBB") == {"BBB": 0.25, "BB": 0.25, "D": 0.5}


def test_a_rating_after_default_may_begin_a_new_history():
    result = estimate("migration", UNTIDY, method="duration", after_default="new_history", **YEAR).result_json
    assert result["years_at_risk"][3] == pytest.approx((date(2021, 1, 1) - date(2020, 9, 1)).days / 365.25)


def test_a_default_is_not_undone_on_its_own_day():
    finished = estimate("migration", events("1 01-01 BB", "1 05-01 D", "1 05-01 BB"), **YEAR)
    assert row_of(finished, "BB") == {"D": 1}


def test_aalen_johansen_by_hand():
    # On 1 March one of four As moves to B; on 1 June one of the two Bs defaults. The withdrawal in February has left.
    records = events(*(f"{id} 01-01 A" for id in range(5)), "5 01-01 B", "4 02-01 NR", "0 03-01 B", "5 06-01 D")
    finished = estimate("migration", records, method="aalen_johansen", ratings=["A", "B", "D"], **YEAR)
    assert row_of(finished, "A") == pytest.approx({"A": 3 / 4, "B": 1 / 8, "D": 1 / 8})
    assert row_of(finished, "B") == pytest.approx({"B": 1 / 2, "D": 1 / 2})


@pytest.mark.parametrize(
    ("method", "months"), [("cohort", 12), ("cohort", 6), ("duration", 12), ("aalen_johansen", 12)]
)
def test_the_chain_is_recovered_at_any_horizon(method, months):
    # A withdrawal hides what follows it, but a default hides any later withdrawal, so cohorts are tested without.
    table = rating_events(12_000, withdrawal=0) if method == "cohort" else EVENTS
    request = {"method": method, "period_months": months, "horizons": [0.25, 2.5], "confidence": 0.99, **FIVE_YEARS}
    result = estimate("migration", table, **request).result_json
    truth, (low, high) = expm(GENERATOR), np.moveaxis(result["transition_matrix_interval"], -1, 0)
    assert result["transition_matrix"]["rows"] == pytest.approx(truth, abs=0.012)
    assert ((low <= truth[:-1]) & (truth[:-1] <= high)).sum() >= 11
    assert (high - low).max() < 0.03
    assert result["generator"] == pytest.approx(GENERATOR, abs=0.02)
    for horizon in result["horizons"]:
        assert all(map(covers, horizon["cumulative_pd_interval"], expm(GENERATOR * horizon["years"])[:-1, -1]))


def test_an_intensity_has_the_exact_poisson_interval():
    records = events("1 01-01 A", "1 07-01 D", "2 01-01 A")
    result = estimate("migration", records, method="duration", ratings=["A", "D"], **YEAR).result_json
    years = (182 + 366) / 365.25
    expected = [stats.chi2.ppf(0.025, 2) / 2 / years, stats.chi2.ppf(0.975, 4) / 2 / years]
    assert result["generator"][0] == pytest.approx([-1 / years, 1 / years])
    assert result["generator_interval"][0][1] == pytest.approx(expected)


def test_a_move_that_was_never_seen_is_not_certain_to_be_impossible():
    records = events(*(f"{id} 01-01 A" for id in range(10)))
    result = estimate("migration", records, method="duration", ratings=["A", "D"], **YEAR).result_json
    assert result["transition_matrix_interval"][0][1] == pytest.approx([0, 1 - 0.025 ** (1 / 10)], abs=1e-3)


def test_rows_out_of_order_are_sorted_with_a_warning():
    tidy = rating_events(300).unique(["id", "date"], keep="last", maintain_order=True)
    ordered, backwards = (estimate("migration", table, **FIVE_YEARS) for table in (tidy, tidy.reverse()))
    assert ordered.result_json == backwards.result_json
    assert set(notices(backwards)) - set(notices(ordered)) == {"dates_out_of_order"}


def test_a_published_matrix_loses_its_withdrawn_ratings():
    # Moody's Baa row of 1970 to 2006 in Novotný (2008), table 4, with its other columns added up.
    records = [{"Baa": 95.342, "D": 0.177, "WR": 4.481}]
    finished = estimate("migration", records, method="published", horizons=[2])
    assert row_of(finished, "Baa")["D"] == pytest.approx(0.177 / (100 - 4.481))
    assert finished.result_json["horizons"][0]["cumulative_pd"] == pytest.approx([1 - (95.342 / 95.519) ** 2])
    assert first_error("migration", [{"BB": 0.8, "D": 0.1}], method="published").code == "invalid_matrix"


def test_what_cannot_be_estimated_is_rejected():
    own = events("1 01-01 A", "1 05-01 D", "2 01-01 C")
    assert first_error("migration", own, **YEAR).parameter == "ratings"
    assert first_error("migration", own, ratings=["A", "D"], **YEAR).row == 3
    assert first_error("migration", UNTIDY).code == "short_history"
    assert first_error("migration", UNTIDY, start="2021-01-01", end="2020-01-01").code == "dates_out_of_order"
    assert first_error("migration", UNTIDY, start="2010-01-01", end="2012-01-01").code == "no_observations"


def test_the_matrix_feeds_creditmetrics():
    sources = MemorySources()
    by_id = {"run_id": estimate("migration", UNTIDY, sources, **YEAR).id}
    bond = {"rating": "BBB", "nominal": 100, "market_value": 100, "coupon": 0.05, "maturity": 3, "lgd": 0.5}
    request = {"exposures": [bond], "mode": "migration", "transition_matrix": by_id, "scenarios": 1000}
    assert run("creditmetrics", request, sources).tables["rows"]["pd"][0] == pytest.approx(1 / 3)


@pytest.mark.parametrize("method", ["cohort", "aalen_johansen"])
def test_the_first_of_january_to_the_last_of_december_is_a_year(method):
    records = [*events("1 01-01 BBB", "1 12-31 D", "2 01-01 BBB"), {"id": "2", "date": "2021-01-01", "rating": "D"}]
    result = estimate("migration", records, method=method, start="2020-01-01", end="2020-12-31").result_json
    assert (result["end"], result["rating_scale"]["pd"]) == ("2020-12-31", {"BBB": 0.5})


def test_periods_keep_to_the_ends_of_months():
    records = events("1 06-30 BBB", "1 12-31 D", "2 06-30 BBB")
    finished = estimate("migration", records, period_months=6)
    assert finished.result_json["rating_scale"]["pd"] == {"BBB": 0.75}
    assert "partial_period" not in notices(finished)


def test_a_rating_that_no_one_held_gives_no_other_model_a_pd_of_zero():
    records = events("1 01-01 A", "2 01-01 B", "2 06-01 D", "3 01-01 B")
    finished = estimate("migration", records, ratings=["A", "B", "CCC", "D"], **YEAR)
    assert finished.result_json["rating_scale"] == {"pd": {"A": 0, "B": 0.5}, "pd_volatility": {}, "agency": True}
    assert "PD of 0: A." in notices(finished)["no_defaults"].message
