"""Inputs that contradict each other, across columns, rows or runs. The weights are those of docs/basel-rules.md."""

import numpy as np
import pytest
from pytest import approx

from tailcap.core.context import Context
from tailcap.core.sources import MemorySources
from tailcap.portfolio.table import Terms
from tailcap.regulatory.basel import BaselOptions, rwa_by_period
from tests.regulatory.basel.helpers import AS_OF, REGIMES, calculate_run, corporate, modelled, reference_k
from tests.support import problems_of, run, warning_codes


def codes(finished):
    return warning_codes(finished) - {"columns_not_used", "unverified_rule"}


def column(finished, name):
    return finished.tables["rows"][name].to_list()


def standardised(*rows, regime="crr3", **request):
    return calculate_run("standardised", regime, list(rows), **request)


@pytest.mark.parametrize("name", ["issuer_rating", "rating_2", "rating_3"])
def test_any_rating_of_d_is_a_default(name):
    assert calculate_run("irb", "crr3", [modelled(**{name: "D"})]).result.expected_loss == approx(450)
    assert standardised(corporate(provisions=300, **{name: "D"})).result.rwa == approx(700)


def with_provisions(theirs, ours, standard="ifrs9"):
    sources = MemorySources()
    provided = run("impairment", {"standard": standard, "as_of": AS_OF, "exposures": theirs}, sources)
    return run("irb", {"regime": "crr3", "exposures": ours, "provisions": {"run_id": provided.id}}, sources)


@pytest.mark.parametrize(
    ("standard", "sign"), [("ifrs9", {"days_past_due": 200}), ("ias39", {"loan_category": "loss"})]
)
def test_a_provision_for_an_impaired_loan_on_a_performing_row(standard, sign):
    theirs = [modelled(id="a", **sign), modelled(id="b"), modelled(id="c", **sign)]
    finished = with_provisions(theirs, [modelled(id="c", defaulted=True), modelled(id="b"), modelled(id="a")], standard)
    assert [each.ids for each in finished.warnings if each.code == "may_be_in_default"] == [("a",)]


def test_portfolios_without_ids_must_agree_row_by_row():
    rows = [modelled(pd=0.02), modelled(pd=0.001)]
    assert codes(with_provisions(rows, rows)) == set()
    assert codes(with_provisions(rows, rows[::-1])) == {"run_of_other_portfolio"}


@pytest.mark.parametrize(
    ("countries", "rwa", "expected"),
    [
        (["DE"], [167.5], set()),
        (["DE", "US"], [167.5, 297.5], {"relief_barred"}),
        (["DE", "FR"], [167.5] * 2, {"relief_assumed"}),
        ([None], [167.5], {"relief_assumed"}),
    ],
)
def test_the_floors_mortgage_relief_is_for_a_member_state(countries, rwa, expected):
    """550 at 10% and 250 at 45% with the relief, and at 20% and 75% without it."""
    homes = [
        modelled(exposure_class="retail_mortgage", ead=800, property_value=1000, country=each) for each in countries
    ]
    finished = calculate_run("basel", "crr3", homes, options={"floor_mortgage_relief": True})
    assert (column(finished, "standardised_rwa"), codes(finished)) == (approx(rwa), expected)


@pytest.mark.parametrize("regime", REGIMES)
def test_a_retail_firm_above_the_sme_threshold_is_a_corporate(regime):
    firm = modelled(exposure_class="retail_other", turnover=9e7)
    scaling = 1.06 if regime in ("basel2", "crr") else 1
    for name, rwa in (("standardised", 1000), ("irb", 12500 * scaling * reference_k(0.01, 0.45, 2.5))):
        finished = calculate_run(name, regime, [firm])
        assert (finished.result.rwa, column(finished, "reporting_class")) == (approx(rwa), ["corporate"])
        assert codes(finished) == {"retail_firm_not_sme"}
        assert codes(calculate_run(name, regime, [firm | {"turnover": 5e7}])) == set()


def test_equity_that_leaves_irb_is_asked_for_its_prior_weight():
    def asked(request=None, **columns):
        share = corporate(exposure_class="equity", approach="foundation", **columns)
        finished = calculate_run("basel", "crr3", [share], **request or {})
        return any("prior_risk_weight" in each.message for each in finished.warnings)

    assert [asked(), asked(prior_risk_weight=2.9), asked({"phase_in": False})] == [True, False, False]


def test_the_revolving_limit_is_for_each_obligor():
    cards = [modelled(id=id, obligor_id=id[0], exposure_class="retail_qrre", ead=8e4) for id in ("x1", "x2", "y1")]
    finished = calculate_run("irb", "crr3", [*cards, modelled(obligor_id="y", exposure_class="retail_other", ead=8e4)])
    assert [each.ids for each in finished.warnings if each.code == "large_qrre"] == [("x1", "x2")]


