"""The parameters and the result of a portfolio's RAROC."""

from pydantic import Field

from tailcap.core.dataset import TableSource
from tailcap.core.groups import Group
from tailcap.core.run import Result
from tailcap.core.schema import Schema
from tailcap.core.units import Count, Money, Proportion
from tailcap.credit.curves import MAX_YEARS
from tailcap.portfolio.parameters import DefaultRiskParameters
from tailcap.pricing.schemas.policy import SHORTEST_TERM, PricingPolicy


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
