"""The requests and responses of loan quotes, and the parameters and result of a portfolio's RAROC."""

from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, JsonValue, Tag, model_validator

from tailcap.core.dataset import TableSource
from tailcap.core.errors import Notice
from tailcap.core.groups import Group
from tailcap.core.run import Result
from tailcap.core.schema import Amount, Confidence, Fraction, Name, RunReference, Schema, SignedAmount
from tailcap.core.units import Count, Money, Number, Proportion
from tailcap.core.unused import WHEN_NEEDED
from tailcap.credit.curves import MAX_YEARS, Rate, Term, ZeroCurve
from tailcap.credit.irb import CAPITAL_RATIO
from tailcap.credit.ratings import RatingScale
from tailcap.credit.term_structures import SurvivalCurve
from tailcap.credit.transitions import TransitionMatrix
from tailcap.instruments import QueryResponse, check_one_of
from tailcap.portfolio.lgd_table import LgdTable
from tailcap.portfolio.parameters import DefaultRiskParameters
from tailcap.regulatory.basel import REGIMES, BaselOptions, Basis

SHORTEST_TERM = 1 / 366
LOWEST_LOAN_RATE, HIGHEST_LOAN_RATE = -0.5, 10.0
LoanRate = Annotated[float, Field(ge=LOWEST_LOAN_RATE, le=HIGHEST_LOAN_RATE)]

MAX_PERIODS = 5000
MAX_BATCH = 1000
MAX_BATCH_PERIODS = 400_000


class RegulatoryCapital(BaselOptions):
    """Regulatory capital: risk-weighted assets times a target ratio."""

    basis: Basis | None = None
    """By default the exposure's `approach`, which is IRB unless it says otherwise. `floored` is the larger of that and
    the output floor's share of the standardised amount."""
    target_ratio: float = Field(CAPITAL_RATIO, gt=0, le=1)
    """The capital that the bank holds for 1 of RWA."""

    def basis_for(self, *, standardised: bool) -> Basis:
        """Return the basis for exposures whose own approach is, or is not, the standardised one."""
        return self.basis or ("standardised" if standardised or REGIMES[self.regime].irb is None else "irb")


class RunCapital(Schema):
    """Capital from a run of the bank's portfolio: a CreditMetrics or CreditRisk+ run, or for RAROC a Basel run too."""

    run_id: Name
    """The id of a run that succeeded."""
    confidence: Confidence | None = None
    """For a loss model's run, the confidence level of `measure`. By default the run's highest."""
    measure: Literal["es", "var"] | None = None
    """For a loss model's run, the figure that is capital once expected loss is taken off. By default `es`, which is
    the only one that a quote takes."""
    target_ratio: float | None = Field(None, gt=0, le=1)
    """For a Basel run, the capital that the bank holds for 1 of RWA. By default 8%."""


def _capital_kind(given: Any) -> str:
    return "run" if isinstance(given, RunCapital) or (isinstance(given, dict) and "run_id" in given) else "regulatory"


Capital = Annotated[
    Annotated[RegulatoryCapital, Tag("regulatory")] | Annotated[RunCapital, Tag("run")], Discriminator(_capital_kind)
]


class PricingPolicy(Schema):
    """The bank's costs, hurdle rate and source of capital, which apply to every loan that it prices."""

    capital: Capital
    """`{regime}` for regulatory capital, or `{run_id}` for the capital in a run."""
    hurdle_rate: Fraction
    """The yearly return on capital, after tax, that the bank requires."""
    funding_rate: Rate | None = None
    """The annual cost of funds, on the same basis as the loan's rate."""
    funding_curve: ZeroCurve | Name | None = None
    """Instead of `funding_rate`: each period is funded at this curve's forward rate."""
    operating_cost: Fraction = 0
    """The annual operating cost, as a share of the balance."""
    upfront_cost: Amount = 0
    """The cost of granting one loan, as an amount."""
    tax_rate: float = Field(0, ge=0, le=0.99)
    """The tax rate on profit. A loss saves tax at the same rate."""
    capital_return: Rate | None = None
    """What capital earns before tax. By default the cost of the funds that it replaces."""
    net_collateral: bool = True
    """Whether `lgd` applies only to what `collateral_value` leaves uncovered. Use false if `lgd` allows for it."""
    collateral_discount: Annotated[Fraction, WHEN_NEEDED] = 0
    """The share of `collateral_value` that is lost when it is sold."""

    @model_validator(mode="after")
    def _check_one_cost_of_funds(self) -> Self:
        check_one_of(self, "funding_rate", "funding_curve")
        return self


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
    as_of: date | None = None
    """Economic: the reporting date of the run's portfolio, if it has one."""
    confidence: Proportion | None = None
    """Economic: the confidence level of the expected shortfall."""
    standard_error: Money | None = None
    """Economic: the standard error of `capital`, if it was simulated."""
    obligor_ead: Money | None = None
    """Economic: what the run's portfolio has already lent to this obligor."""


