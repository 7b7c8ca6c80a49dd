"""The result of a Solvency II calculation."""

from typing import Literal

from tailcap.core.groups import Group
from tailcap.core.run import Result, Run
from tailcap.core.schema import Schema
from tailcap.core.units import Money, Proportion
from tailcap.regulatory.solvency2.parameters import Solvency2Parameters


class HoldingCharges(Schema):
    """The value and the charges of some holdings.

    Those of a row, a single name or a group are Euler shares, which add up to the total and may be negative.
    """

    market_value: Money
    """The market value. Liabilities among the rows count as negative."""
    spread: Money
    """The spread charge on bonds and loans, securitisations and credit derivatives."""
    concentration: Money
    """The charge for market risk concentration."""
    counterparty_default: Money
    """The counterparty default charge, on type 1 and type 2 exposures."""
    interest: Money
    """The interest-rate charge, under the worse of the two shocks."""
    equity: Money
    """The equity charge, including funds that are not looked through."""
    property: Money
    """The charge on land and buildings."""
    currency: Money
    """The currency charge, summed over the foreign currencies."""
    scr: Money
    """The Solvency Capital Requirement."""


class Solvency2Group(Group, HoldingCharges):
    """The charges of one group of `group_by`."""


class SingleNameCharges(HoldingCharges):
    """The charges of one single name."""

    name: str
    """The single name: `group_id`, else `obligor_id`, else `id`."""


class ModuleCharge(Schema):
    """A node of the tree whose root is `scr`."""

    name: str
    """The name of the module or sub-module."""
    parent: str | None
    """The name of the node above it. Null for the root."""
    charge: Money
    """The standalone charge, before diversification with the other modules."""
    contribution: Money
    """Its Euler share of the SCR. Those of a node's children add up to the node's."""


class UnverifiedRule(Schema):
    """A rule that was used and whose figures were not read in the official text."""

    source: str
    """The article, or what the figure is about."""
    trust: Literal["second_hand", "memory"]
    """Where the figure comes from: one second-hand transcription, or memory alone."""


class RuleDifference(Schema):
    """The effect on the SCR of one rule that differs between the two regimes."""

    rule: str
    """Its path in the regime's table, as `GET /v1/rules/{regime}` shows it."""
    source: str
    """The article that states the rule."""
    difference: Money
    """The change in the SCR, with the rules before it in the list already changed."""


class RegimeComparison(HoldingCharges):
    """The figures under the other regime."""

    regime: str
    """The regime of `compare_with`."""
    solvency_ratio: Proportion | None
    """Own funds, unchanged, over this SCR."""
    difference: Money
    """This SCR less the run's own."""
    by_rule: tuple[RuleDifference, ...]
    """The rules that move the SCR. Their differences add up to `difference`."""


class Solvency2Result(Result, HoldingCharges):
    """The SCR under the standard formula, with its modules."""

    regime: str
    """The rules that were applied."""
    modules: tuple[str, ...]
    """The modules that `scr` covers. Each is a field of this result; one that is not listed had no input, and is 0."""
    market: Money
    """The market risk charge: interest, equity, property, spread, concentration and currency, diversified."""
    life: Money
    """The life underwriting charge of the request."""
    health: Money
    """The health underwriting charge of the request."""
    non_life: Money
    """The non-life underwriting charge of the request."""
    intangibles: Money
    """The charge on intangible assets."""
    bscr: Money
    """The basic SCR."""
    net_bscr: Money
    """The basic SCR from `net_charges`."""
    operational: Money
    """The charge for operational risk."""
    adjustment: Money
    """The adjustment for the loss-absorbing capacity of technical provisions and deferred taxes. Never positive."""
    capital_add_on: Money
    """The capital add-on of the request."""
    holdings_scr: Money
    """The sum of the rows' `scr`. The rest falls on liabilities' cash flows and on the figures that were given."""
    own_funds: Money | None
    """The own funds of the request."""
    solvency_ratio: Proportion | None
    """Own funds over the SCR: 1.5 is 150%."""
    total_assets: Money
    """The total assets against which concentration was measured."""
    interest_shock: Literal["up", "down"] | None
    """The direction that binds, which sets the market correlations."""
    tree: tuple[ModuleCharge, ...]
    """The covered modules and their parts, each after its parent."""
    largest_names: tuple[SingleNameCharges, ...]
    """The ten single names with the largest share of the SCR. The table `names` has them all."""
    unverified_rules: tuple[UnverifiedRule, ...]
    """The figures used here that were not read in the official text."""
    comparison: RegimeComparison | None
    """The comparison with the regime of `compare_with`, if that was given."""
    groups: tuple[Solvency2Group, ...] | None
    """The charges by the columns of `group_by`, if that was given."""


Solvency2Run = Run[Solvency2Parameters, Solvency2Result]
