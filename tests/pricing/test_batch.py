"""A batch prices like loans together. What is expected of each loan is its own single quote."""

import pytest
from hypothesis import strategies as st

from tailcap.catalogue import QUERIES
from tailcap.core.errors import InputError
from tailcap.pricing.outputs import quotes
from tests.pricing.helpers import BANK, LOAN
from tests.support import given_and_accepted, run_query

AMOUNT = st.sampled_from([5e4, 3e5, 9e5, 1.4e6, 8e6, 2e7, 7e5, 0])
NUMBERS = {
    "pd": st.sampled_from([0.01, 1e-6, 0.0004, 0.003, 0.2]),
    "lgd": st.sampled_from([0.45, 0.02, 0.07, 0.2]),
    "maturity": st.sampled_from([5, 0.17, 0.9, 3.0027, 12.5]),
    "turnover": st.sampled_from([2e7, 2e5, 9e7, 9e8]),
    "ccf": st.sampled_from([0.5, 0.05]),
    "guarantor_pd": st.sampled_from([0.001, 0.05]),
}
SHAPES = [
    ({}, ["ead"]),
    ({"amortisation": "linear", "payment_frequency": 12, "seniority": "subordinated"}, ["ead", "turnover"]),
    ({"sector": "S", "facility": "commitment"}, ["drawn", "undrawn", "ccf"]),
    ({"exposure_class": "retail_mortgage", "amortisation": "linear"}, ["ead", "property_value"]),
    ({"exposure_class": "retail_other", "sovereign_rating": "B", "amortisation": "linear"}, ["ead", "turnover"]),
    ({"collateral_type": "physical", "approach": "foundation"}, ["ead", "collateral_value"]),
    ({"guarantor_class": "institution"}, ["ead", "guarantee_amount", "guarantor_pd"]),
]
POLICY = BANK | {"as_of": "2026-12-31"}


@st.composite
def batches(draw):
    shared, varying = draw(st.sampled_from(SHAPES))
    numbers = {name: NUMBERS.get(name, AMOUNT) for name in ("pd", "lgd", "maturity", *varying)}
    offer = st.sampled_from(draw(st.sampled_from([[None], [0.02, 0.07]])))
    return [
        {
            "exposure": {"id": f"L{n}", "exposure_class": "corporate"} | shared | draw(st.fixed_dictionaries(numbers)),
            "offered_rate": draw(offer),
        }
        for n in range(6)
    ]


@pytest.fixture
def group_sizes(monkeypatch):
    """The size of each group that was priced."""
    sizes, price = [], quotes._quote_group

    def record(pricing, limits, loans, itemised):
        priced = price(pricing, limits, loans, itemised)
        sizes.append(len(loans))
        return priced

    monkeypatch.setattr(quotes, "_quote_group", record)
    return sizes


def check_against_single_quotes(loans, policy):
    """Assert that each loan has the errors, or else exactly the figures and warnings, of its own quote."""
    expected, valid, errors = [], [], []
    for row, loan in enumerate(loans, start=1):
        try:
            single = run_query("pricing", policy | loan)
        except InputError as error:
            errors += [problem.model_copy(update={"row": row}) for problem in error.problems]
            continue
        valid.append(loan)
        warnings = [each | {"rows": [len(valid)] if each["rows"] else []} for each in single["warnings"]]
        own = {name: value for name, value in single.items() if name not in ("run_id", "policy")}
        expected.append(own | {"row": len(valid), "warnings": warnings})
    if errors:
        with pytest.raises(InputError) as caught:
            run_query("pricing/batch", policy | {"loans": loans})
        assert list(caught.value.problems) == errors
        beside = run_query("pricing/batch", policy | {"loans": loans, "skip_invalid": True})
        assert beside["errors"] == [each.model_dump() for each in errors]
        assert [each["rate"] for each in beside["quotes"]] == [each["rate"] for each in expected]
    if valid:
        assert run_query("pricing/batch", policy | {"loans": valid, "periods": True})["quotes"] == expected


