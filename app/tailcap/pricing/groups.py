"""Finds the loans of a batch that can be priced together as arrays, and estimates the time that quotes take."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

from tailcap.credit.curves import MAX_YEARS
from tailcap.portfolio.columns import COLUMNS
from tailcap.portfolio.single import is_plain_record
from tailcap.pricing.capital.charges import RUNNING_DOWN
from tailcap.pricing.margins import estimate_matrix_seconds
from tailcap.pricing.schemas.policy import RegulatoryCapital
from tailcap.pricing.schemas.requests import MAX_PERIODS, BatchQuoteRequest, LoanApplication, QuotePolicy, QuoteRequest

VARYING = {
    name: COLUMNS[name].bounds
    for names in (
        "ead drawn undrawn ccf pd lgd maturity original_maturity effective_maturity turnover loan_age",
        "property_value prior_liens collateral_value guarantee_amount guarantor_pd guarantor_lgd",
        "interest_rate coupon effective_rate upfront_fee annual_fee commitment_fee balloon grace_period",
    )
    for name in names.split()
}
"""The bounds of the numbers that may differ within a group. Each must be 0 for all its loans, or for none."""
_IDS = frozenset({"id", "obligor_id", "group_id", "property_id"})
_PRICED_ALONE = frozenset({"guarantor_id", *RUNNING_DOWN})
"""A guarantor's id is looked up among the rows, and the end of a protection decides which columns are read."""

_SECONDS_PER_GROUP_COLUMN = 8e-4
_SECONDS_PER_TABLE_CELL = 0.001
_SECONDS_PER_LOAN = 1e-4
_SECONDS_PER_LIMIT = 2e-4
_SECONDS_PER_PERIOD = 2e-6
_SECONDS_PER_LISTED_PERIOD = 2e-5


def group_loans(policy: QuotePolicy, loans: Iterable[tuple[LoanApplication, Mapping[str, Any]]]) -> list[list[int]]:
    """Return the positions of the loans in each group. Each loan comes with its exposure's values."""
    shared = isinstance(policy.capital, RegulatoryCapital) and policy.scorecard is None and not policy.limits
    groups: dict[Hashable, list[int]] = {}
    for position, (application, values) in enumerate(loans):
        key = _group_key(application, values) if shared else None
        groups.setdefault(key or position, []).append(position)
    return list(groups.values())


def _group_key(application: LoanApplication, values: Mapping[str, Any]) -> Hashable:
    """Return what the loans of a group must have in common, or None if this loan is priced alone."""
    if application.repayments or values.get("amortisation") == "annuity" or not _PRICED_ALONE.isdisjoint(values):
        return None
    if "maturity" in values and "maturity_date" in values:  # the term decides whether the date is read
        return None
    key: list[object] = [application.offered_rate is None, *values]
    for name, value in values.items():
        if isinstance(value, dict | list):
            return None
        if name in VARYING and type(value) in (int, float) and VARYING[name][0] <= value <= VARYING[name][1]:
            key.append(value == 0)
        else:
            key.append(type(value) if name in _IDS else (type(value), value))
    return tuple(key)


def quote_cost(request: QuoteRequest) -> float:
    """Estimate the seconds that a quote takes."""
    return _estimate_seconds(request, [request], request.periods)


def batch_cost(request: BatchQuoteRequest) -> float:
    """Estimate the seconds that a batch of quotes takes."""
    return _estimate_seconds(request, request.loans, request.periods)


def _estimate_seconds(policy: QuotePolicy, loans: Sequence[LoanApplication], itemised: bool) -> float:
    seconds = sum(map(_most_periods, loans)) * (_SECONDS_PER_LISTED_PERIOD if itemised else _SECONDS_PER_PERIOD)
    matrix = estimate_matrix_seconds(policy.transition_matrix, MAX_YEARS)
    for group in group_loans(policy, ((loan, loan.exposure) for loan in loans)):
        exposure = loans[group[0]].exposure
        seconds += matrix + _SECONDS_PER_LIMIT * len(policy.limits)
        seconds += _SECONDS_PER_GROUP_COLUMN * len(exposure) + _SECONDS_PER_LOAN * len(group)
        if not is_plain_record(exposure, policy.currency or "EUR", None):
            seconds += _SECONDS_PER_TABLE_CELL * len(exposure) * len(group)
    return seconds


def _most_periods(loan: LoanApplication) -> float:
    """Estimate a loan's periods from cells that are not yet validated. What is no number counts as the longest."""
    if loan.repayments:
        return len(loan.repayments)
    years = loan.exposure.get("maturity")
    frequency = loan.exposure.get("payment_frequency") or loan.exposure.get("coupon_frequency") or 1
    if not isinstance(frequency, int | float) or not 0 < frequency <= MAX_PERIODS:
        return MAX_PERIODS
    if not isinstance(years, int | float) or not 0 <= years <= MAX_YEARS:
        years = MAX_YEARS
    return min(years * frequency + 1, MAX_PERIODS)
