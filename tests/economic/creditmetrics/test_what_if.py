"""What-if against differences of exact runs, and a new loan's capital against the what-if."""

import numpy as np
import pytest

from tailcap.core.context import Context
from tailcap.core.job import Job, Threads
from tailcap.core.sources import MemorySources
from tailcap.economic.creditmetrics.marginal import known_obligor, marginal_capital
from tailcap.portfolio.marginal import KnownObligor, NewLoan
from tests.economic.creditmetrics.helpers import (
    TWO_SECTORS,
    assert_within,
    benchmark_run,
    bonds,
    case_request,
    creditmetrics,
    loans,
    what_if,
)
from tests.support import problems_of, run

ASKED = {"correlation": TWO_SECTORS, "confidence": [0.99]}
NEW = {"id": "new", "ead": 40, "pd": 0.02, "lgd": 0.5, "loading": 0.5, "sector": "B"}


def stored(exposures, **parameters):
    sources = MemorySources()
    return creditmetrics(exposures, sources, **ASKED | parameters), sources


def quote(base, confidence=0.99, **loan):
    unstated = dict.fromkeys(("rating", "obligor_id", "sector", "sector_weights", "loading", "pd_volatility", "lgd_sd"))
    loan = unstated | {"coupon": 0, "pd": 0.01, "maturity": 1} | loan
    loan.pop("id", None)
    states = {name: np.atleast_1d(np.array(loan[name], dtype=float)) for name in ("ead", "lgd", "maturity")}
    return marginal_capital(base, NewLoan(**loan | states), confidence, Context())


@pytest.mark.parametrize("method", ["simulation", "exact"])
@pytest.mark.parametrize("mode", ["default", "migration"])
@pytest.mark.parametrize("size", [0.1, 3])
def test_changes_against_two_exact_runs(size, mode, method):
    *exposures, new = (loans(9) if mode == "default" else bonds(5)).copy()
    amount = "ead" if mode == "default" else "nominal"
    first, second, third, *others = exposures
    third[amount] *= size / 3
    new = new | {amount: new[amount] * size}
    more = {name: first[name] for name in first.keys() - {"id", "pd", "rating", "sector", "loading"}}
    more |= {"obligor_id": first["id"], amount: 20 * size}
    base, sources = stored(exposures, mode=mode, method=method, scenarios=40_000)
    changes = {"add": [new, more], "remove": [third["id"]], "resize": [{"id": second["id"], "factor": 1 + size}]}
    ours = what_if(base, sources, **changes).result_json
    changed = [first, second | {amount: second[amount] * (1 + size)}, *others, new, first | more | {"id": "more"}]
    before, after = (
        creditmetrics(each, mode=mode, method="exact", **ASKED).result_json for each in (exposures, changed)
    )
    for name in ("ead", "expected_loss", "standard_deviation"):
        assert ours["before"][name] == pytest.approx(base.result_json[name], rel=1e-12)
        assert_within(
            ours["change"][name], after[name] - before[name], ours["change"].get(f"{name}_standard_error") or 0
        )
    change = ours["change"]["measures"][0]
    for name in ("var", "es"):
        assert ours["before"]["measures"][0][name] == base.result_json["measures"][0][name]
        assert ours["after"]["measures"][0][name] == base.result_json["measures"][0][name] + change[name]
        truth = after["measures"][0][name] - before["measures"][0][name]
        assert_within(change[name], truth, change[f"{name}_standard_error"] or 0)


def test_the_marginal_var_of_boksics_second_bond():
    """Alone, the BBB bond's 99% VaR is its fall to B, and with the A bond it is the same: capital falls by A's EL."""
    sources, request = MemorySources(), case_request("core/creditmetrics-migration-two-bonds") | {"scenarios": 50_000}
    change = what_if(run("creditmetrics", request, sources), sources, remove=[2]).result_json["change"]
    assert change["measures"][0]["var"] == 0
    assert change["measures"][0]["economic_capital"] == pytest.approx(106.304 - 106.201, abs=1e-3)


def test_the_reported_error_of_a_small_change_matches_the_scatter():
    changes = []
    for seed in range(25):
        base, sources = stored(loans(200), scenarios=4000, seed=seed)
        change = what_if(base, sources, add=[NEW | {"ead": 0.01, "pd": 0.0005, "lgd_sd": 0.2}]).result_json["change"]
        changes.append(change["measures"][0] | change)
    for name in ("var", "es", "standard_deviation"):
        values, errors = (np.array([each[key] for each in changes]) for key in (name, f"{name}_standard_error"))
        assert values.std(ddof=1) / errors.mean() == pytest.approx(1, abs=0.45)
        assert errors.mean() < (0.2 if name == "var" else 0.1) * values.mean()  # it defaults in a dozen scenarios


def test_removing_everything_leaves_nothing_and_doubling_doubles():
    base, sources = stored(loans(80), scenarios=5000)
    ids = [each["id"] for each in loans(80)]
    after = what_if(base, sources, remove=ids).result_json["after"]
    assert (after["measures"][0]["var"], after["measures"][0]["es"], after["standard_deviation"]) == (0, 0, 0)
    change = what_if(base, sources, resize=[{"id": id, "factor": 2} for id in ids]).result_json["change"]
    assert change["measures"][0]["es"] == pytest.approx(base.result_json["measures"][0]["es"], rel=1e-12)


def test_it_repeats_on_any_threads_and_lists_its_changes():
    base, sources = stored(loans(80, lgd_sd=0.2), scenarios=20_000, lgd_correlation=0.4)
    changes = {"add": [NEW], "resize": [{"id": "L0001", "ead": 10}]}
    one = what_if(base, sources, **changes)
    assert one.result_json == what_if(base, sources, Job(pool=Threads(3)), **changes).result_json
    assert one.result_json["before"]["measures"][0]["es"] == base.result_json["measures"][0]["es"]
    assert one.tables["changes"].select("id", "ead_after").rows() == [("L0001", pytest.approx(10)), ("new", 40)]


