"""A quote."""

from tailcap.core.errors import Notice
from tailcap.core.schema import Schema
from tailcap.instruments import Answer


class RateComponents(Schema):
    """Yearly rates on the balance. They add up to `rate`."""

    funding: float
    """The cost of funding the whole balance."""
    expected_loss: float
    """The risk margin."""
    capital: float
    """The hurdle rate on the capital, less what the capital earns by itself."""
    operating_cost: float
    """With `upfront_cost`, spread over the loan's life."""
    tax: float
    """The tax on a profit that just meets the hurdle."""
    fees: float
    """Negative: the interest that fees make unnecessary."""


class QuotePeriod(Schema):
    """`balance`, `ead` and `capital` are those of a loan that performs. The amounts after them are expected ones."""

    start: float
    """In years from today."""
    end: float
    """The payment date."""
    survival: float
    """The probability of no default before `start`."""
    pd: float
    """The probability of default within this period, as seen today."""
    balance: float
    """Drawn during the period."""
    ead: float
    """The balance and the converted part of the unused limit."""
    capital: float
    """Held during the period."""
    interest: float
    """Earned until default or the period's end."""
    fees: float
    """Yearly and commitment fees. The upfront fee belongs to no period."""
    funding: float
    """The cost of funding the balance."""
    expected_loss: float
    """`pd` × LGD × the EAD that collateral leaves, less what a guarantee saves."""
    operating_cost: float
    """Without `upfront_cost`."""
    capital_income: float
    """What the capital earns by itself."""
    profit: float
    """After tax."""
    economic_profit: float
    """`profit` less the hurdle rate on the capital."""


class QuoteInputs(Schema):
    """As they were used, whether given or derived."""

    ead: float
    """Today's."""
    pd: float
    """In the first year."""
    lgd: float
    """Of the part that collateral does not cover."""
    maturity: float
    """In years."""


class CapitalSource(Schema):
    """How `capital` came about. The fields of the other kind of capital are null."""

    rwa: float | None = None
    """Regulatory: the risk-weighted assets."""
    model: str | None = None
    """Economic: the run's model."""
    confidence: float | None = None
    """Economic: of the expected shortfall."""
    standard_error: float | None = None
    """Economic: of `capital`, if it was simulated."""
    obligor_ead: float | None = None
    """Economic: what the run's portfolio has already lent to this obligor."""


class Quote(Answer):
    id: str | None
    """The exposure's."""
    rate: float | None
    """The nominal yearly rate at which RAROC equals the hurdle. Null only if nothing is ever drawn."""
    components: RateComponents | None
    """What `rate` pays for."""
    required_commitment_fee: float | None
    """The `commitment_fee` at which RAROC equals the hurdle, with `offered_rate` on what is drawn. Null with no unused
    limit, and for a drawn loan with no offer."""
    capital: float
    """The first year's, in money: on today's balance, or on the year's highest if more is drawn."""
    offered_rate: float | None
    """As given, else the exposure's own rate."""
    raroc: float | None
    """Of `offered_rate`: profit after tax over capital, both as present values over the loan's life. Null if a drawn
    loan has no offer, or if the loan needs no capital."""
    economic_profit: float | None
    """Of `offered_rate`: the present value of the profit above the hurdle."""
    expected_loss: float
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
