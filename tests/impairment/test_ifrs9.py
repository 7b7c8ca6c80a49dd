import math
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from tailcap.core.diagnostics import Diagnostics
from tailcap.core.job import Job, Threads
from tailcap.core.sources import MemorySources
from tailcap.impairment.plugin import IMPAIRMENT
from tailcap.portfolio.records import portfolio_from_records
from tailcap.portfolio.schedules import read_schedules
from tests.support import problems_of, run, warning_codes

LOAN = {"ead": 1000, "pd": 0.02, "lgd": 0.5, "maturity": 3}
MATRIX = {"ratings": ["A", "B", "D"], "rows": [[0.9, 0.09, 0.01], [0.1, 0.8, 0.1]]}


def ifrs9(*exposures, job=None, **parameters):
    return run("impairment", {"standard": "ifrs9", "exposures": exposures, **parameters}, job=job)


def column(finished, name):
    return finished.tables["rows"][name].to_list()


def test_a_portfolio_longer_than_a_page_adds_up():
    finished = ifrs9(*[{"ead": 1000, "pd": 0.01, "lgd": 0.5, "stage": 1}] * 1001)
    assert finished.result_json["provision"] == pytest.approx(5005, rel=1e-13)
    assert finished.result_json["stages"]["1"] == pytest.approx(
        {"count": 1001, "ead": 1_001_000, "provision": 5005, "coverage": 0.005}
    )
    assert sum(column(finished, "provision")) == pytest.approx(5005)
    assert set(column(finished, "lifetime_loss")) == {None}
    assert {"undiscounted", "no_maturity"} <= warning_codes(finished)


def test_each_stage_by_hand():
    finished = ifrs9(*({**LOAN, "stage": stage, "effective_rate": 0.1} for stage in (1, 2, 3)))
    lifetime = sum(500 * 0.02 * 0.98**year / 1.1 ** (year + 1) for year in range(3))
    assert column(finished, "provision") == pytest.approx([10 / 1.1, lifetime, 500], rel=1e-13)
    assert column(finished, "lifetime_pd") == pytest.approx([1 - 0.98**3, 1 - 0.98**3, 1])
    assert not finished.warnings


@pytest.mark.parametrize(
    ("change", "staging", "stage", "reason"),
    [
        ({"days_past_due": 30}, {}, 1, "performing"),
        ({"days_past_due": 31}, {}, 2, "past_due"),
        ({"days_past_due": 90}, {}, 2, "past_due"),
        ({"days_past_due": 91, "pd": None}, {}, 3, "past_due"),
        ({"days_past_due": 91}, {"stage_3_days": 180}, 2, "past_due"),
        ({"origination_pd": 0.0101}, {}, 1, "performing"),
        ({"origination_pd": 0.01}, {}, 2, "pd_rise"),
        ({"origination_pd": 0.1, "pd": 0.3}, {"pd_ratio": 3}, 2, "pd_rise"),
        ({"origination_pd": 0.01}, {"pd_rise": 0.01}, 1, "performing"),
        ({"origination_pd": 0.001}, {"low_risk_pd": 0.02}, 1, "performing"),
        ({"origination_pd": 0, "pd": 0}, {}, 1, "performing"),
        ({"origination_rating": "Baa2"}, {}, 2, "pd_rise"),
        ({"origination_rating": "NR"}, {}, 1, "performing"),
        ({"forborne": True}, {}, 2, "forborne"),
        ({"watchlist": True}, {}, 2, "watchlist"),
        ({"impaired": True}, {}, 3, "impaired"),
        ({"rating": "D"}, {}, 3, "defaulted"),
        ({"stage": 1, "days_past_due": 45}, {}, 1, "given"),
        ({"stage": 1, "defaulted": True}, {}, 3, "defaulted"),
    ],
)
def test_staging(change, staging, stage, reason):
    finished = ifrs9(LOAN | change, staging=staging)
    assert (column(finished, "stage"), column(finished, "reason")) == ([stage], [reason])


def test_an_obligor_can_share_its_worst_stage():
    loans = [LOAN | {"obligor_id": "a", "days_past_due": 100}, LOAN | {"obligor_id": "a"}, LOAN]
    assert column(ifrs9(*loans), "stage") == [3, 1, 1]
    finished = ifrs9(*loans, staging={"by_obligor": True}, group_by=["stage"])
    assert column(finished, "provision") == pytest.approx([500, 500, 10])
    assert [group["key"] for group in finished.result_json["groups"]] == [{"stage": 1}, {"stage": 3}]


def slow_losses(loan, yearly_pds):
    """From the shared schedule's dates and balances, with survival written out."""

    def survival(time):
        return math.prod((1 - pd) ** min(max(time - year, 0), 1) for year, pd in enumerate(yearly_pds))

    terms = read_schedules(portfolio_from_records([loan]), Diagnostics())
    dates = terms.dates()[0]
    early = lifetime = 0
    for (start, end), share in zip(pairwise(dates), terms.outstanding(dates)[0], strict=False):
        exposure = loan["drawn"] * share + loan["undrawn"] * loan["ccf"]
        stake = loan["lgd"] * exposure * (1 - loan["prepayment_rate"]) ** start / (1 + loan["effective_rate"]) ** end
        early += stake * (survival(min(start, 1)) - survival(min(end, 1)))
        lifetime += stake * (survival(start) - survival(end))
    return early, lifetime


