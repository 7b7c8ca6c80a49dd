"""Supporting factors, the output floor, ratios and regimes side by side, with figures typed from the texts."""

import pytest

from tailcap.core.sources import MemorySources
from tests.regulatory.basel.helpers import REGIMES, calculate_run, corporate, modelled, rows_of
from tests.support import problems_of, run, warning_codes

approx = pytest.approx
SAFE = modelled(pd=0.0005, lgd=0.25, maturity=1, rating="BB")
"""An IRB weight of 6%, against a standardised one of 100%."""
SME = {"turnover": 50e6}
HOME = {"exposure_class": "retail_mortgage", "property_value": 1e8}


def result_of(regime, portfolio, **request):
    return calculate_run("basel", regime, portfolio, **request).result_json


@pytest.mark.parametrize("approach", ["standardised", "advanced"])
@pytest.mark.parametrize(
    ("columns", "in_crr", "in_crr3"),
    [
        (SME | {"ead": 2.5e6}, 0.7619, 0.7619),
        (SME | {"ead": 1e7}, 0.827975, 0.827975),
        (SME | {"ead": None, "undrawn": 1e7}, 0.7619, 0.7619),
        (SME | HOME | {"ead": 1e7}, 0.827975, 0.827975),
        (SME | {"exposure_class": "retail_other"}, 0.7619, 0.7619),
        (SME | {"adc": True, "property_type": "commercial", "property_value": 1e4}, 0.7619, 1),
        (SME | {"defaulted": True, "elbe": 0.1, "infrastructure": True}, 1, 1),
        (SME | {"exposure_class": "institution"}, 1, 1),
        ({"turnover": 50e6 + 1}, 1, 1),
        ({"infrastructure": True}, 0.75, 0.75),
        (SME | {"infrastructure": True}, 0.571425, 0.571425),
    ],
)
def test_supporting_factors(approach, columns, in_crr, in_crr3):
    finished = calculate_run("basel", REGIMES, [modelled(approach=approach, **columns)])
    for regime, factor in zip(REGIMES, (1, in_crr, 1, in_crr3), strict=True):
        (row,) = rows_of("basel", regime, [modelled(approach=approach, **columns)])
        assert row["rwa"] == approx(factor * row["ead"] * row["risk_weight"])
        assert row["rwa"] == finished.tables["regimes"][f"rwa_{regime}"][0]
        if approach == "advanced" and not row["defaulted"]:
            assert row["expected_loss"] == approx(row["ead"] * row["pd"] * row["lgd"])


def test_the_sme_factor_sums_a_groups_drawn_amounts_across_approaches():
    group = [
        modelled(obligor_id="a", ead=2e6),
        modelled(obligor_id="b", approach="standardised", ead=None, drawn=2e6, undrawn=9e6),
        modelled(obligor_id="c", ead=1e6, defaulted=True),
        modelled(obligor_id="d", ead=9e6, **HOME),
    ]
    rows = rows_of("basel", "crr", [row | SME | {"group_id": "g"} for row in group])
    assert [row["sme_factor"] for row in rows] == [approx(0.80595), approx(0.80595), None, approx(0.80595)]


@pytest.mark.parametrize(("regime", "first"), [("basel3", 2023), ("crr3", 2025)])
def test_the_floor_is_phased_in(regime, first):
    for years, factor in enumerate([50, 50, 55, 60, 65, 70, 72.5, 72.5], -1):
        finished = calculate_run("basel", regime, [SAFE], as_of=f"{first + years}-12-31")
        assert (finished.result_json["rwa"], finished.result_json["capital"]) == approx((10 * factor, 0.8 * factor))
        assert ("before_phase_in" in warning_codes(finished)) == (years < 0)
    assert result_of(regime, [SAFE], as_of=None, phase_in=False)["rwa"] == 725
    assert problems_of(result_of, regime, [SAFE], as_of=None)[0].parameter == "as_of"


@pytest.mark.parametrize("regime", ["basel1", "basel2", "crr"])
def test_the_older_regimes_have_no_floor(regime):
    result = result_of(regime, [SAFE], as_of=None)
    assert (result["output_floor"], result["rwa"]) == (None, result["credit_rwa"])


