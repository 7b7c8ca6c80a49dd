"""The result of a Solvency II calculation."""

from typing import Literal

from tailcap.core.groups import Group
from tailcap.core.run import Result, Run
from tailcap.core.schema import Schema
from tailcap.regulatory.solvency2.parameters import Solvency2Parameters


class HoldingCharges(Schema):
    """Figures that rows, names and groups have too. Theirs are Euler shares, which add up and may be negative."""

    market_value: float
    """Liabilities among the rows count as negative."""
    spread: float
    """Bonds and loans, securitisations and credit derivatives."""
    concentration: float
    """Market risk concentration."""
    counterparty_default: float
    """Types 1 and 2."""
    interest: float
    """Under the worse of the two shocks."""
    equity: float
    """With funds that are not looked through."""
    property: float
    """Land and buildings."""
    currency: float
    """Added over the foreign currencies."""
    scr: float
    """The Solvency Capital Requirement."""


class Solvency2Group(Group, HoldingCharges):
    pass


class SingleNameCharges(HoldingCharges):
    name: str
    """`group_id`, else `obligor_id`, else `id`."""


class ModuleCharge(Schema):
    """A node of the tree whose root is `scr`."""

    name: str
    parent: str | None
    charge: float
    """On its own, before diversification with the others."""
    contribution: float
    """Its Euler share of the SCR. Those of a node's children add up to the node's."""


class UnverifiedRule(Schema):
    source: str
    """The article, or what the figure is about."""
    trust: Literal["second_hand", "memory"]
    """One second-hand transcription, or memory alone."""


class RuleDifference(Schema):
    rule: str
    """Its path in the regime's table, as `GET /v1/rules/{regime}` shows it."""
    source: str
    """Where the rule stands."""
    difference: float
    """In the SCR, with the rules before it in the list already changed."""


class RegimeComparison(HoldingCharges):
    """The figures under the other regime."""

    regime: str
    """That of `compare_with`."""
    solvency_ratio: float | None
    """Own funds, unchanged, over this SCR."""
    difference: float
    """This SCR less the run's own."""
    by_rule: tuple[RuleDifference, ...]
    """The rules that move the SCR. Their differences add up to `difference`."""


class Solvency2Result(Result, HoldingCharges):
    regime: str
    """Whose rules were used."""
    modules: tuple[str, ...]
    """What `scr` covers. Each is a field of this result; a module that is not listed had no input, and is 0."""
    market: float
    """Interest, equity, property, spread, concentration and currency, diversified."""
    life: float
    """As given."""
    health: float
    """As given."""
    non_life: float
    """As given."""
    intangibles: float
    """The charge on intangible assets."""
    bscr: float
    """The basic SCR."""
    net_bscr: float
    """The basic SCR from `net_charges`."""
    operational: float
    """Operational risk."""
    adjustment: float
    """For the loss-absorbing capacity of technical provisions and deferred taxes. Never positive."""
    capital_add_on: float
    """As given."""
    holdings_scr: float
    """The sum of the rows' `scr`. The rest falls on liabilities' cash flows and on the figures that were given."""
    own_funds: float | None
    """As given."""
    solvency_ratio: float | None
    """Own funds over the SCR: 1.5 is 150%."""
    total_assets: float
    """Against which concentration was measured."""
    interest_shock: Literal["up", "down"] | None
    """The direction that binds, which sets the market correlations."""
    tree: tuple[ModuleCharge, ...]
    """The covered modules and their parts, each after its parent."""
    largest_names: tuple[SingleNameCharges, ...]
    """The ten with the largest share of the SCR. The table `names` has all."""
    unverified_rules: tuple[UnverifiedRule, ...]
    """The figures used here that were not read in the official text."""
    comparison: RegimeComparison | None
    """If `compare_with` was given."""
    groups: tuple[Solvency2Group, ...] | None
    """If `group_by` was given."""


Solvency2Run = Run[Solvency2Parameters, Solvency2Result]