LOANS = st.fixed_dictionaries(
    {
        "drawn": st.floats(1, 1e6),
        "undrawn": st.floats(0, 1e5),
        "ccf": st.floats(0, 1),
        "pd": st.floats(1e-4, 0.3),
        "lgd": st.floats(0.01, 1),
        "maturity": st.floats(0.01, 12) | st.integers(1, 12),
        "amortisation": st.sampled_from(["bullet", "linear", "annuity"]),
        "payment_frequency": st.sampled_from([0.25, 1, 2, 12]),
        "interest_rate": st.floats(-0.02, 0.4),
        "effective_rate": st.floats(-0.02, 0.4),
        "balloon": st.floats(0, 1),
        "grace_period": st.floats(0, 3),
        "prepayment_rate": st.floats(0, 0.5),
    }
)


@given(LOANS, st.lists(st.floats(0.1, 3), max_size=4))
def test_the_walk_equals_a_slow_sum_over_the_shared_schedule(loan, path):
    finished = ifrs9(loan, scenarios=[{"name": "path", "weight": 1, "pd_multiplier": path}])
    pds = [loan["pd"] * multiplier for multiplier in path] + [loan["pd"]] * 12
    got = column(finished, "twelve_month_loss") + column(finished, "lifetime_loss")
    assert got == pytest.approx(slow_losses(loan, pds), rel=1e-8)


def test_scenarios_are_weighted_after_the_loss_is_computed():
    scenarios = [
        {"name": "base", "weight": 0.5},
        {"name": "bad", "weight": 0.3, "pd_multiplier": 3, "lgd_multiplier": 3},
        {"name": "factor", "weight": 0.2, "factor": [-2]},
    ]
    finished = ifrs9(LOAN | {"stage": 2}, scenarios=scenarios, asset_correlation=0.2)
    stressed = norm.cdf((norm.ppf(0.02) + 2 * 0.2**0.5) / 0.8**0.5)
    alone = [500 * (1 - 0.98**3), 1000 * (1 - 0.94**3), 500 * (1 - (1 - stressed) * 0.98**2)]
    assert [each["provision"] for each in finished.result_json["scenarios"]] == pytest.approx(alone, rel=1e-12)
    assert finished.result_json["provision"] == pytest.approx(np.dot(alone, [0.5, 0.3, 0.2]), rel=1e-12)


def test_a_multiplier_stops_at_certain_default():
    finished = ifrs9(LOAN, LOAN | {"pd": 0}, scenarios=[{"name": "ruin", "weight": 1, "pd_multiplier": 1000}])
    assert column(finished, "provision") == [500, 0]


def test_a_matrix_gives_its_powers():
    power = np.linalg.matrix_power(np.array([*MATRIX["rows"], [0, 0, 1]]), 3)
    loans = [{**LOAN, "stage": 2, "pd": None, "rating": "A"}, LOAN | {"pd": 0.08}, LOAN | {"rating": "A"}]
    finished = ifrs9(*loans, transition_matrix=MATRIX)
    # A row's own PD scales its grade's hazard; a row with no rating follows the nearest grade.
    scaled = [1 - (1 - power[1, 2]) ** math.log(0.92, 0.9), 1 - (1 - power[0, 2]) ** math.log(0.98, 0.99)]
    assert column(finished, "lifetime_pd") == pytest.approx([power[0, 2], *scaled], rel=1e-12)
    assert column(finished, "provision") == pytest.approx([500 * power[0, 2], 40, 10], rel=1e-12)


def test_a_survival_curve_is_entered_at_the_loans_age():
    curve = {"times": [1, 2, 4], "survival": [0.99, 0.95, 0.9], "segments": {"cards": [0.9, 0.8, 0.7]}}
    loan = LOAN | {"pd": None}
    loans = [loan, loan | {"pd_curve": "cards", "loan_age": 1}, LOAN | {"loan_age": 1}]
    finished = ifrs9(*loans, survival_curve=curve)
    assert column(finished, "pd") == pytest.approx([0.01, 1 - 0.8 / 0.9, 0.02])
    aged = 1 - (0.9 / 0.99) ** math.log(0.98, 0.95 / 0.99)
    assert column(finished, "lifetime_pd") == pytest.approx([1 - math.sqrt(0.95 * 0.9), 1 - 0.7 / 0.9, aged])
    assert "overall_curve" in warning_codes(finished)


