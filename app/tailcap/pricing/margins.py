"""The risk margin that pays for a loan's expected loss, by its time to default (Selementová 2009, section 4.5)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from tailcap.core.calculation import Query
from tailcap.core.context import Context
from tailcap.core.errors import InputError
from tailcap.core.schema import Fraction, Name, RunReference, Schema
from tailcap.core.units import Number, Proportion
from tailcap.credit.curves import Rate, Term
from tailcap.credit.grades import warn_of_nearest_grades
from tailcap.credit.term_structures import (
    SURVIVAL_CURVE,
    SurvivalCurve,
    TermStructures,
    from_hazard,
    from_pd,
    from_segment,
    from_transitions,
)
from tailcap.credit.transitions import TransitionMatrix, resolve_transitions
from tailcap.instruments import Hazard, QueryResponse, check_one_of
from tailcap.numerics.arrays import Floats
from tailcap.numerics.quadrature import time_nodes

_ORDER = 8


class RiskMarginRequest(Schema):
    """A loan whose risk margin is wanted.

    Its time to default comes from one of `pd`, `hazard`, `term_pd`, `survival_curve` and `transition_matrix`.
    """

    maturity: Term
    """The loan's term in years."""
    lgd: Fraction
    """The LGD of the part that collateral does not cover."""
    amortisation: Literal["bullet", "linear"] = "bullet"
    """How the loan is repaid. A linear loan is repaid continuously."""
    collateral_share: float = Field(0, ge=0, le=1000)
    """The collateral's value over the amount lent."""
    discount_rate: Rate = 0
    """The continuously compounded discount rate."""
    pd: float | None = Field(None, ge=0, lt=1)
    """The one-year PD, at a constant hazard."""
    hazard: Hazard | None = None
    """A constant annual default intensity."""
    term_pd: Fraction | None = None
    """The probability of default before maturity, with any moment as likely as another."""
    survival_curve: SurvivalCurve | Name | RunReference | None = None
    """A survival curve, such as a Kaplan-Meier estimate."""
    transition_matrix: TransitionMatrix | Name | RunReference | None = None
    """A Markov chain. Within one of its periods, any moment of default is as likely as another."""
    rating: Name | None = None
    """The borrower's row of the matrix, or segment of the survival curve."""

    @model_validator(mode="after")
    def _check_one_source(self) -> Self:
        check_one_of(self, "pd", "hazard", "term_pd", "survival_curve", "transition_matrix")
        if self.rating is not None and self.survival_curve is None and self.transition_matrix is None:
            raise ValueError("rating goes with transition_matrix or survival_curve")
        return self


class RiskMarginReply(QueryResponse):
    """A loan's risk margin. For a transition matrix with no `rating`, only `by_rating` has a value."""

    margin: Proportion | None = None
    """The yearly rate on the balance, paid until default or maturity, that covers the expected loss."""
    expected_loss: Proportion | None = None
    """The discounted expected loss over the whole term, for 1 lent."""
    balance_years: Number | None = None
    """The expected, discounted integral of the balance, for 1 lent. `margin` is `expected_loss` over this."""
    term_pd: Proportion | None = None
    """The probability of default before maturity."""
    by_rating: dict[str, Proportion] | None = None
    """The margin of each rating of a transition matrix."""


@dataclass(frozen=True)
class TimeToDefault:
    """A distribution of the time to default, which is smooth between `knots`.

    `default(times)` is the probability of default by each time, as borrowers × times.
    """

    default: Callable[[Floats], Floats]
    knots: Floats


def constant_hazards(borrowers: TermStructures) -> TimeToDefault:
    """Return the time to default with a constant hazard between the term structure's times."""
    return TimeToDefault(lambda times: -np.expm1(-borrowers.cumulative_hazard(times)), borrowers.times)


def uniform_between(knots: Floats, defaults: Floats) -> TimeToDefault:
    """Return the time to default that is uniform between knots. `defaults` is borrowers × knots."""
    return TimeToDefault(lambda times: np.array([np.interp(times, knots, row) for row in defaults]), knots)


