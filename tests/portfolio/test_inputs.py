"""The inputs that models share. Expected values are worked out by hand, or are the presets' own."""

from datetime import date

import numpy as np
import pytest

from tailcap.core.context import Context
from tailcap.core.groups import Group, group_rows
from tailcap.credit.ratings import RatingScale
from tailcap.portfolio import inputs
from tailcap.portfolio.parameters import PortfolioParameters
from tailcap.portfolio.records import portfolio_from_records
from tailcap.portfolio.table import Terms
from tests.support import problems_of

DEFAULTS = PortfolioParameters()


def test_ead_comes_from_the_first_amount_that_is_given():
    rows = [
        {"ead": 5, "drawn": 1},
        {"drawn": 10, "undrawn": 4, "ccf": 0.5},
        {"market_value": 7, "nominal": 9},
        {"nominal": 9},
    ]
    context = Context()
    assert inputs.exposure_at_default(portfolio_from_records(rows), context.diagnostics).tolist() == [5, 12, 7, 9]
    assert [notice.rows for notice in context.diagnostics.warnings] == [(3,), (4,), (2,)]


def test_pd_comes_from_any_agencys_spelling_and_names_its_preset():
    context = Context()
    portfolio = portfolio_from_records(
        [{"rating": "Baa3"}, {"rating": "bb+"}, {"rating": "A", "pd": 0.5}, {"rating": "SD"}]
    )
    assert inputs.default_probability(portfolio, DEFAULTS, context).tolist() == [0.0027, 0.0105, 0.5, 1]
    assert [(each.kind, each.name) for each in context.assumptions] == [("rating_scale", "sp")]


def test_a_lenders_own_d_is_no_default_and_no_agency_rating():
    portfolio = portfolio_from_records([{"rating": "D"}, {"rating": "A"}], scale=RatingScale(pd={"A": 0.01, "D": 0.08}))
    assert inputs.default_probability(portfolio, DEFAULTS, Context()).tolist() == [0.08, 0.01]
    assert inputs.notches(portfolio).tolist() == [-1, -1]


def test_a_missing_pd_is_rejected_by_row():
    context = Context()
    inputs.default_probability(portfolio_from_records([{"pd": 0.1}, {"ead": 1}]), DEFAULTS, context)
    assert [(problem.row, problem.column) for problem in problems_of(context.diagnostics.raise_errors)] == [(2, "pd")]


def test_a_bond_loses_its_market_value_less_the_recovery_on_its_nominal():
    portfolio = portfolio_from_records(
        [{"market_value": 90, "nominal": 100}, {"market_value": 30, "nominal": 100}, {"ead": 10}]
    )
    lgd = inputs.loss_given_default(portfolio, DEFAULTS, Context())
    assert inputs.loss_on_default(portfolio, np.array([90, 30, 10.0]), lgd) == pytest.approx([38.87, 0, 4.887])


def test_dates_count_from_as_of():
    rows = [{"maturity_date": "2030-12-31"}, {"maturity_date": "2020-01-01"}, {"maturity": 2}]
    term = inputs.remaining_term(portfolio_from_records(rows, Terms(as_of=date(2026, 12, 31))), Context().diagnostics)
    assert term.tolist() == [4, 0, 2]
    assert problems_of(inputs.remaining_term, portfolio_from_records(rows), Context())[0].parameter == "as_of"


def test_sector_weights_win_over_the_sector():
    portfolio = portfolio_from_records(
        [{"sector": "B"}, {"sector": "X", "sector_weights": {"A": 0.25, "B": 0.5}}, {"ead": 1}]
    )
    sectors, weights = inputs.sector_weights(portfolio)
    assert (sectors, weights.toarray().tolist()) == (["A", "B"], [[0, 1], [0.25, 0.5], [0, 0]])


def test_groups_are_sorted_with_missing_values_last():
    class Amounts(Group):
        ead: float

    portfolio = portfolio_from_records([{"desk": "b"}, {"desk": None}, {"desk": "a"}, {"desk": "b"}])
    groups = group_rows(portfolio.table, ["desk"], Context()).groups(Amounts, ead=np.array([1, 2, 4, 8.0]))
    assert [(group.key["desk"], group.ead) for group in groups] == [("a", 4), ("b", 9), (None, 2)]


def test_a_swaps_nominal_is_no_claim_to_recover_on():
    swap = portfolio_from_records([{"instrument": "swap", "market_value": 80, "nominal": 1e6}])
    assert inputs.loss_on_default(swap, np.array([80.0]), np.array([0.5])).tolist() == [40]