def test_the_floor_is_on_the_total_with_the_other_risks():
    portfolio = [SAFE, corporate(approach="standardised")]
    own = result_of("crr3", portfolio)["credit_rwa"]
    assert result_of("crr3", portfolio)["rwa"] == approx(0.55 * 2000)
    unbound = result_of("crr3", portfolio, other_risks={"operational": 1000})
    assert (unbound["rwa"], unbound["output_floor"]["binds"]) == (approx(own + 1000), False)
    market = {"market": {"rwa": 100, "standardised_rwa": 3000}}
    assert result_of("crr3", portfolio, other_risks=market)["rwa"] == approx(0.55 * 5000)
    assert result_of("crr3", portfolio[1:], other_risks=market)["rwa"] == approx(0.55 * 4000)


@pytest.mark.parametrize(("regime", "last"), [("basel3", 2027), ("crr3", 2029)])
def test_the_cap_holds_only_during_the_phase_in(regime, last):
    capped = result_of(regime, [SAFE], as_of=f"{last}-12-31", options={"floor_cap": True})
    assert capped["rwa"] == approx(1.25 * capped["credit_rwa"])
    assert capped["output_floor"]["uncapped_add_on"] == approx(700 - capped["credit_rwa"])
    assert result_of(regime, [SAFE], as_of=f"{last + 1}-01-01", options={"floor_cap": True})["rwa"] == 725


@pytest.mark.parametrize(
    ("year", "corporate_weight", "upper_weight"),
    [(2029, 0.65, 0.45), (2030, 0.65, 0.525), (2031, 0.65, 0.6), (2032, 0.65, 0.675), (2033, 1, None)],
)
def test_relief_inside_the_crr3_floor(year, corporate_weight, upper_weight):
    home = modelled(exposure_class="retail_mortgage", property_value=1000)
    portfolio = [modelled(pd=0.005), modelled(pd=0.0051), modelled(pd=0.001, approach="standardised"), home]
    ordinary = 550 * 0.2 + 450 * 0.75
    relieved = ordinary if upper_weight is None else 550 * 0.1 + 250 * upper_weight + 200 * 0.75
    for option, on_home in ((False, ordinary), (True, relieved)):
        rows = rows_of("basel", "crr3", portfolio, as_of=f"{year}-12-31", options={"floor_mortgage_relief": option})
        assert [row["standardised_rwa"] for row in rows] == approx([1000 * corporate_weight, 1000, 1000, on_home])
    assert rows_of("basel", "basel3", portfolio)[0]["standardised_rwa"] == 1000


def test_what_only_the_floor_needs_is_rejected_in_its_name():
    (problem,) = problems_of(result_of, ["crr", "crr3"], [modelled(exposure_class="retail_mortgage")])
    assert (problem.row, problem.column) == (1, "property_value")
    assert problem.message.startswith("Under crr3: For the output floor:")


def ratios(regime, own_funds, **request):
    """On RWA of 1,000."""
    return result_of(regime, [corporate(approach="standardised")], own_funds=own_funds, **request)["ratios"]


@pytest.mark.parametrize("regime", REGIMES[1:])
def test_ratios_minima_and_buffers(regime):
    buffers = {"countercyclical": 0.01, "systemic": 0.005, "pillar2": 0.02}
    found = ratios(regime, {"cet1": 120, "additional_tier1": 10, "tier2": 5}, buffers=buffers)
    tiers = [found[tier] for tier in ("cet1", "tier1", "total")]
    assert [tier["ratio"] for tier in tiers] == approx([0.12, 0.13, 0.135])
    assert [tier["minimum"] for tier in tiers] == approx([0.05625, 0.075, 0.10])
    assert [tier["surplus"] for tier in tiers] == approx([23.75, 15, -5])
    assert (found["buffers"]["combined"], found["buffers"]["available"]) == approx((0.04, 0.035))
    assert (found["meets_minimum"], found["meets_buffers"]) == (True, False)


