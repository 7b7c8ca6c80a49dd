"""Expected terms come from Polars' calendar, and expected figures from the same request with a term in years."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

from tailcap.credit.cashflows import payment_count
from tailcap.credit.day_counts import drop_odd_days, years_between
from tests.support import run, warning_codes


def days(*dates):
    return np.array(dates, "M8[D]").astype(np.int64).astype(float)


@pytest.mark.parametrize("months", [1, 2, 3, 6, 11, 12, 13, 36, 60, 360])
def test_whole_months_are_exact_from_every_day_of_a_leap_cycle(months):
    start = pl.date_range(date(2024, 1, 1), date(2028, 12, 31), eager=True)
    end, at_month_end = start.dt.offset_by(f"{months}mo"), start == start.dt.month_end()
    for later in (end, end.dt.month_end().zip_with(at_month_end, end)):
        assert (years_between(days(*start), days(*later)) == months / 12).all()
        assert (years_between(days(*later), days(*start)) == -months / 12).all()


@pytest.mark.parametrize("start", ["2026-12-31", "2027-02-28", "2028-02-29", "2027-01-30", "2027-06-15"])
def test_a_later_date_is_never_nearer_and_a_column_agrees_with_its_rows(start):
    first, offsets = days(start)[0], np.arange(-400.0, 4000)
    years = years_between(first, first + offsets)
    assert (np.diff(years) >= 0).all()
    assert (np.sign(years) == np.sign(offsets)).all()
    assert np.abs(years - offsets / 365.25).max() < 4 / 365
    assert years[400:420] == pytest.approx(np.arange(20) / 365)
    many = years_between(first, np.r_[first + offsets, first + offsets, np.nan])
    np.testing.assert_array_equal(many, np.r_[years, years, np.nan])


@pytest.mark.parametrize(
    ("term", "frequency", "count"),
    [(0.0833, 12, 1), (0.1667, 12, 2), (0.33, 12, 4), (3.0007, 1, 3), (1.0021, 2, 2), (2 + 1 / 365, 1, 3), (0, 1, 1)],
)
def test_only_a_payment_at_least_a_day_away_counts(term, frequency, count):
    assert payment_count(np.array([term]), np.array([frequency])) == count


def test_a_term_in_days_is_corrected_only_where_the_calendar_proves_it():
    terms = np.array([1096 / 365, 2.0027, 366 / 365, 1097 / 365, 2.6, np.nan])
    np.testing.assert_array_equal(drop_odd_days(terms, days("2026-12-31")[0]), [3, 2, *terms[2:]])
    np.testing.assert_array_equal(drop_odd_days(terms, None), [3, 2, 1, *terms[3:]])
    assert drop_odd_days(np.array([92 / 365]), days("2026-06-30")[0]) == 0.25


LOAN = {"ead": 300000, "pd": 0.02, "lgd": 0.5, "stage": 2, "effective_rate": 0.05, "amortisation": "linear"}
BOND = {"rating": "BBB", "market_value": 1e6, "nominal": 1e6, "coupon": 0.06}


def provision(as_of="2026-12-31", **terms):
    return run("impairment", {"standard": "ifrs9", "as_of": as_of, "exposures": [LOAN | terms]})


@pytest.mark.parametrize("term", [{"maturity_date": "2029-12-31"}, {"maturity": 1096 / 365}, {"maturity": 3.0007}])
def test_three_years_are_three_instalments(term):
    expected = 3000 / 1.05 + 1960 / 1.05**2 + 960.4 / 1.05**3
    assert provision(**term).result.provision == pytest.approx(expected, rel=1e-3)


def test_months_with_two_decimals_add_no_instalment():
    typed = provision(maturity=2.17, grace_period=0.33, payment_frequency=12)
    exact = provision(maturity=26 / 12, grace_period=4 / 12, payment_frequency=12)
    assert typed.result.provision == exact.result.provision
    assert warning_codes(typed) - warning_codes(exact) == {"maturity_rounded", "grace_period_rounded"}


def test_a_payment_that_is_due_tomorrow_is_kept():
    tomorrow = provision(maturity_date=str(date(2029, 12, 31) + timedelta(1))).result.provision
    assert tomorrow == pytest.approx(0.75 * provision(maturity=3).result.provision, rel=0.005)


def test_a_par_bond_of_two_years_has_two_coupons():
    request = {"regime": "2015", "as_of": "2026-12-31", "exposures": [BOND | {"maturity_date": "2028-12-31"}]}
    duration = (0.06 / 1.06 + 2 * 1.06 / 1.06**2) / 1.06
    assert run("solvency2", request).result.spread == pytest.approx(0.025 * duration * 1e6)


@pytest.mark.parametrize(
    ("as_of", "end", "term"),
    [("2027-06-30", "2028-06-30", 1), ("2028-02-29", "2033-02-28", 5), ("2027-09-30", "2027-12-31", 0.25)],
)
@pytest.mark.parametrize(
    ("model", "parameters", "row"),
    [
        ("impairment", {"standard": "ifrs9"}, LOAN | {"payment_frequency": 4}),
        ("solvency2", {"regime": "2015"}, BOND),
        ("irb", {"regime": "basel2"}, {"ead": 1000, "pd": 0.01, "lgd": 0.45, "exposure_class": "corporate"}),
        ("creditmetrics", {"mode": "migration", "method": "exact"}, BOND | {"lgd": 0.5}),
    ],
)
def test_a_date_gives_the_figures_of_its_term(model, parameters, row, as_of, end, term):
    dated, typed = (
        run(model, {**parameters, "as_of": as_of, "exposures": [row | each]}).result_json
        for each in ({"maturity_date": end}, {"maturity": term})
    )
    assert dated == typed


@pytest.mark.parametrize(("unit", "age"), [("years", 1), ("months", 12)])
def test_a_default_on_a_loans_anniversary_falls_in_that_year(unit, age):
    records = [
        {"start_date": "2023-06-30", "end_date": end, "defaulted": bad}
        for end, bad in (("2024-06-30", 1), ("2026-06-30", 0))
    ]
    result = run("estimation/survival", {"records": records, "time_unit": unit, "times": [age]}).result
    assert result.survival_curve.survival[0] == 0.5
    assert result.survival == (0.5,)