@pytest.mark.parametrize(("alias", "country", "currency"), [("UK", "GB", "GBP"), ("EL", "GR", "EUR")])
def test_a_country_that_is_listed_twice_counts_once_or_is_rejected(alias, country, currency):
    def buffer(rate):
        request = {"own_funds": {"cet1": 150}, "buffers": {"countercyclical": {alias: 0.02, country: rate}}}
        return calculate_run("basel", "crr3", [modelled(country=country)], **request).result.ratios.buffers

    assert buffer(0.02).countercyclical == approx(0.02)
    assert problems_of(buffer, 0.01)[0].parameter == "buffers.countercyclical"
    homes = [{"country": each, "currency": currency, "risk_weight": w} for each, w in ((alias, 0), (country, 0.1))]
    [problem] = problems_of(lambda: standardised(corporate(), options={"home_sovereign": homes}))
    assert problem.parameter == "options.home_sovereign"


GUARANTEED = corporate(obligor_id="s", guarantee_amount=1000, guarantor_class="corporate", guarantor_rating="A")


@pytest.mark.parametrize(
    ("guarantor", "rwa", "expected"),
    [("sound", 500, set()), ("failed", 1000, {"guarantor_in_default"}), ("s", 1000, {"guarantor_is_obligor"})],
)
def test_a_guarantor_must_be_another_obligor_and_not_in_default(guarantor, rwa, expected):
    others = corporate(obligor_id="sound"), corporate(obligor_id="failed", defaulted=True)
    finished = standardised(GUARANTEED | {"guarantor_id": guarantor}, *others)
    assert (column(finished, "rwa")[0], codes(finished)) == (rwa, expected)


def test_a_quote_leaves_out_the_obligors_own_guarantee():
    rules, periods = BaselOptions(regime="crr3"), {"ead": np.array([1000.0])}
    assert rwa_by_period(GUARANTEED | {"guarantor_id": "s"}, Terms(), rules, "standardised", periods, Context()) == 1000


def test_a_firms_turnover_serves_all_of_its_rows():
    firm = modelled(exposure_class="retail_other", obligor_id="f", ead=6e5)
    finished = calculate_run("irb", "crr3", [firm | {"turnover": 3e6}, firm, firm | {"obligor_id": "person"}])
    assert column(finished, "reporting_class") == ["corporate_sme", "corporate_sme", "retail_other"]
    assert "turnover_derived" in codes(finished)
    assert codes(standardised(*(corporate(obligor_id="f", turnover=each) for each in (3e6, 9e7)))) == {
        "turnover_differs"
    }


@pytest.mark.parametrize(
    ("regime", "columns", "code"),
    [
        ("crr3", {"issuer_rating": "NP"}, "short_term_rating_ignored"),
        ("crr3", {"rating_2": "P-3"}, "short_term_rating_ignored"),
        ("crr3", {"exposure_class": "sovereign", "sovereign_rating": "A-1"}, "short_term_rating_ignored"),
        ("crr3", {"rating": "A-1"}, None),
        ("crr3", {"credit_quality_step": 1, "issuer_rating": "B"}, "step_overrides_rating"),
        ("crr3", {"credit_quality_step": 5, "issuer_rating": "B"}, None),
        ("crr3", {"credit_quality_step": 3, "issuer_rating": "A", "seniority": "subordinated"}, None),
        ("basel3", {"credit_quality_step": 6}, "step_ignored"),
        ("basel3", {"credit_quality_step": 2, "rating": "A"}, None),
    ],
)
def test_a_rating_or_step_that_cannot_count_gets_a_high_warning(regime, columns, code):
    finished = standardised(corporate(**columns), regime=regime)
    assert [each.code for each in finished.warnings if each.severity == "high"] == ([code] if code else [])


@pytest.mark.parametrize(("currency", "rate"), [("SEK", 1 / 11.2), ("JPY", 1 / 160), ("GBP", 1.17), ("KWD", 3.0)])
def test_an_inverted_eur_rate_is_questioned(currency, rate):
    assert codes(standardised(corporate(), currency=currency, eur_rate=rate)) == set()
    assert codes(standardised(corporate(), currency=currency, eur_rate=1 / rate)) == {"implausible_parameter"}


@pytest.mark.parametrize(("regime", "code"), [("crr", "sovereign_unrated"), ("crr3", "bank_grade_assumed")])
def test_an_assumption_about_a_bank_is_reported_only_where_it_counts(regime, code):
    bond = {"instrument": "covered_bond"}
    cases = [{}, bond, bond | {"issuer_rating": "A"}, {"short_term_rating": "A-1"}, {"defaulted": True}]
    banks = [corporate(id=str(at), exposure_class="institution", **each) for at, each in enumerate(cases)]
    finished = standardised(*banks, regime=regime)
    assert {id for each in finished.warnings if each.code == code for id in each.ids} == {"0", "1"}


def test_columns_that_cannot_matter_are_reported_as_unused():
    row = modelled(approach="advanced", high_risk=True, maturity=None, maturity_date="2030-01-01")
    [notice] = [each for each in standardised(row, as_of=None).warnings if each.code == "columns_not_used"]
    assert set(notice.columns) >= {"pd", "lgd", "approach", "high_risk"}
    assert column(standardised(modelled(pd=1)), "defaulted") == [True]