def _loss_and_balance_years(borrowers: TimeToDefault, request: RiskMarginRequest) -> tuple[Floats, Floats]:
    """Return E[e^(−rT) max(ξ(T) − collateral, 0)] and E[∫ ξ(t) e^(−rt) dt until T], for a balance ξ from 1.

    The first is integrated by parts, so that both need only the distribution of the time to default T.
    """
    maturity, collateral, rate = request.maturity, request.collateral_share, request.discount_rate
    fall = 1 / maturity if request.amortisation == "linear" else 0
    times, weights = time_nodes(np.append(borrowers.knots, (1 - collateral) * maturity), maturity, _ORDER)
    weights, default, balance = weights * np.exp(-rate * times), borrowers.default(times), 1 - fall * times
    slope = np.where(balance > collateral, fall + rate * (balance - collateral), 0)
    last_loss = max(1 - fall * maturity - collateral, 0) * np.exp(-rate * maturity)
    loss = last_loss * borrowers.default(np.array([maturity]))[:, 0] + default @ (weights * slope)
    return np.maximum(loss, 0), (1 - default) @ (weights * balance)


def risk_margin(request: RiskMarginRequest, context: Context) -> RiskMarginReply:
    """Return the margin that covers the loan's expected loss, and with a transition matrix that of every rating."""
    if request.transition_matrix is None:
        figures = _margin_figures(_time_to_default(request, context), request)
        return RiskMarginReply.model_validate({name: values.item() for name, values in figures.items()})
    chain = resolve_transitions(request.transition_matrix, context)
    grades = from_transitions(chain, np.arange(len(chain.ratings) - 1), request.maturity)
    figures = _margin_figures(uniform_between(grades.times, -np.expm1(-grades.hazards)), request)
    position = None if request.rating is None else chain.performing_position(request.rating)
    warn_of_nearest_grades(filter(None, [request.rating]), chain.ratings, "transition_matrix", context.diagnostics)
    own = {} if position is None else {name: values[position] for name, values in figures.items()}
    return RiskMarginReply(by_rating=dict(zip(chain.ratings[:-1], figures["margin"].tolist(), strict=True)), **own)


def _time_to_default(request: RiskMarginRequest, context: Context) -> TimeToDefault:
    if request.term_pd is not None:
        return uniform_between(np.array([0, request.maturity]), np.array([[0, request.term_pd]]))
    if request.pd is not None:
        return constant_hazards(from_pd(np.array([request.pd])))
    if request.hazard is not None:
        return constant_hazards(from_hazard(np.array([request.hazard])))
    borrower = from_segment(context.resolve(SURVIVAL_CURVE, request.survival_curve), request.rating)
    borrower.warn_if_short(np.array([request.maturity]), context.diagnostics)
    return constant_hazards(borrower)


def _margin_figures(borrowers: TimeToDefault, request: RiskMarginRequest) -> dict[str, Floats]:

    loss, years = _loss_and_balance_years(borrowers, request)
    if (years < 1e-6 * min(request.maturity, 1)).any():
        message = "The borrower is all but certain to default at once, so no margin covers the loss."
        raise InputError.of("no_convergence", message)
    return {
        "margin": request.lgd * loss / years,
        "expected_loss": request.lgd * loss,
        "balance_years": years,
        "term_pd": borrowers.default(np.array([request.maturity]))[:, 0],
    }


def estimate_matrix_seconds(matrix: TransitionMatrix | str | RunReference | None, years: float) -> float:
    """Estimate the seconds that a matrix's term structures take. One that is only named counts as a small one."""
    if isinstance(matrix, TransitionMatrix):
        return (100 + years / matrix.horizon) * (1e-5 + 5e-7 * len(matrix.ratings))
    return 0 if matrix is None else 0.005


RISK_MARGIN = Query(
    name="pricing/risk-margin",
    summary="The margin that covers a loan's expected loss",
    request=RiskMarginRequest,
    response=RiskMarginReply,
    respond=risk_margin,
    cost=lambda request: 0.1 + estimate_matrix_seconds(request.transition_matrix, request.maturity),
    example={"maturity": 5, "lgd": 0.45, "amortisation": "linear", "transition_matrix": "sp", "rating": "BB"},
)
