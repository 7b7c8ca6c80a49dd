"""The requests for loan quotes."""

from collections.abc import Sequence
from datetime import date
from typing import Annotated, Any, Self, cast

from pydantic import Field, JsonValue, ValidationInfo, field_validator, model_validator

from tailcap.core.errors import InputError, Problem, parse
from tailcap.core.schema import Name, RunReference, Schema, SignedAmount
from tailcap.core.unused import WHEN_NEEDED
from tailcap.credit.curves import Term
from tailcap.credit.ratings import RatingScale
from tailcap.credit.term_structures import SurvivalCurve
from tailcap.credit.transitions import TransitionMatrix
from tailcap.portfolio.lgd_table import LgdTable
from tailcap.pricing.schemas.limits import MAX_LIMITS, CreditLimit
from tailcap.pricing.schemas.policy import PricingPolicy, RwaRules

LOWEST_LOAN_RATE, HIGHEST_LOAN_RATE = -0.5, 10.0
LoanRate = Annotated[float, Field(ge=LOWEST_LOAN_RATE, le=HIGHEST_LOAN_RATE)]

MAX_PERIODS = 5000
MAX_BATCH = 1000
MAX_BATCH_PERIODS = 400_000


class LoanRepayment(Schema):
    """One payment of a given repayment schedule."""

    time: Term
    """The payment date in years from today. Interest is paid then too."""
    amount: SignedAmount
    """The principal repaid. It is 0 where only interest is paid, and negative for a further drawing."""


class LoanApplication(Schema):
    """A loan to be priced."""

    exposure: dict[str, JsonValue] = Field(max_length=1000)
    """One row of the exposure table."""
    offered_rate: LoanRate | None = None
    """The nominal yearly rate to evaluate. By default the exposure's own, if it has one."""
    repayments: Annotated[tuple[LoanRepayment, ...], Field(min_length=1, max_length=MAX_PERIODS)] | None = None
    """A given schedule, in order of time, in place of `amortisation`. It must repay the balance."""
    reference: Name | None = None
    """The caller's own text, such as an application number. The quote repeats it."""


class InvalidApplication(LoanApplication):
    """Stands in a batch with `skip_invalid` for an application that does not fit its schema."""

    problems: tuple[Problem, ...]


def _leave_to_saved_policy(schema: dict[str, Any]) -> None:
    """Mark as optional, in OpenAPI, the fields that a request need not give if it names a policy."""
    schema["required"] = [name for name in schema.get("required", ()) if name not in PricingPolicy.model_fields]


class QuotePolicy(PricingPolicy):
    """The pricing policy, with the date, currency, assumptions and limits that a quote needs."""

    as_of: date | None = None
    """Today's date. A `maturity_date`, and a rule that is being phased in, need it."""
    currency: str | None = Field(None, pattern=r"^[A-Z]{3}$")
    """The currency of every amount. By default that of the run in `capital`, else EUR."""
    eur_rate: float | None = Field(None, ge=1e-12, le=1e12)
    """Euros for one unit of `currency`. A rule with a threshold in euros needs it."""
    rating_scale: Annotated[RunReference | RatingScale | Name | None, WHEN_NEEDED] = Field(
        None, union_mode="left_to_right"
    )
    """Gives the PD of an exposure that has only a rating. By default that of the run in `capital`, else `sp`."""
    lgd_table: Annotated[LgdTable | Name | RunReference | None, WHEN_NEEDED] = None
    """Gives the LGD of an exposure that has none, by seniority. By default the preset `carty-lieberman`."""
    scorecard: RunReference | None = None
    """A scorecard run that gives the exposure its PD, from its other columns."""
    transition_matrix: TransitionMatrix | Name | RunReference | None = None
    """Gives each rating its PDs over time. By default that of a migration run in `capital`; else, without a curve, the
    same PD holds in every year."""
    survival_curve: SurvivalCurve | Name | RunReference | None = None
    """Instead of `transition_matrix`. An exposure's segment is its `pd_curve`, else its `rating`."""
    keep: bool = False
    """Whether to store the request and the response as a run. Only a kept quote can be booked."""
    rerate: bool = False
    """Whether a loan's own `pd` or `rating` replaces its obligor's in the run. If not, one that differs is rejected."""
    limits: tuple[CreditLimit, ...] = Field((), max_length=MAX_LIMITS)
    """The limits that each loan is checked against, on the portfolio and its bookings."""
    portfolio_id: Name | None = None
    """The portfolio of `limits` and of bookings. By default that of the run in `capital`."""
    rwa: RunReference | RwaRules | None = None
    """For a limit on RWA: a Basel run of the portfolio, or `{regime}`. By default the rules or the label in `capital`.
    """

    @model_validator(mode="after")
    def _check_names_of_limits(self) -> Self:
        if len({limit.name for limit in self.limits}) < len(self.limits):
            raise ValueError("Give each limit its own name")
        return self


class PolicyRequest(QuotePolicy, json_schema_extra=_leave_to_saved_policy):
    """A request that can name a saved policy."""

    policy: Name | None = None
    """A saved `pricing_policy`, which gives the fields that the request leaves out. `name@2` is its second version."""


class QuoteRequest(PolicyRequest, LoanApplication):
    """A loan, and what the bank needs to earn on it. Capital comes from the rules, or from a run of its portfolio."""

    periods: bool = True
    """Whether the response lists each period."""


class BatchQuoteRequest(PolicyRequest):
    """Several loans under one policy."""

    skip_invalid: bool = False
    """Whether the errors of invalid loans are listed beside the other quotes. If not, the whole batch is rejected."""
    loans: tuple[LoanApplication, ...] = Field(min_length=1, max_length=MAX_BATCH)
    """The loans. Each is priced as if it were the only new loan."""
    periods: bool = False
    """Whether each quote lists its periods."""
    reference: Name | None = None
    """The caller's own text, by which a kept batch can be found."""

    @field_validator("loans", mode="before")
    @classmethod
    def _set_invalid_aside(cls, loans: object, info: ValidationInfo) -> object:
        is_skipping = info.data.get("skip_invalid") and isinstance(loans, list | tuple) and len(loans) <= MAX_BATCH
        return list(map(_parse_application, cast(Sequence[Any], loans))) if is_skipping else loans


def _parse_application(given: Any) -> LoanApplication:
    try:
        return parse(LoanApplication, given)
    except InputError as error:
        return InvalidApplication(exposure={}, problems=error.problems)


class LimitUseRequest(PolicyRequest):
    """A request for the use of a policy's limits."""

    name: Name | None = None
    key: Name | None = None
    limit: int = 100