def test_an_obligor_that_is_removed_may_come_back_with_another_pd():
    base, sources = stored(loans(5), scenarios=1000)
    first = loans(5)[0]
    change = what_if(base, sources, remove=[first["id"]], add=[first | {"pd": 0.5}]).result_json["change"]
    assert change["expected_loss"] == pytest.approx((0.5 - first["pd"]) * first["ead"] / 2)


@pytest.mark.parametrize(
    ("changes", "code"),
    [
        ({}, "invalid_parameter"),
        ({"remove": ["nobody"]}, "unknown_id"),
        ({"remove": ["L0000"], "resize": [{"id": "L0000", "factor": 2}]}, "repeated_id"),
        ({"add": [NEW | {"id": "L0000"}]}, "repeated_id"),
        ({"add": [NEW | {"obligor_id": "L0000"}]}, "obligor_disagrees"),
        ({"add": [NEW | {"sector": "C"}]}, "unknown_sector"),
        ({"add": [NEW], "scenarios": 10**9}, "limit_exceeded"),
    ],
)
def test_invalid_requests_are_rejected(changes, code):
    assert problems_of(what_if, *stored(loans(5), scenarios=100), **changes)[0].code == code


@pytest.fixture(scope="module")
def large_run():
    return benchmark_run()


@pytest.mark.parametrize("kind", ["small", "2% of the portfolio", "heaviest sector", "largest obligor"])
def test_a_quote_on_the_large_portfolio_is_within_5_percent_of_the_what_if(kind, large_run):
    base, sources, table = large_run
    heaviest = table.drop("id").group_by("sector").sum().sort("ead")["sector"][-1]
    loan = {"lgd": 0.45} | {
        "small": {"ead": 1e5, "pd": 0.003, "sector": "S1"},
        "2% of the portfolio": {"ead": 0.02 * table["ead"].sum(), "pd": 0.012, "sector": "S2"},
        "heaviest sector": {"ead": 5e6, "pd": 0.012, "sector": heaviest},
        "largest obligor": {"ead": 2e7, "obligor_id": table.sort("ead")["id"][-1]},
    }[kind]
    paired = what_if(base, sources, add=[loan], scenarios=160_000).result_json["change"]["measures"][0]
    assert paired["es_standard_error"] < 0.01 * paired["es_capital"]
    assert quote(base, 0.999, **loan).capital.item() == pytest.approx(paired["es_capital"], rel=0.05)


def test_a_quote_sees_the_name_that_is_already_in_the_portfolio(large_run):
    base, _, table = large_run
    largest = table.sort("ead").row(-1, named=True)
    assert known_obligor(base, largest["id"]) == KnownObligor(largest["pd"], None, largest["ead"])
    assert known_obligor(base, "nobody") is None
    loan = {"ead": 1e6, "lgd": 0.45, "pd": largest["pd"], "sector": largest["sector"]}
    assert quote(base, 0.999, **loan, obligor_id=largest["id"]).capital > 1.2 * quote(base, 0.999, **loan).capital


@pytest.mark.parametrize(
    ("exposures", "parameters", "loan"),
    [
        (loans(10), {}, {"obligor_id": "L0002", "ead": 60, "lgd": 0.4}),
        (loans(300), {"horizon": 2}, {"obligor_id": "L0011", "ead": 60, "lgd": 0.4}),
        (loans(60), {"copula": {"family": "t", "degrees_of_freedom": 6}}, NEW | {"sector_weights": {"A": 2, "B": 1}}),
        (loans(60, lgd_sd=0.2), {"lgd_correlation": 0.5}, NEW | {"ead": 200, "lgd_sd": 0.3}),
        (loans(8, lgd_sd=0.3), {}, {"obligor_id": "L0002", "ead": 30, "lgd": 0.4, "lgd_sd": 0.2}),
        (loans(60), {"correlation": "irb"}, {"ead": 30, "lgd": 0.4, "pd": 0.01}),
        (bonds(60), {"mode": "migration"}, NEW | {"rating": "BB", "coupon": 0.06, "maturity": 7}),
    ],
)
def test_a_quote_follows_every_kind_of_run(exposures, parameters, loan):
    base, sources = stored(exposures, scenarios=30_000, **parameters)
    paired = what_if(base, sources, add=[loan]).result_json["change"]["measures"][0]
    ours = quote(base, **loan)
    assert ours.capital.item() == pytest.approx(paired["es_capital"], rel=0.05)
    assert 0 < ours.standard_error.item() < 0.05 * paired["es_capital"]


@pytest.mark.parametrize(
    ("parameters", "loan", "code"),
    [
        ({"method": "exact"}, {}, "wrong_run"),
        ({}, {"confidence": 0.95}, "out_of_range"),
        ({}, {"sector": "C"}, "unknown_sector"),
        ({}, {"sector": None}, "missing_value"),
        ({}, {"obligor_id": "L0000"}, "obligor_disagrees"),
        ({}, {"obligor_id": "gone"}, "obligor_defaulted"),
        ({}, {"lgd": 0.01, "lgd_sd": 0.4}, "out_of_range"),
    ],
)
def test_quotes_that_are_rejected(parameters, loan, code):
    base, _ = stored([*loans(3), NEW | {"id": "gone", "defaulted": True}], scenarios=100, **parameters)
    assert problems_of(quote, base, **NEW | loan)[0].code == code