def test_a_survival_run_gives_the_term_structure():
    sources = MemorySources()
    records = [{"time": time, "defaulted": time < 4} for time in (1, 2, 3, 4, 4, 4, 4, 4, 4, 4)]
    curve = run("estimation/survival", {"records": records, "times": [1, 2, 3]}, sources)
    request = {"standard": "ifrs9", "survival_curve": {"run_id": curve.id}}
    finished = run("impairment", request | {"exposures": [LOAN | {"pd": None, "stage": 2}]}, sources)
    assert finished.result_json["provision"] == pytest.approx(500 * 0.3)


def test_the_provisions_feed_the_irb_comparison_with_expected_loss():
    sources, loans = MemorySources(), [LOAN | {"id": "a", "exposure_class": "corporate", "stage": 2}]
    provided = run("impairment", {"standard": "ifrs9", "exposures": loans}, sources)
    by_run = run("irb", {"regime": "crr", "exposures": loans, "provisions": {"run_id": provided.id}}, sources)
    by_column = run(
        "irb", {"regime": "crr", "exposures": [loans[0] | {"provisions": provided.result_json["provision"]}]}
    )
    assert by_run.result_json == by_column.result_json != run("irb", {"regime": "crr", "exposures": loans}).result_json


def test_stage_3_takes_cash_flows_then_elbe_then_lgd():
    flows = [
        {"id": "1", "time": 2, "amount": 1210, "probability": 0.5},
        {"id": "1", "date": "2026-12-31", "amount": -50},
        {"id": "4", "time": 1, "amount": 1},
    ]
    bad = LOAN | {"stage": 3, "effective_rate": 0.1}
    loans = [bad, bad | {"elbe": 0.7}, bad, LOAN]
    finished = ifrs9(*loans, expected_cash_flows={"records": flows}, as_of="2026-12-31")
    assert column(finished, "provision") == pytest.approx([550, 700, 500, 10])
    assert "cash_flows_unused" in warning_codes(finished)


def test_a_balance_past_its_term_is_still_at_risk():
    finished = ifrs9(LOAN | {"maturity": 0, "stage": 2, "amortisation": "linear", "payment_frequency": 12})
    assert finished.result_json["provision"] == pytest.approx(10)
    assert "term_ended" in warning_codes(finished)


def test_the_figures_depend_on_neither_row_order_nor_threads():
    rng = np.random.default_rng(1)
    loans = [
        {"id": str(at), "ead": ead, "pd": pd / 10, "lgd": 0.4, "maturity": 20 * term, "stage": 2}
        for at, (ead, pd, term) in enumerate(rng.random((9000, 3)).tolist())
    ]
    scenarios = IMPAIRMENT.example["scenarios"]
    threaded = ifrs9(*loans[::-1], scenarios=scenarios, job=Job(pool=Threads(2)))
    assert threaded.result_json == ifrs9(*loans, scenarios=scenarios).result_json


@pytest.mark.parametrize(
    ("change", "parameters", "place"),
    [
        ({"stage": 1.5}, {}, "stage"),
        ({"stage": 2, "maturity": None}, {}, "maturity"),
        ({"pd": None}, {}, "pd"),
        ({"origination_rating": "Z9"}, {}, "origination_rating"),
        ({"pd_curve": "x"}, {"survival_curve": {"times": [1], "segments": {"y": [0.9]}}}, "pd_curve"),
        ({"rating": "CCC"}, {"transition_matrix": MATRIX}, "rating"),
        ({"loading": 1}, {"scenarios": [{"name": "a", "weight": 1, "factor": [-1]}]}, "loading"),
        ({"carrying_amount": 1e9, "interest_rate": 0.05}, {}, "carrying_amount"),
    ],
)
def test_rows_that_cannot_work_are_reported(change, parameters, place):
    assert problems_of(ifrs9, LOAN | change, **parameters)[0].column == place


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        ({"scenarios": [{"name": "a", "weight": 0.9}]}, "add up to 0.9"),
        ({"loss_identification_period": 1}, "Only ias39"),
        ({"transition_matrix": "sp", "survival_curve": "x"}, "not both"),
    ],
)
def test_parameters_that_cannot_work_are_rejected(parameters, words):
    assert words in problems_of(ifrs9, LOAN, **parameters)[0].message


def test_what_is_owed_is_provided_for_whatever_it_trades_at():
    risk = {"pd": 0.1, "lgd": 0.5, "maturity": 1, "market_value": 600}
    finished = ifrs9(risk | {"nominal": 1000}, risk | {"carrying_amount": 900}, risk)
    assert column(finished, "provision") == pytest.approx([50, 45, 30])


@pytest.mark.parametrize(
    ("standard", "evidence", "code"),
    [
        ("ifrs9", {"stage": 1, "bankrupt": True}, "stage_kept"),
        ("ifrs9", {"stage": 1, "forborne": True}, "stage_kept"),
        ("ifrs9", {"loan_category": "loss"}, "category_ignored"),
        ("ias39", {"stage": 3}, "stage_ignored"),
    ],
)
def test_evidence_that_does_not_count_is_pointed_out(standard, evidence, code):
    assert code in warning_codes(ifrs9(LOAN | evidence, standard=standard))
