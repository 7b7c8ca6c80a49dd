"""Concentration. A holding of 100 among assets of 1,000 costs g × (100 − 1,000 × CT), from Articles 185 to 187."""

import math
from fractions import Fraction

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from tailcap.regulatory.solvency2.engine.concentration import rounded_up_average
from tests.regulatory.solvency2.helpers import RATINGS, solve
from tests.support import warning_codes

STATE = {"exposure_class": "sovereign", "country": "JP", "currency": "JPY"}
ORDINARY = [0.12 * 70, 0.12 * 70, 0.21 * 70, 0.27 * 85, 0.73 * 85, 0.73 * 85, 0.73 * 85, 0.73 * 85]


def concentration(*exposures, total_assets=1000, **parameters):
    holdings = ({"duration": 1} | exposure for exposure in exposures)
    return solve(*holdings, total_assets=total_assets, **parameters).result_json["concentration"]


@pytest.mark.parametrize(
    ("kind", "regime", "expected"),
    [
        *(({}, regime, ORDINARY) for regime in ("qis5", "2015", "2027")),
        (STATE, "2015", [0, 0, 0.12 * 70, 0.21 * 85, 0.27 * 85, 0.73 * 85, 0.73 * 85, 0.73 * 85]),
        (STATE, "2027", [0, 0, 0.12 * 70, 0.21 * 70, 0.27 * 85, 0.73 * 85, 0.73 * 85, 0.73 * 85]),
        (
            {"instrument": "covered_bond", "market_value": 200},
            "2015",
            [6, 6, 0.21 * 170, 0.27 * 185, *[0.73 * 185] * 4],
        ),
        ({"instrument": "property", "market_value": 300}, "2015", [0.12 * 200] * 8),
        ({"instrument": "equity"}, "2015", [0.73 * 85] * 8),
        ({"exposure_class": "sovereign", "country": "FR"}, "2015", [0] * 8),
        ({"instrument": "term_deposit", "public_guarantee": True}, "2015", [0] * 8),
        ({"exposure_class": "regional_government", "country": "IT"}, "2015", [0.12 * 70] * 3 + [0.12 * 85] * 5),
        ({"exposure_class": "regional_government", "country": "IT"}, "2027", [0.12 * 70] * 8),
    ],
)
def test_every_threshold_and_factor(kind, regime, expected):
    assert [concentration(kind | {"rating": rating}, regime=regime) for rating in RATINGS] == approx(expected)


@pytest.mark.parametrize(
    ("holding", "step"),
    [
        ({}, 5),
        ({"instrument": "equity", "rating": "AAA"}, 5),
        ({"exposure_class": "institution"}, 3.82),
        ({"exposure_class": "insurer"}, 3.82),
        ({"below_mcr": True}, 6),
        *(
            ({"solvency_ratio": r}, s)
            for r, s in {3: 1, 1.96: 1, 1.75: 2, 1.22: 3, 1.11: 3.41, 1: 3.82, 0.95: 5}.items()
        ),
    ],
    ids=str,
)
def test_steps_before_averaging(holding, step):
    """Beside an AAA bond, a share 1 / step of the name averages exactly 1, and any more is step 2."""

    def name_step(value):
        name = {"group_id": "name", "duration": 1}
        best = name | {"rating": "AAA", "market_value": round(100 * (step - 1), 6)}
        return solve(name | holding | {"market_value": value}, best).tables["concentration"]["step"].item()

    assert name_step(100) == 1
    assert name_step(100.0001) == (2 if step > 1 else 1)


def test_names_are_grouped_before_thresholds_and_before_squaring():
    parts = [{"obligor_id": f"part {at}", "group_id": "a", "rating": "A", "market_value": 25} for at in range(4)]
    assert concentration(*parts, {"rating": "AA"}) == approx(math.hypot(0.21 * 70, 0.12 * 70))


def test_names_that_share_a_hash_stay_apart(monkeypatch):
    monkeypatch.setattr(pl.Series, "hash", lambda names, *seeds: pl.zeros(names.len(), pl.UInt64, eager=True))
    parts = [{"group_id": name, "rating": "A"} for name in "aba"]
    assert concentration(*parts) == approx(math.hypot(0.21 * 170, 0.21 * 70))


def test_covered_bonds_are_a_name_apart_from_their_issuer():
    name = {"group_id": "bank", "rating": "AA", "market_value": 200}
    assert concentration(name, name | {"instrument": "covered_bond"}) == approx(math.hypot(0.12 * 170, 0.12 * 50))


def test_a_holding_with_no_factor_leaves_the_exposure_and_stays_in_the_average():
    # Steps 0 and 4 average 2.
    name = {"group_id": "bank"}
    assert concentration(name | {"rating": "AAA", "public_guarantee": True}, name | {"rating": "BB"}) == approx(
        0.21 * 70
    )


def test_a_state_in_two_currencies_is_one_name_with_an_average_factor():
    state = STATE | {"group_id": "Japan", "rating": "A"}
    assert concentration(state, state | {"currency": "USD"}) == approx((0.12 + 0.21) / 2 * 170)


def test_cash_at_bank_leaves_assets_and_government_bonds_stay():
    counted = [{"rating": "A"}, {"exposure_class": "sovereign", "country": "DE"}, {"instrument": "cash_in_hand"}]
    left_out = [{"instrument": name} for name in ("cash", "receivable", "reinsurance", "liability")]
    left_out += [{flag: True} for flag in ("unit_linked", "intra_group", "deducted_participation")]
    result = solve(*({"duration": 1} | holding for holding in counted + left_out)).result_json
    assert (result["total_assets"], result["concentration"]) == approx((300, 0.21 * 91))


def test_total_assets_below_the_portfolios_own_gets_a_warning():
    assert "total_assets_too_small" in warning_codes(solve({"duration": 1}, total_assets=99))


def average(values, steps):
    name = np.zeros(len(values), dtype=np.int64)
    return rounded_up_average(name, np.array(values, dtype=float), np.array(steps, dtype=float), 1).item()


def test_rounding_is_exact_at_the_extremes():
    assert average([10.1, 70.7], [3, 3]) == 3
    assert average([0.1, 0.2, 0.3], [4, 4, 2]) == 3
    assert average([1e15, 0.01], [3, 4]) == 4


@given(
    st.lists(st.tuples(st.integers(1, 30), st.integers(0, 6)), min_size=1, max_size=6), st.sampled_from([7, 10, 100])
)
def test_rounding_agrees_with_rational_arithmetic(holdings, divisor):
    units, steps = zip(*holdings, strict=True)
    exact = Fraction(sum(each * step for each, step in holdings), sum(units))
    assert average([each / divisor for each in units], steps) == math.ceil(exact)


def test_each_of_many_names_gets_its_own_rows_and_no_others():
    """There are enough names for dozens to share a hash's slot. Name n has 1 + n % 3 bonds, each worth n."""
    bonds = [
        {"group_id": f"issuer number {name}", "market_value": name, "duration": 1}
        for lot in range(3)
        for name in range(1, 600)
        if name % 3 >= lot
    ]
    names = solve(*bonds).tables["names"].select("name", "market_value").rows()
    assert sorted(names) == sorted((f"issuer number {name}", name * (1 + name % 3)) for name in range(1, 600))
