"""What a comparison answers."""

from tailcap.core.errors import Problem
from tailcap.core.groups import Group
from tailcap.core.run import Result
from tailcap.core.schema import Schema


class ModelCapital(Schema):
    """One model's capital, or why it has none."""

    capital: float | None = None
    """Economic capital, 8% of RWA, or the SCR."""
    confidence: float | None = None
    """The level for which `capital` stands. A rule has its own: 0.999 for IRB, and 0.995 for Solvency II."""
    capital_at_confidence: float | None = None
    """At the request's level: for IRB, each row's capital scaled as its formula would. Solvency II has only its own."""
    standard_error: float | None = None
    """Of a simulated `capital`."""
    figures: dict[str, float] | None = None
    """The model's main figures, such as `expected_loss`, `var`, `es`, `rwa` and `spread`."""
    reason: str | None = None
    """Why the model could not run."""
    problems: tuple[Problem, ...] = ()
    """The first few causes, by row and column."""


class CapitalSplit(Schema):
    """`irb_capital` and the steps add up to `economic_capital`."""

    irb_capital: float
    """As the regime gives it."""
    steps: dict[str, float]
    """In order: `rules`, `confidence`, `maturity`, `correlation`, `sector_concentration` and `name_concentration`."""
    economic_capital: float
    """That of CreditMetrics in default mode."""
    standard_error: float | None
    """Of `economic_capital`, and so of `name_concentration`."""
    granularity_adjustment: float
    """The analytic estimate of `name_concentration`, as a check on it."""


class Calibration(Schema):
    """With these, CreditRisk+ has the variance of the conditional expected loss that CreditMetrics has."""

    sector_variances: dict[str, float]
    """Of each sector's default rate, over its squared mean."""
    sector_covariance: float
    """The variance of the factor that the sectors share."""
    systematic_standard_deviation: float
    """The standard deviation that was matched."""


class ComparisonGroup(Group):
    capital: dict[str, float]
    """The group's part of each model's capital."""


class ComparisonResult(Result):
    confidence: float
    """As in the request."""
    models: dict[str, ModelCapital]
    """`irb`, `creditriskplus`, `creditmetrics_migration`, `creditmetrics_default`, `creditmetrics_independent` and
    `solvency2`; with `calibrate`, `creditriskplus_calibrated` too."""
    split: CapitalSplit | None
    """The way from IRB capital to economic capital. A warning says why, if there is none."""
    calibration: Calibration | None
    """If it was asked for and could be made."""
    groups: tuple[ComparisonGroup, ...] | None
    """By `group_by`."""