@given_and_accepted(
    0.4,
    examples=30,
    loans=batches(),
    regime=st.sampled_from(["crr3", "crr", "basel3", "basel2", "basel1"]),
    basis=st.sampled_from([None, "floored", "standardised"]),
)
def test_each_loan_of_a_batch_gets_its_single_quote(group_sizes, loans, regime, basis):
    group_sizes.clear()
    check_against_single_quotes(loans, POLICY | {"capital": {"regime": regime, "basis": basis}})
    return max(group_sizes, default=0) > 1


def test_routine_warnings_do_not_split_a_group(group_sizes):
    home = LOAN | {"exposure_class": "retail_mortgage"}
    changes = [{}, {"pd": 1e-4}, {"lgd": 0.03}, {"lgd": 0.08, "maturity": 3.5}]
    check_against_single_quotes(
        [{"exposure": home | each} for each in changes], POLICY | {"capital": {"regime": "crr"}}
    )
    assert group_sizes == [1, 1, 1, 1, 4]


def test_rules_of_one_source_are_unverified_for_each_loan_as_for_its_single_quote():
    line = {"exposure_class": "corporate", "drawn": 60, "undrawn": 40, "ccf": 0.5, "pd": 0.01, "lgd": 0.4}
    loans = [{"exposure": line | {"maturity": years}} for years in (0.5, 5, 0.7, 3)]
    check_against_single_quotes(loans, POLICY | {"capital": {"regime": "basel1"}})


def test_long_loans_are_priced_apart_from_short_ones(group_sizes):
    daily = LOAN | {"payment_frequency": 365}
    loans = [{"exposure": daily | {"maturity": years}} for years in (13, *[0.1] * 8)]
    response = run_query("pricing/batch", POLICY | {"loans": loans})
    assert sorted(group_sizes) == [3, 6]
    assert [each["inputs"]["maturity"] for each in response["quotes"]] == [13, *[0.1] * 8]


def cost(name, **request):
    return QUERIES[name].cost(QUERIES[name].request.model_validate(request))


def test_costs_follow_the_work():
    annuity = LOAN | {"amortisation": "annuity", "maturity": 30, "payment_frequency": 12}
    bullets = [{"exposure": LOAN | {"id": str(n), "ead": 1000 + n}} for n in range(1000)]
    assert cost("pricing", **BANK, exposure=LOAN) < 0.01
    assert cost("pricing/batch", **BANK, loans=bullets) < 0.25
    assert cost("pricing/batch", **BANK, loans=[{"exposure": annuity}] * 1000, periods=True) > 5
    assert cost("instruments/basket", hazards=[0.01] * 125, correlation=0.3, maturity=5, recovery=0.4, rate=0) > 0.25
    assert all(0 < cost(name, **query.example) < 0.25 for name, query in QUERIES.items())


@pytest.mark.parametrize("value", [None, "x", [], [1], {"a": 1}, True, -1, 10**400, 1e308])
def test_a_cost_is_estimated_for_any_cell(value):
    for name in (*LOAN, "id", "payment_frequency", "amortisation", "currency", "collateral_currency", "rating", "own"):
        assert 0 < cost("pricing", **BANK, exposure=LOAN | {name: value}) < 1


@pytest.mark.parametrize("cells", [{"currency": "Euro"}, {"collateral_currency": "USD"}])
def test_a_warning_about_a_loans_cells_names_its_own_row(cells):
    loans = [{"exposure": LOAN}, {"exposure": LOAN | {"collateral_type": "cash", "collateral_value": 5} | cells}]
    warnings = run_query("pricing/batch", BANK | {"currency": "EUR", "loans": loans})["quotes"][1]["warnings"]
    assert [each["rows"] for each in warnings if each["code"] in ("not_a_code", "other_currency")] == [[2]]