@pytest.mark.parametrize("regime", REGIMES[1:])
def test_earnings_are_retained_by_the_buffers_quartile(regime):
    cells = {40: 1, 51.25: 1, 51.3: 0.8, 57.5: 0.8, 57.6: 0.6, 63.75: 0.6, 63.8: 0.4, 69.9: 0.4, 70.1: 0}
    for cet1, retained in cells.items():
        found = ratios(regime, {"cet1": cet1, "additional_tier1": 15, "tier2": 20})
        assert (found["buffers"]["retained_share"], found["meets_minimum"]) == (retained, cet1 >= 45)


@pytest.mark.parametrize("regime", ["basel1", "basel2"])
def test_the_first_accords_cap_tier_2_at_tier_1(regime):
    found = ratios(regime, {"cet1": 39, "tier2": 100})
    assert (found["cet1"]["minimum"], found["tier1"]["minimum"], found["total"]["minimum"]) == (None, 0.04, 0.08)
    assert (found["total"]["own_funds"], found["buffers"]["combined"], found["meets_minimum"]) == (78, 0, False)


def test_a_shortfall_of_provisions_comes_off_own_funds():
    def funds(regime, tier2):
        found = result_of(regime, [modelled()], own_funds={"cet1": 100, "tier2": tier2})["ratios"]
        return found["cet1"]["own_funds"], found["total"]["own_funds"]

    assert funds("crr", 10) == approx((95.5, 105.5))
    assert funds("basel2", 10) == approx((97.75, 105.5))
    assert funds("basel2", 0) == approx((95.5, 95.5))


def test_countercyclical_rates_are_weighted_by_private_rwa():
    portfolio = [corporate(country="NO"), corporate(country="US", ead=3000), corporate(exposure_class="institution")]
    request = {"own_funds": {"cet1": 500}, "buffers": {"countercyclical": {"NO": 0.025}}}
    portfolio = [row | {"approach": "standardised"} for row in portfolio]
    assert result_of("crr", portfolio, **request)["ratios"]["buffers"]["countercyclical"] == approx(0.025 / 4)
    assert problems_of(result_of, "crr", [modelled()], **request)[0].column == "country"


def test_no_rwa_has_no_ratio():
    assert result_of("crr3", [modelled(ead=0)], own_funds={"cet1": 5})["ratios"]["total"]["ratio"] is None


def test_regimes_side_by_side_are_the_single_runs():
    portfolio = [SAFE, modelled(exposure_class="institution", country="DE"), modelled(**HOME)]
    regimes = ["crr3", "basel1", "basel2", "crr", "basel3"]
    together = result_of(regimes, portfolio, own_funds={"cet1": 100})
    for regime, side in zip(regimes, together["regimes"], strict=True):
        alone = result_of(regime, portfolio, own_funds={"cet1": 100})
        assert side == {name: alone[name] for name in side}
        by_class = {each["exposure_class"]: each["rwa"][regime] for each in together["comparison"]}
        assert by_class == {name: figures["rwa"] for name, figures in alone["classes"].items()}
    assert (together["regime"], together["rwa"]) == ("crr3", together["regimes"][0]["rwa"])
    assert problems_of(result_of, ["crr", "crr"], portfolio)


def test_provisions_come_from_an_impairment_run():
    sources, portfolio = MemorySources(), [modelled(id="a"), modelled(id="b", ead=3000, pd=0.02)]
    impairment = run("impairment", {"standard": "ifrs9", "exposures": portfolio}, sources)
    request = {"regime": "crr", "provisions": {"run_id": impairment.id}}
    finished = run("irb", request | {"exposures": portfolio[::-1]}, sources)
    assert finished.tables["rows"]["provisions"].to_list() == impairment.tables["rows"]["provision"].to_list()[::-1]
    assert finished.result_json["provisions"]["provisions"] == approx(impairment.result_json["provision"])
    assert problems_of(run, "irb", request | {"exposures": [modelled(id="z")]}, sources)[0].id == "z"
    wrong = {"regime": "crr", "exposures": portfolio, "provisions": {"run_id": finished.id}}
    assert problems_of(run, "irb", wrong, sources)[0].code == "wrong_run"
