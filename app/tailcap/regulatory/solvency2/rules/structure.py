"""The structure of a regime's table, and helpers that let it be written in per cent, as the regulation prints it.

Figures are fractions, and articles are those of Delegated Regulation 2015/35. A rule that is None does not exist in the
regime, so its holdings take the ordinary treatment, or are rejected where there is none.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from tailcap.core.rules import Rule

STEPS = ("0", "1", "2", "3", "4", "5", "6", "unrated")
UNRATED = STEPS.index("unrated")

ByStep = tuple[float, ...]
Points = tuple[tuple[float, float], ...]
"""Pairs of x and y, with x rising. Linear between them, and flat outside."""
Matrix = tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class DurationBand:
    """For durations above `lower`, up to and including the next band's, the stress is a + b × (duration − lower)."""

    lower: float
    a: float
    b: float


SpreadTable = Mapping[str, tuple[DurationBand, ...]]
"""The duration bands by step. A holding whose step is absent does not come under the table."""


@dataclass(frozen=True, kw_only=True)
class SpreadTables:
    """The tables of spread stresses, in order of precedence."""

    sts_guaranteed: Rule[SpreadTable] | None
    resecuritisation: Rule[SpreadTable] | None
    sts_senior: Rule[SpreadTable] | None
    sts_senior_unrated: Rule[SpreadTable] | None
    sts_non_senior: Rule[SpreadTable] | None
    sts_non_senior_unrated: Rule[SpreadTable] | None
    non_sts_senior: Rule[SpreadTable] | None
    non_sts_non_senior: Rule[SpreadTable] | None
    exempt: Rule[SpreadTable]
    other_sovereign: Rule[SpreadTable]
    regional: Rule[SpreadTable] | None
    covered: Rule[SpreadTable]
    below_mcr: Rule[SpreadTable] | None
    infrastructure: Rule[SpreadTable] | None
    infrastructure_corporate: Rule[SpreadTable] | None
    bond: Rule[SpreadTable]
    unrated: Rule[SpreadTable]


@dataclass(frozen=True, kw_only=True)
class SpreadRules:
    """The rules of spread risk (Articles 175 to 180)."""

    tables: SpreadTables
    duration_floor: Rule[float]
    steps_by_ratio: Rule[Points] | None
    """The steps whose stresses an unrated insurer's solvency ratio lies between."""
    assumed_ratio: Rule[float] | None
    collateral_weight: Rule[float] | None
    """The weight of the loss after collateral in an unrated holding's stress."""
    derivative_rise: Rule[ByStep]
    derivative_fall: Rule[float]
    hedge_stress: Rule[float]
    securitisation_ratings: Rule[int]
    sts_ratings: Rule[int]
    """How many ratings a securitisation needs, and an STS one, to count as rated."""


@dataclass(frozen=True, kw_only=True)
class ConcentrationRules:
    """The rules of market risk concentration (Articles 182 to 187)."""

    threshold: Rule[ByStep]
    factor: Rule[ByStep]
    covered_threshold: Rule[ByStep]
    """The thresholds of covered bonds, which exist for the best steps only."""
    property_threshold: Rule[float]
    property_factor: Rule[float]
    sovereign_factor: Rule[ByStep]
    sovereign_gain_from: Rule[int] | None
    """From this step, another state gains one step and takes the ordinary factor."""
    regional_factor: Rule[float] | None
    regional_step: Rule[float] | None
    unrated_step: Rule[float]
    assumed_step: Rule[float] | None
    steps_by_ratio: Rule[Points] | None
    below_mcr_step: Rule[float] | None


@dataclass(frozen=True, kw_only=True)
class LgdTerms:
    """LGD = max(0, share × (value + mitigation × RM) − collateral × F × C)."""

    share: float
    mitigation: float
    collateral: float
    f: float
    risk_adjusted: bool
    """Whether C is the collateral's risk-adjusted value, or its market value."""


@dataclass(frozen=True, kw_only=True)
class ContractTerms:
    """The LGD formula of each kind of type 1 contract."""

    reinsurance: Rule[LgdTerms]
    pledged_reinsurance: Rule[LgdTerms]
    cleared: Rule[LgdTerms] | None
    cleared_less_protected: Rule[LgdTerms] | None
    margined: Rule[LgdTerms] | None
    derivative: Rule[LgdTerms]
    repo: Rule[LgdTerms] | None
    default_fund: Rule[LgdTerms] | None


@dataclass(frozen=True)
class DeviationBand:
    """While σ is at most `share` of all LGD, type 1 costs `multiple` × σ."""

    share: float
    multiple: float


@dataclass(frozen=True, kw_only=True)
class DefaultedLoans:
    """The lowest LGD of a defaulted or forborne loan as a share of its value, and the charge on that LGD."""

    lgd_floor: float
    charge: float


@dataclass(frozen=True, kw_only=True)
class DefaultRules:
    """The rules of counterparty default risk (Articles 189 to 202)."""

    contracts: ContractTerms
    commitment_share: Rule[float]
    value_share: Rule[float]
    simplified_collateral: Rule[tuple[float, float]]
    """The share of market value that counts with, and without, protection from the custodian's failure."""
    most_type1_names: Rule[int]
    mortgage_limit_eur: Rule[float]
    mortgage_property_weight: Rule[float]
    mortgage_guarantee_weight: Rule[float]
    mortgage_lgd_floor: Rule[float] | None
    defaulted_loans: Rule[DefaultedLoans] | None
    pd: Rule[ByStep]
    pd_by_ratio: Rule[Points]
    assumed_pd: Rule[float]
    cleared_pd: Rule[float] | None
    cleared_less_protected_pd: Rule[float] | None
    default_fund_pd: Rule[float] | None
    variance_gamma: Rule[float]
    """The 1.25, 1.5 and 2.5 of the variance are 1 + γ, 1 + 2γ and 2 + 2γ."""
    deviation_bands: Rule[tuple[DeviationBand, ...]]
    overdue_charge: Rule[float]
    type2_charge: Rule[float]
    correlation: Rule[float]