class Quote(QueryResponse):
    """The rate that a loan needs, and the profitability of its offered rate."""

    id: str | None
    """The exposure's id."""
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

    run_id: str | None = None
    """With `keep`, the id of the run that stores this quote and its inputs."""


class BatchQuoteReply(Schema):
    """The response to a request for several quotes."""

    quotes: tuple[Quote, ...]
    """The quotes in the order of `loans`, each with its own warnings."""
    warnings: tuple[Notice, ...] = ()
    """The warnings about the request as a whole."""
    run_id: str | None = None
    """With `keep`, the id of the run that stores these quotes and their inputs."""


class RarocParameters(PricingPolicy, DefaultRiskParameters):
    """What each loan is expected to earn at its own rate, against the capital that it takes up today.

    With `capital: {run_id}`, that is its contribution to the run's expected shortfall or VaR, less its expected loss.
    With a Basel run, it is its RWA after the output floor, times `target_ratio`.
    """

    protections: TableSource | None = None
    """The table of collateral and guarantees that Basel and the loss models take."""
    horizon: float = Field(1, ge=SHORTEST_TERM, le=MAX_YEARS)
    """The years ahead that count. A loan that matures sooner counts until then."""


class RarocFigures(Schema):
    """The figures of performing loans that have not matured. Amounts are expected up to the horizon, undiscounted."""

    ead: Money
    """Today's exposure at default."""
    capital: Money
    """Today's capital."""
    interest: Money
    """The interest earned until default, maturity or the horizon."""
    fees: Money
    """The fee income, including the horizon's share of upfront fees."""
    funding: Money
    """The cost of funding the balances."""
    expected_loss: Money
    """PD × LGD × the EAD that collateral leaves, less what a guarantee saves."""
    operating_cost: Money
    """The operating cost, including the horizon's share of upfront costs."""
    capital_income: Money
    """The return on the capital itself."""
    profit: Money
    """The profit after tax."""
    capital_years: Money
    """Capital times the years for which it is expected to be held."""
    economic_profit: Money
    """`profit` less the hurdle rate on `capital_years`."""
    raroc: Proportion | None
    """`profit` over `capital_years`. Null where no capital is needed."""
    required_rate: Proportion | None
    """The one rate on these balances at which RAROC would equal the hurdle. Null where nothing is drawn."""


class RarocGroup(RarocFigures, Group):
    """The RAROC figures of the loans that share a key."""


class RwaReconciliation(Schema):
    """The RWA of the Basel run in `capital`, after the output floor. The three parts add up to `total`."""

    total: Money
    """The run's `rwa`."""
    priced: Money
    """The part behind `capital`."""
    other_rows: Money
    """Left out: the part of rows that are defaulted, matured or not in this portfolio."""
    unallocated: Money
    """Left out: the part that no row owns, which is that of other risks with their share of the output floor."""


class RarocResult(RarocFigures, Result):
    """The RAROC figures of a whole portfolio."""

    below_hurdle: Count
    """The number of loans whose economic profit is negative."""
    run_rwa: RwaReconciliation | None = None
    """If capital comes from a Basel run, how much of its RWA is behind `capital`, and what is left out."""
    groups: tuple[RarocGroup, ...] | None = None
    """The figures of each group, if the request has `group_by`."""
