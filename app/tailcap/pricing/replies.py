"""A quote."""

from tailcap.core.errors import Notice
from tailcap.core.schema import Schema
from tailcap.core.units import Money, Number, Proportion
from tailcap.instruments import Answer


class RateComponents(Schema):
    """Yearly rates on the balance. They add up to `rate`."""

    funding: Proportion
    """The cost of funding the whole balance."""
    expected_loss: Proportion
    """The risk margin."""
    capital: Proportion
    """The hurdle rate on the capital, less what the capital earns by itself."""
    operating_cost: Proportion
    """With `upfront_cost`, spread over the loan's life."""
    tax: Proportion
    """The tax on a profit that just meets the hurdle."""
    fees: Proportion
    """Negative: the interest that fees make unnecessary."""


class QuotePeriod(Schema):
    """`balance`, `ead` and `capital` are those of a loan that performs. The amounts after them are expected ones."""

    start: Number
    """In years from today."""
    end: Number
    """The payment date."""
    survival: Proportion
    """The probability of no default before `start`."""
    pd: Proportion
    """The probability of default within this period, as seen today."""
    balance: Money
    """Drawn during the period."""
    ead: Money
    """The balance and the converted part of the unused limit."""
    capital: Money
    """Held during the period."""
    interest: Money
    """Earned until default or the period's end."""
    fees: Money
    """Yearly and commitment fees. The upfront fee belongs to no period."""
    funding: Money
    """The cost of funding the balance."""
    expected_loss: Money
    """`pd` × LGD × the EAD that collateral leaves, less what a guarantee saves."""
    operating_cost: Money
    """Without `upfront_cost`."""
    capital_income: Money
    """What the capital earns by itself."""
    profit: Money
    """After tax."""
    economic_profit: Money
    """`profit` less the hurdle rate on the capital."""


class QuoteInputs(Schema):
    """As they were used, whether given or derived."""

    ead: Money
    """Today's."""
    pd: Proportion
    """In the first year."""
    lgd: Proportion
    """Of the part that collateral does not cover."""
    maturity: Number
    """In years."""


class CapitalSource(Schema):
    """How `capital` came about. The fields of the other kind of capital are null."""

    rwa: Money | None = None
    """Regulatory: the risk-weighted assets."""
    model: str | None = None
    """Economic: the run's model."""
    confidence: Proportion | None = None
    """Economic: of the expected shortfall."""
    standard_error: Money | None = None
    """Economic: of `capital`, if it was simulated."""
    obligor_ead: Money | None = None
    """Economic: what the run's portfolio has already lent to this obligor."""


class Quote(Answer):
    id: str | None
    """The exposure's."""
    rate: Proportion | None
    """The nominal yearly rate at which RAROC equals the hurdle. Null only if nothing is ever drawn."""
    components: RateComponents | None
    """What `rate` pays for."""
    required_commitment_fee: Proportion | None
    """The `commitment_fee` at which RAROC equals the hurdle, with `offered_rate` on what is drawn. Null with no unused
    limit, and for a drawn loan with no offer."""
    capital: Money
    """The first year's, in money: on today's balance, or on the year's highest if more is drawn."""
    offered_rate: Proportion | None
    """As given, else the exposure's own rate."""
    raroc: Proportion | None
    """Of `offered_rate`: profit after tax over capital, both as present values over the loan's life. Null if a drawn
    loan has no offer, or if the loan needs no capital."""
    economic_profit: Money | None
    """Of `offered_rate`: the present value of the profit above the hurdle."""
    expected_loss: Money
    """Over the loan's life, undiscounted. This and `periods` are at `offered_rate`, or without one at `rate`."""
    inputs: QuoteInputs
    """The risk parameters."""
    capital_source: CapitalSource
    """What stands behind `capital`."""
    periods: tuple[QuotePeriod, ...] | None
    """One for each payment, unless the request said not to."""


class QuoteReply(Quote):
    run_id: str | None = None
    """With `keep`: where `GET /v1/runs/{id}` finds this quote and its inputs."""


class BatchQuoteReply(Schema):
    quotes: tuple[Quote, ...]
    """In the order of `loans`, each with its own warnings."""
    warnings: tuple[Notice, ...] = ()
    """Those about the request as a whole."""
    run_id: str | None = None
    """With `keep`: where `GET /v1/runs/{id}` finds these quotes and their inputs."""