@dataclass(frozen=True, kw_only=True)
class RateShock:
    """A shock by maturity. A rate moves by `relative` of itself plus `absolute`."""

    relative: Points
    absolute: Points
    least_move: float | None
    floor: Points | None


@dataclass(frozen=True, kw_only=True)
class InterestRules:
    """The rules of interest-rate risk (Articles 165 to 167)."""

    up: Rule[RateShock]
    down: Rule[RateShock]
    ultimate_rate_shift: Rule[float] | None
    """If there is one, stressed rates past the first smoothing point are extrapolated anew."""


@dataclass(frozen=True)
class EquityShock:
    """The fall is `base` + `adjustment_weight` × the symmetric adjustment."""

    base: float
    adjustment_weight: float


@dataclass(frozen=True, kw_only=True)
class MarketRules:
    """The rules of equity, property and currency risk, and the correlations of the market module."""

    equity_type1: Rule[EquityShock]
    equity_type2: Rule[EquityShock]
    equity_infrastructure: Rule[EquityShock] | None
    equity_infrastructure_corporate: Rule[EquityShock] | None
    equity_strategic: Rule[EquityShock]
    equity_long_term: Rule[EquityShock] | None
    long_term_countries: Rule[tuple[str, ...]] | None
    """Where long-term equity must be listed, or have its head office."""
    equity_correlation: Rule[float]
    symmetric_adjustment_bound: Rule[float]
    property_shock: Rule[float]
    currency_shock: Rule[float]
    pegged_shocks: Rule[Mapping[str, float]]
    """The shock of each pair of pegged currencies, which are named in alphabetical order."""
    correlation_rates_up: Rule[Matrix]
    correlation_rates_down: Rule[Matrix]
    """The correlations among interest, equity, property, spread, concentration and currency."""
    unsourced_liability_risk: str | None
    """A risk of the liabilities that the regime charges, and for whose figures no source was found."""


@dataclass(frozen=True, kw_only=True)
class OperationalTerms:
    """The factors of the operational risk charge (Article 204)."""

    life_premium: float
    non_life_premium: float
    life_provisions: float
    non_life_provisions: float
    bscr_cap: float
    unit_linked_expenses: float


@dataclass(frozen=True, kw_only=True)
class ScrRules:
    """The rules that lead from the modules to the SCR."""

    correlation: Rule[Matrix]
    """The correlations among market, default, life, health and non-life."""
    intangibles: Rule[float]
    operational: Rule[OperationalTerms]
    premium_growth: Rule[float]


@dataclass(frozen=True, kw_only=True)
class Solvency2Rules:
    """All the rules of one Solvency II regime."""

    spread: SpreadRules
    concentration: ConcentrationRules
    counterparty_default: DefaultRules
    interest: InterestRules
    market: MarketRules
    scr: ScrRules


_BAND_YEARS = 5


def fraction(percent: float) -> float:
    """Convert a percentage to a fraction."""
    return round(percent / 100, 12)


def fractions(*percents: float) -> ByStep:
    """Convert percentages to fractions."""
    return tuple(map(fraction, percents))


def bands(first: float, *later: tuple[float, float]) -> tuple[DurationBand, ...]:
    """Return duration bands from the first band's b, then a and b of each further band of five years, in per cent."""
    pairs = [(0, first), *later]
    return tuple(DurationBand(at * _BAND_YEARS, fraction(a), fraction(b)) for at, (a, b) in enumerate(pairs))


def by_step(*rows: tuple[DurationBand, ...]) -> SpreadTable:
    """Return a table from its rows, starting at step 0. Six rows mean that steps 5 and 6 share the last."""
    return dict(zip(STEPS, (*rows, rows[-1]) if len(rows) == 6 else rows, strict=False))


def any_step(row: tuple[DurationBand, ...]) -> SpreadTable:
    """Return a table with the same bands at every step."""
    return dict.fromkeys(STEPS, row)


def per_year(*percents: float) -> SpreadTable:
    """Return a securitisation table from its stress per year of duration at steps 0 to 6. Unrated is a total loss."""
    return {**by_step(*map(bands, percents)), "unrated": (DurationBand(0, 1, 0),)}


def by_year(percents: Iterable[float], *tail: tuple[float, float]) -> Points:
    """Return points from percentages at 1, 2, 3… years, and then at the years given."""
    return tuple((year, fraction(percent)) for year, percent in (*enumerate(percents, 1), *tail))


def symmetric(*below_diagonal: Sequence[float]) -> Matrix:
    """Return a correlation matrix from the rows below its diagonal."""
    rows = [(*row, 1.0) for row in ((), *below_diagonal)]
    return tuple(tuple(rows[max(i, j)][min(i, j)] for j in range(len(rows))) for i in range(len(rows)))


def market_correlation(*, equity_and_property: float, spread: float) -> Matrix:
    """Return the matrix of Article 164, from the correlations of interest with equity and property, and with spread."""
    return symmetric(
        [equity_and_property],
        [equity_and_property, 0.75],
        [spread, 0.75, 0.5],
        [0, 0, 0, 0],
        [0.25, 0.25, 0.25, 0.25, 0],
    )
