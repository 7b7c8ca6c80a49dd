"""A request for a quote, alone or in a batch."""

from datetime import date
from typing import Annotated

from pydantic import Field, JsonValue

from tailcap.core.schema import Name, RunReference, Schema, SignedAmount
from tailcap.credit.curves import Term
from tailcap.credit.ratings import RatingScale
from tailcap.credit.term_structures import SurvivalCurve
from tailcap.credit.transitions import TransitionMatrix
from tailcap.portfolio.lgd_table import LgdTable
from tailcap.pricing.parameters import LoanRate, PricingPolicy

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


class QuotePolicy(PricingPolicy):
    """The pricing policy, with the date, currency and assumptions that a quote needs."""

    as_of: date | None = None
    """Today's date. A `maturity_date`, and a rule that is being phased in, need it."""
    currency: str | None = Field(None, pattern=r"^[A-Z]{3}$")
    """The currency of every amount. By default that of the run in `capital`, else EUR."""
    eur_rate: float | None = Field(None, ge=1e-12, le=1e12)
    """Euros for one unit of `currency`. A rule with a threshold in euros needs it."""
    rating_scale: RunReference | RatingScale | Name | None = Field(None, union_mode="left_to_right")
    """Gives the PD of an exposure that has only a rating. By default that of the run in `capital`, else `sp`."""
    lgd_table: LgdTable | Name | RunReference | None = None
    """Gives the LGD of an exposure that has none, by seniority. By default the preset `carty-lieberman`."""
    scorecard: RunReference | None = None
    """A scorecard run that gives the exposure its PD, from its other columns."""
    transition_matrix: TransitionMatrix | Name | RunReference | None = None
    """Gives each rating its PDs over time. Without it or a curve, the same PD holds in every year."""
    survival_curve: SurvivalCurve | Name | RunReference | None = None
    """Instead of `transition_matrix`. An exposure's segment is its `pd_curve`, else its `rating`."""
    keep: bool = False
    """Whether to store the request and the response as a run."""


class QuoteRequest(QuotePolicy, LoanApplication):
    """A loan, and what the bank needs to earn on it. Capital comes from the rules, or from a run of its portfolio."""

    periods: bool = True
    """Whether the response lists each period."""


class BatchQuoteRequest(QuotePolicy):
    """Several loans under one policy. If any loan is invalid, the whole batch is rejected."""

    loans: tuple[LoanApplication, ...] = Field(min_length=1, max_length=MAX_BATCH)
    """The loans. Each is priced as if it were the only new loan."""
    periods: bool = False
    """Whether each quote lists its periods."""
