"""Whatever the records, an estimation gives finite figures or an InputError."""

import json

import pytest
from hypothesis import strategies as st

from tailcap.core.errors import InputError
from tailcap.estimation.plugin import PLUGIN
from tests.estimation.helpers import estimate, first_error, notices
from tests.support import given_and_accepted, run

flags = st.booleans()
sizes = st.sampled_from([0, 1e-300, 1e-9, 0.5, 1, 1, 2, 3, 30, 1e5])
amounts = sizes | st.just(1e18)
rates = st.sampled_from([0, 1e-300, 1e-9, 0.01, 0.3, 0.5, 1 - 1e-16, 1])
days = st.sampled_from(["1800-01-01", "2019-02-28", "2020-01-01", "2020-02-29", "2021-01-01", "2022-06-30"])
names = st.sampled_from("abc")
extras = {"x": amounts, "g": names}
regressions = {"covariates": st.sampled_from([["x"], ["g"], ["x", "g"]]), "group_by": st.just(["g"])}


def table(optional=None, min_size=1, **columns):
    """Records whose optional columns are there in all of them or in none."""
    chosen = st.sets(st.sampled_from(sorted(optional))) if optional else st.just(set())
    return chosen.flatmap(
        lambda more: st.lists(
            st.fixed_dictionaries(columns | {name: optional[name] for name in sorted(more)}),
            min_size=min_size,
            max_size=14,
        )
    )


def request(records, required=None, **optional):
    return st.fixed_dictionaries({"records": records, **(required or {})}, optional=optional)


def one_of(*values):
    return st.sampled_from(values)


def numbered(records):
    return [{"id": str(at), **record} for at, record in enumerate(records)]


counted = {"obligors": one_of(3, 3, 50, 10**9), "defaults": one_of(0, 0, 1, 3)}
years = one_of(2001, 2002, 2003, 2004, 2005)
economy = st.just({"variables": ["x"], "records": [{"year": 2001 + at, "x": at**2} for at in range(6)]})
flows = st.fixed_dictionaries({"records": table(id=one_of("0", "1"), date=one_of("2022-06-30"), recovery=amounts)})
REQUESTS = {
    "pd": request(
        table(year=years, rating=names, **counted) | table(year=years, default_rate=rates),
        scale_method=one_of("log_linear", "most_prudent"),
        low_default_correlation=one_of(0.1, 0.9),
        outcome_years=one_of(0.1, 50),
        macro=economy,
    ),
    "migration": request(
        table(
            min_size=4, id=names, date=days.filter(lambda day: day > "2"), rating=one_of("AA", "BB", "BB+", "D", "NR")
        ),
        {"method": one_of("cohort", "duration", "aalen_johansen")},
        period_months=one_of(1, 24),
        horizons=st.just([0.01, 100]),
        withdrawn=one_of("keep", "default"),
        after_default=st.just("new_history"),
    ),
    "survival": request(
        table({"entry": one_of(0, 0, 0, 1e-300)}, time=sizes, event=one_of(0, 1, 1, 2), **extras),
        times=st.lists(sizes, min_size=1, max_size=3),
        time_unit=st.just("days"),
        **regressions,
    ),
    "scorecard": request(
        table(min_size=6, bad=flags, x=amounts | st.none(), g=names | st.none()),
        {"target": st.just("bad")},
        model=one_of("independence", "full"),
        folds=st.just(2),
        shrink=flags,
        central_tendency=one_of(1e-6, 0.999),
        outcome_years=one_of(0.1, 50),
        min_bin_share=one_of(0, 0.5),
    ),
    "lgd": request(
        table(
            ead=amounts.filter(lambda ead: ead >= 1e-9),
            recovery=amounts,
            price=amounts,
            loss=amounts,
            spread=rates,
            pd=rates.filter(lambda pd: pd >= 1e-9),
            **extras,
        ),
        method=one_of("market", "implied_market", "implied_historical"),
        bounded=flags,
        transform=st.just("beta"),
        **regressions,
    )
    | request(
        table(
            ead=one_of(1e-9, 1, 1e18),
            default_date=days,
            status=one_of("open", "closed", "cured"),
            end_date=one_of("2022-06-30"),
        ).map(numbered),
        {"flows": flows, "discount_rate": one_of(0, 2)},
        compounding=st.just("continuous"),
    ),
    "ccf": request(table(min_size=4, drawn=amounts, limit=amounts, ead=amounts, **extras), **regressions)
    | request(
        table(
            min_size=4,
            date=one_of("2020-01-01", "2020-02-29", "1800-01-01", "2022-06-30"),
            drawn=sizes,
            limit=amounts,
            ead=amounts,
            default_date=one_of("2021-01-01", "2021-01-01", "2020-02-29", None),
            **extras,
        ).map(numbered),
        method=one_of("cohort", "variable_horizon"),
        tolerance_days=st.just(3660),
        yearly_decay=st.just(0.1),
        **regressions,
    ),
    "validation": request(
        table({"score": amounts, "rating": names}, pd=rates, defaulted=flags) | table(pd=rates, **counted),
        reference=st.fixed_dictionaries({"records": table({"score": amounts}, pd=rates)}),
        asset_correlation=st.just(0.99),
        outcome_years=one_of(0.1, 50),
    ),
}
# Well below the share that is accepted, and above none, so that rejecting everything cannot pass.
MIN_ACCEPTED_SHARE = {
    "pd": 0.3,
    "migration": 0.4,
    "survival": 0.5,
    "scorecard": 0.3,
    "lgd": 0.55,
    "ccf": 0.15,
    "validation": 0.4,
}


@pytest.mark.parametrize("method", REQUESTS)
def test_extreme_records_give_finite_figures_or_an_input_error(method):
    @given_and_accepted(MIN_ACCEPTED_SHARE[method], examples=60, request=REQUESTS[method])
    def check(request):
        try:
            finished = run(f"estimation/{method}", request)
        except InputError:
            return False
        json.dumps(finished.result_json, allow_nan=False)
        return True

    check()


@pytest.mark.parametrize("calculation", PLUGIN.calculations, ids=lambda calculation: calculation.name)
def test_a_run_repeats_from_its_stored_parameters(calculation):
    first = run(calculation.name, calculation.example)
    subject = {key: value for key, value in calculation.example.items() if key in ("records", "exposures")}
    assert run(calculation.name, subject | first.parameters_json).result_json == first.result_json


def test_rows_keep_their_numbers_under_a_filter():
    records = [{"product": "a", "time": -5, "defaulted": 0}, {"product": "b", "time": 1, "defaulted": 1}]
    assert notices(estimate("survival", records, where={"product": ["b"]}))["rows_filtered"].rows == (1,)
    assert first_error("survival", records[::-1], where={"product": ["a"]}).row == 2
    assert first_error("survival", records, where={"product": ["c"]}).code == "empty"


def test_a_role_that_names_an_absent_column_is_rejected_even_if_it_is_optional():
    problem = first_error("survival", [{"time": 1, "defaulted": 1}], columns={"entry": "joined"})
    assert (problem.code, problem.column) == ("missing_column", "joined")
