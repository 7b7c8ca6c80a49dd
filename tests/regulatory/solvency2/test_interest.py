"""Interest-rate risk, against Articles 166 and 167 applied to one payment at a time."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import brentq

from tests.regulatory.solvency2.helpers import column, flat, published, solve
from tests.support import problems_of, warning_codes

SHOCKS = published("rate_shocks.csv")
BUND = {"exposure_class": "sovereign", "country": "DE"}


def shocked_rates(rate, years, regime, **parameters):
    """The rates that the losses on zero-coupon bonds imply."""
    bonds = (BUND | {"maturity": year, "coupon": 0} for year in years)
    finished = solve(*bonds, regime=regime, risk_free_curves={"EUR": flat(rate)}, **parameters)
    return [
        [
            (1 + rate) * (1 - loss / 100) ** (-1 / year) - 1
            for year, loss in zip(years, column(finished, side), strict=True)
        ]
        for side in ("interest_up", "interest_down")
    ]


@pytest.mark.parametrize("regime", ["2015", "2027"])
def test_every_cell_of_the_shock_tables(regime):
    rows = [{key: float(cell) for key, cell in row.items()} for row in SHOCKS if row["regime"] == regime]
    for rate in (0.06, 0.09):
        up, down = shocked_rates(rate, [row["maturity"] for row in rows], regime)
        assert up == approx([rate * (1 + row["relative_up"] / 100) + row["absolute_up"] / 100 for row in rows])
        assert down == approx([rate * (1 - row["relative_down"] / 100) - row["absolute_down"] / 100 for row in rows])


def test_shocks_are_linear_between_maturities_and_flat_outside():
    up, down = shocked_rates(0.1, [0.5, 2.5, 55, 120], "2015")
    assert (up, down) == (approx([0.17, 0.167, 0.123, 0.12]), approx([0.025, 0.0395, 0.0755, 0.08]))
    up, down = shocked_rates(0.1, [55, 70, 90], "2027")
    assert up == approx([0.120875 + 0.00365, 0.1205, 0.12])
    assert down == approx([0.040625 - 0.0009, 0.0575, 0.08])


def test_low_rates_rise_a_whole_point_and_negative_ones_do_not_fall():
    assert shocked_rates(0.005, [10], "2015") == [approx([0.015]), approx([0.00345])]
    assert shocked_rates(-0.004, [10], "2015") == [approx([0.006]), approx([-0.004])]


def test_from_2027_rates_fall_to_a_floor_and_need_not_rise_a_point():
    up, down = shocked_rates(-0.012, [1, 7, 13.5, 20, 22], "2027")
    assert down == approx([-0.0125, -0.0125, (-0.0125 - 0.00893) / 2, -0.00893, -0.00893])
    assert up[3] == approx(-0.012 * 1.25 + 0.0088)


def test_from_2027_long_rates_are_extrapolated_anew():
    # The curve is flat at the ultimate rate, so it is its own extrapolation. Article 46 gives the stressed one.
    terms = {"EUR": {"first_smoothing_point": 20, "ultimate_forward_rate": 0.033}}
    up, _ = shocked_rates(0.033, [20, 50], "2027", extrapolation=terms)
    at_19, at_20, ultimate = 0.033 * 1.26 + 0.0091, 0.033 * 1.25 + 0.0088, math.log(1.0345)
    last_liquid = 20 * math.log1p(at_20) - 19 * math.log1p(at_19)
    forward = ultimate + (last_liquid - ultimate) * (1 - math.exp(-0.11 * 30)) / (0.11 * 30)
    assert up == approx([at_20, math.expm1((20 * math.log1p(at_20) + 30 * forward) / 50)])
    assert shocked_rates(0.033, [50], "2015", extrapolation=terms) == shocked_rates(0.033, [50], "2015")


@given(st.floats(60, 150), st.floats(0.001, 0.1), st.floats(0.6, 1), st.integers(0, 19), st.sampled_from([1, 2, 4]))
def test_a_coupon_bond_keeps_its_spread_over_the_shocked_curve(value, coupon, stub, years, frequency):
    maturity = years + stub
    times = [maturity - k / frequency for k in range(math.ceil(maturity * frequency - 1e-9))]
    flows = [(time, 100 * coupon / frequency + 100 * (time == maturity)) for time in times]
    ups = {float(row["maturity"]): float(row["relative_up"]) / 100 for row in SHOCKS if row["regime"] == "2015"}

    def worth(spread, shocked):
        def rate(time):
            low = max(math.floor(time), 1)
            up = ups[low] + max(time - low, 0) * (ups.get(low + 1, 0) - ups[low])
            return 0.05 * (1 + up * shocked)

        return sum(amount * (1 + rate(time)) ** -time * math.exp(-spread * time) for time, amount in flows)

    spread = brentq(lambda each: worth(each, 0) - value, -2, 2, xtol=1e-14)
    bond = {
        "market_value": value,
        "nominal": 100,
        "coupon": coupon,
        "maturity": maturity,
        "coupon_frequency": frequency,
    }
    finished = solve(BUND | bond, risk_free_curves={"EUR": flat(0.05)})
    assert finished.result_json["interest"] == approx(value - worth(spread, 1), rel=1e-8)


def test_a_duration_stands_for_one_payment_and_a_swap_for_its_exposure():
    payment = 100 * (1 - (1.05 / (1 + 0.05 * 1.55)) ** 5)
    swap = {"instrument": "swap", "market_value": 0, "market_exposure": -50, "duration": 5 / 1.05}
    floater = BUND | {"floating_rate": True, "coupon": 0.03, "maturity": 30}
    finished = solve(BUND | {"duration": 5 / 1.05}, swap, floater, risk_free_curves={"EUR": flat(0.05)})
    assert column(finished, "interest_up") == approx([payment, -payment / 2, 100 * (1 - 1.05 / 1.085)])
    assert {"interest_by_duration", "reset_assumed"} <= warning_codes(finished)


def test_a_continuous_curve_is_shocked_as_yearly_rates():
    bond, continuous = BUND | {"maturity": 9}, flat(math.log(1.05)) | {"compounding": "continuous"}
    yearly = solve(bond, risk_free_curves={"EUR": flat(0.05)}).result_json["interest"]
    assert solve(bond, risk_free_curves={"EUR": continuous}).result_json["interest"] == approx(yearly)


def test_currencies_are_added_before_the_worse_direction_is_taken():
    owed = {"records": [{"time": 10, "amount": 100 * 1.05**10, "currency": "usd"}]}
    curves = {"EUR": flat(0.05), "USD": flat(0.05)}
    result = solve(BUND | {"maturity": 10}, risk_free_curves=curves, liabilities=owed).result_json
    assert (result["interest"], result["currency"]) == approx((0, 25), abs=1e-9)


@pytest.mark.parametrize(
    ("regime", "owed", "binding", "with_spread", "with_equity"),
    [
        ("2015", 0, "up", 0, 0),
        ("2015", 900, "down", 0.5, 0.5),
        ("2027", 0, "up", 0, 0),
        ("2027", 900, "down", 0.25, 0.5),
    ],
)
def test_the_market_matrix_follows_the_binding_shock(regime, owed, binding, with_spread, with_equity):
    holdings = [{"rating": "A", "maturity": 5}, {"instrument": "equity", "currency": "USD"}, {"instrument": "property"}]
    liabilities = {"records": [{"time": 20, "amount": owed}]}
    result = solve(*holdings, regime=regime, risk_free_curves={"EUR": flat(0.03)}, liabilities=liabilities).result_json
    i, e, p, s, k, c = (
        result[name] for name in ("interest", "equity", "property", "spread", "concentration", "currency")
    )
    cross = (
        with_equity * i * (e + p) + with_spread * i * s + 0.75 * e * (p + s) + 0.5 * p * s + 0.25 * c * (i + e + p + s)
    )
    assert min(i, e, p, s, k, c) > 0
    assert result["interest_shock"] == binding
    assert result["market"] == approx(math.sqrt(i**2 + e**2 + p**2 + s**2 + k**2 + c**2 + 2 * cross))


@pytest.mark.parametrize("choice", ["regime", "compare_with"])
def test_qis5_rejects_liabilities_without_the_illiquidity_premium(choice):
    request = {choice: "qis5", "risk_free_curves": {"EUR": flat(0.02)}}
    assert solve({"duration": 1}, **request).result_json["interest"] > 0
    problem = problems_of(solve, {"duration": 1}, liabilities={"records": [{"time": 1, "amount": 1}]}, **request)[0]
    assert (problem.code, problem.parameter) == ("unsourced_rule", "liabilities")


def test_an_empty_table_of_liabilities_is_rejected():
    """It is more likely a failed extract than an insurer that owes nothing, and would change the SCR."""
    problems = problems_of(solve, {"duration": 1}, liabilities={"records": []}, risk_free_curves={"EUR": flat(0.02)})
    assert {(each.code, each.parameter) for each in problems} == {("missing_column", "liabilities")}


def test_what_has_no_interest_rate_risk_in_the_charge_gets_a_warning():
    forward = {"instrument": "derivative", "underlying": "currency", "currency": "USD", "market_exposure": -50}
    rows = [{"id": "debt", "instrument": "liability"}, {"id": "forward", **forward}, {"id": "bond", "duration": 1}]
    warnings = solve(*rows, risk_free_curves={"EUR": flat(0.02)}).warnings
    named = {(notice.code, *notice.ids) for notice in warnings}
    assert {("interest_left_out", "debt"), ("interest_left_out", "forward"), ("hedge_assumed", "forward")} <= named


def test_with_no_curve_the_module_is_left_out_with_a_warning():
    finished = solve({"duration": 3})
    assert finished.result_json["modules"] == ["spread", "concentration"]
    assert "interest_not_covered" in warning_codes(finished)


@pytest.mark.parametrize(
    ("holding", "parameters", "named"),
    [
        ({"duration": 1, "currency": "USD"}, {}, ("risk_free_curves", None)),
        (BUND, {}, (None, "duration")),
        ({"duration": 1}, {"liabilities": {"records": [{"time": 1}]}}, ("liabilities", "amount")),
        ({"duration": 1}, {"liabilities": {"records": [{"time": -1, "amount": 1}]}}, ("liabilities", "time")),
        (
            {"duration": 1},
            {"liabilities": {"records": [{"time": 1, "amount": 1, "currency": "JPY"}]}},
            ("liabilities", "currency"),
        ),
        ({"duration": 1}, {"risk_free_curves": {"EUR": flat(1.9)}}, ("risk_free_curves.EUR", None)),
    ],
)
def test_invalid_input_is_rejected(holding, parameters, named):
    problems = problems_of(solve, holding, **{"risk_free_curves": {"EUR": flat(0.02)}} | parameters)
    assert [(problem.parameter, problem.column) for problem in problems] == [named]


def test_a_duration_far_short_of_the_maturity_is_used_for_a_tranche_and_warns_on_a_bond():
    curves = {"risk_free_curves": {"EUR": flat(0.02)}}
    terms = {"duration": 3, "maturity": 35, "coupon": 0.03}
    tranche = solve(terms | {"instrument": "securitisation"}, **curves)
    assert tranche.result_json["interest"] == solve({"duration": 3}, **curves).result_json["interest"]
    assert "duration_differs" in warning_codes(solve(terms, **curves))
    assert "duration_differs" not in warning_codes(solve(terms | {"duration": 21}, **curves))


def test_a_facility_s_cash_flows_are_those_of_what_is_drawn():
    curves, loan = {"risk_free_curves": {"EUR": flat(0.02)}}, {"maturity": 9, "coupon": 0.05}
    facility = solve(loan | {"instrument": "commitment", "drawn": 100, "nominal": 160}, **curves)
    assert facility.result_json["interest"] == solve(loan | {"nominal": 100}, **curves).result_json["interest"]
