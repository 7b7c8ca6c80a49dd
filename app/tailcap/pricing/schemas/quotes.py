"""Loan quotes, and the responses that hold them."""

from datetime import date

from tailcap.core.errors import Notice, Problem
from tailcap.core.schema import Schema
from tailcap.core.units import Count, Money, Number, Ordinal, Proportion
from tailcap.instruments import QueryResponse
from tailcap.pricing.schemas.limits import LimitCheck, LimitUse


class RateComponents(Schema):
    """The components of the required rate, as yearly rates on the balance. They add up to `rate`."""

    funding: Proportion
    """The cost of funding the whole balance."""
    expected_loss: Proportion
    """The risk margin."""
    capital: Proportion
    """The hurdle rate on the capital, less what the capital earns by itself."""
    operating_cost: Proportion
    """The operating cost, including `upfront_cost` spread over the loan's life."""
    tax: Proportion
    """The tax on a profit that just meets the hurdle."""
    fees: Proportion
    """The interest that fees replace, as a negative rate."""


class QuotePeriod(Schema):
    """One payment period. `balance`, `ead` and `capital` assume that the loan performs; later amounts are expected."""

    start: Number
    """The period's start, in years from today."""
    end: Number
    """The payment date, in years from today."""
    survival: Proportion
    """The probability of no default before `start`."""
    pd: Proportion
    """The probability of default within this period, as seen today."""
    balance: Money
    """The amount drawn during the period."""
    ead: Money
    """The balance and the converted part of the unused limit."""
    capital: Money
    """The capital held during the period."""
    interest: Money
    """The interest earned until default or the period's end."""
    fees: Money
    """Yearly and commitment fees. The upfront fee belongs to no period."""
    funding: Money
    """The cost of funding the balance."""
    expected_loss: Money
    """`pd` × LGD × the EAD that collateral leaves, less what a guarantee saves."""
    operating_cost: Money
    """The operating cost, excluding `upfront_cost`."""
    capital_income: Money
    """The return on the capital itself."""
    profit: Money
    """The profit after tax."""
    economic_profit: Money
    """`profit` less the hurdle rate on the capital."""


class QuoteInputs(Schema):
    """The risk parameters as they were used, whether given or derived."""

    ead: Money
    """Today's exposure at default."""
    pd: Proportion
    """The PD in the first year."""
    lgd: Proportion
    """The LGD of the part that collateral does not cover."""
    maturity: Number
    """The loan's term in years."""


class CapitalSource(Schema):
    """Where `capital` comes from. The fields of the other kind of capital are null."""

    rwa: Money | None = None
    """Regulatory: the risk-weighted assets."""
    model: str | None = None
    """Economic: the run's model."""
    run_id: str | None = None
    """Economic: the run's id."""
    as_of: date | None = None
    """Economic: the reporting date of the run's portfolio, if it has one."""
    confidence: Proportion | None = None
    """Economic: the confidence level of the expected shortfall."""
    standard_error: Money | None = None
    """Economic: the standard error of `capital`, if it was simulated."""
    obligor_ead: Money | None = None
    """Economic: what the run's portfolio and the bookings have already lent to this obligor."""
    bookings: Count | None = None
    """Economic: the number of bookings that were added to the run's portfolio."""


class PolicyVersion(Schema):
    """The version of a saved policy that was applied."""

    name: str
    version: Ordinal | None


class Quote(QueryResponse):
    """The rate that a loan needs, and the profitability of its offered rate."""

    id: str | None
    """The exposure's id."""
    reference: str | None = None
    """The application's `reference`."""
    row: Ordinal | None = None
    """In a batch, the loan's position in `loans`, counted from 1."""
    rate: Proportion | None
    """The nominal yearly rate at which RAROC equals the hurdle. Null only if nothing is ever drawn."""
    components: RateComponents | None
    """The components of `rate`."""
    required_commitment_fee: Proportion | None
    """The `commitment_fee` at which RAROC equals the hurdle, with `offered_rate` on what is drawn. Null with no unused
    limit, and for a drawn loan with no offer."""
    capital: Money
    """The first year's capital: on today's balance, or on the year's highest if more is drawn."""
    offered_rate: Proportion | None
    """The offered rate, or else the exposure's own rate."""
    raroc: Proportion | None
    """The RAROC at `offered_rate`: profit after tax over capital, both as present values over the loan's life. Null
    if a drawn loan has no offer, or if the loan needs no capital.
    """
    economic_profit: Money | None
    """The present value of the profit above the hurdle, at `offered_rate`."""
    meets_hurdle: bool | None = None
    """Whether the offer earns at least the hurdle rate. Null if a drawn loan has no offer."""
    within_limits: bool | None = None
    """Whether the loan breaches no limit. Null if the request has no limits."""
    max_amount: Money | None = None
    """The largest amount, drawn and undrawn, that every limit allows this loan. Null if none bounds it."""
    limits: tuple[LimitCheck, ...] = ()
    """The limits that apply to the loan."""
    expected_loss: Money
    """The undiscounted expected loss over the loan's life. This and `periods` are at `offered_rate`, else `rate`."""
    inputs: QuoteInputs
    """The risk parameters."""
    capital_source: CapitalSource
    """Where `capital` comes from."""
    periods: tuple[QuotePeriod, ...] | None
    """The figures of each payment period, unless the request sets `periods` to false."""


class QuoteReply(Quote):
    """The response to a request for one quote."""

    policy: PolicyVersion | None = None
    """The saved policy, if the request names one."""
    run_id: str | None = None
    """With `keep`, the id of the run that stores this quote and its inputs."""


class BatchQuoteReply(Schema):
    """The response to a request for several quotes."""

    quotes: tuple[Quote, ...]
    """The quotes in the order of `loans`, each with its own warnings."""
    errors: tuple[Problem, ...] = ()
    """With `skip_invalid`, why the other loans have no quote. Each error's `row` is a position in `loans`."""
    policy: PolicyVersion | None = None
    """The saved policy, if the request names one."""
    warnings: tuple[Notice, ...] = ()
    """The warnings about the request as a whole."""
    run_id: str | None = None
    """With `keep`, the id of the run that stores these quotes and their inputs."""


class LimitUseReply(QueryResponse):
    """How much of a policy's limits its portfolio and the bookings use."""

    policy: PolicyVersion | None
    portfolio_id: str
    as_of: date | None
    """The portfolio's reporting date."""
    currency: str
    bookings: Count
    """The number of bookings that count."""
    items: tuple[LimitUse, ...]
    """For each limit in turn, its keys with the highest use first."""
    left_out: dict[str, Count]
    """For each limit that has more keys than are listed, their number."""
