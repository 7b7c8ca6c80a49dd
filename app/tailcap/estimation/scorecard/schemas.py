"""The parameters and the result of a scorecard, and its predictions. Predictions use only the stored result."""

from typing import Annotated, Literal

from pydantic import Field

from tailcap.core.dataset import TableSource
from tailcap.core.errors import Notice
from tailcap.core.run import Result
from tailcap.core.schema import Fraction, Name, Schema
from tailcap.core.units import Count, Number, Proportion
from tailcap.estimation.common.fields import EstimationParameters, Labels, OutcomeYears
from tailcap.estimation.statistics.intervals import Coefficient, Interval, RateInterval
from tailcap.estimation.statistics.performance import Discrimination, DiscriminationCurves

Trend = Literal["auto", "monotone", "increasing", "decreasing", "peak", "valley"]
Reason = Literal["low_information", "correlated", "max_variables", "wrong_sign", "not_significant"]
SpecialValues = Annotated[tuple[float, ...], Field(max_length=20)]


class ScorecardParameters(EstimationParameters):
    """Scorecard parameters. The dataset has a row for each loan, with its outcome and what was known beforehand."""

    target: Name
    """The column of outcomes: 1 for bad and 0 for good."""
    bad_values: Labels | None = None
    """The values of `target` that mean bad, if it is not 1 and 0. Any other value is then good."""
    variables: tuple[Name, ...] | None = Field(None, min_length=1, max_length=1000)
    """The candidate variables. By default they are all columns but `target`, `id` and dates. Name only what was
    known before the outcome.
    """
    exclude: tuple[Name, ...] = Field((), max_length=1000)
    """Columns that must not be candidates."""
    categorical: tuple[Name, ...] = Field((), max_length=1000)
    """Columns of numbers that are codes with no order."""
    special_values: SpecialValues | Annotated[dict[Name, SpecialValues], Field(max_length=1000)] = ()
    """Numbers that are codes, such as 9999 for unknown: a list for every numeric variable, or a list for each that is
    named. Each gets a bin of its own.
    """
    model: Literal["independence", "woe", "full"] = "woe"
    """`independence` adds the weights of evidence up, `woe` fits a weight to each variable, `full` to each bin."""
    trend: Trend = "auto"
    """The allowed shape of the bad rate over a numeric variable's bins. `auto` is monotone, unless a single peak or
    valley fits clearly better.
    """
    trends: dict[Name, Trend] = Field(default_factory=dict, max_length=1000)
    """The trend of individual variables, in place of `trend`."""
    max_bins: int = Field(10, ge=2, le=20)
    """The most bins that a variable may have, besides those of missing and special values."""
    min_bin_share: float = Field(0.02, ge=0, le=0.5)
    """The smallest bin, as a share of all rows. The bins of missing and special values may be smaller."""
    min_information_value: float = Field(0.005, ge=0, le=100)
    """A variable with a lower information value is left out."""
    max_correlation: Fraction = 0.9
    """A variable is left out if its weights of evidence correlate more than this with a stronger one's."""
    max_p_value: Fraction = 1
    """Variables are removed, the least significant first, until none has a higher p-value in the `woe` model."""
    max_variables: int = Field(40, ge=1, le=100)
    """The most variables that the scorecard may have. The strongest are selected."""
    folds: int = Field(5, ge=2, le=20)
    """The number of cross-validation folds. Goods and bads are each assigned to the folds in turn, in row order."""
    shrink: bool = False
    """Whether to multiply all points by `calibration_slope` if that is below 1. It undoes a small sample's overfit."""
    outcome_years: OutcomeYears = 1
    """The years over which `target` was observed. PDs are converted to one year at a constant hazard."""
    central_tendency: float | None = Field(None, ge=1e-6, le=0.999)
    """The mean one-year PD of the sample, reached by shifting the log-odds. By default there is no shift."""
    base_score: float = Field(600, ge=-1e6, le=1e6)
    """The score at `base_odds`."""
    base_odds: float = Field(50, ge=1e-6, le=1e6)
    """The number of goods for each bad at `base_score`, over `outcome_years`."""
    points_to_double: float = Field(20, ge=1e-3, le=1e6)
    """The points that double the odds."""

    def special_values_of(self, variable: str) -> tuple[float, ...]:
        """Return a numeric variable's special values."""
        return self.special_values.get(variable, ()) if isinstance(self.special_values, dict) else self.special_values


class ScorecardBin(Schema):
    """One bin of a variable, with its statistics and points."""

    label: str
    """A description of the values in the bin."""
    low: Number | None = None
    """The value at which a numeric bin starts. The first bin has none."""
    high: Number | None = None
    """The value just before which a numeric bin ends. The last bin has none."""
    categories: tuple[str, ...] = ()
    """The values in a categorical bin."""
    special: Number | None = None
    """The one value in the bin, if it is that of a special value."""
    missing: bool = False
    """Whether this is the bin of missing values."""
    count: Count
    """The number of rows in the bin."""
    bad: Count
    """The number of bad rows in the bin."""
    bad_rate: Proportion
    """`bad` divided by `count`."""
    bad_rate_interval: RateInterval
    """The exact Clopper-Pearson confidence interval."""
    woe: Number
    """The weight of evidence: ln(share of all goods / share of all bads)."""
    information_value: Number
    """The bin's contribution to the variable's information value."""
    points: Number
    """The points that the bin adds to the score."""
    points_interval: Interval
    """The confidence interval, conditional on the selected bins and variables."""


class ScorecardVariable(Schema):
    """A variable of the scorecard, with its bins."""

    name: str
    """The name of the column."""
    numeric: bool
    """Whether its bins are ranges, and not sets of categories."""
    information_value: Number
    """Σ (share of goods − share of bads) × weight of evidence."""
    weight: Coefficient | None = None
    """The coefficient of the variable's weights of evidence, in the `woe` model."""
    bins: tuple[ScorecardBin, ...]
    """The variable's bins. A value that falls in none of them gets 0 points."""


class LeftOutVariable(Schema):
    """A candidate variable that was not selected."""

    name: str
    """The name of the column."""
    reason: Reason
    """Why it is not in the scorecard."""
    information_value: Number
    """The information value of the variable's optimal bins."""


class ScorecardResult(Discrimination, Result):
    """A fitted scorecard. `auc`, `gini`, `ks` and `curves` are in-sample, and so overstate its performance."""

    count: Count
    """The number of rows."""
    bad: Count
    """The number of bad rows."""
    mean_pd: Proportion
    """The mean one-year PD of the rows."""
    base_points: Number
    """A score is this plus the points of the row's bins."""
    base_points_interval: Interval
    """The confidence interval, conditional on the selected bins and variables."""
    calibration_shift: Number
    """What was added to the log-odds of bad to reach `central_tendency`. It is part of `base_points`."""
    variables: tuple[ScorecardVariable, ...]
    """The selected variables, strongest first."""
    left_out: tuple[LeftOutVariable, ...]
    """The candidates that were not selected."""
    cross_validated_auc: Number | None = None
    """The mean of `fold_aucs`: what to expect on new rows of the same population."""
    cross_validated_auc_interval: Interval | None = None
    """The confidence interval from the folds' DeLong variances."""
    fold_aucs: tuple[Number, ...] = ()
    """Each fold's AUC under a model whose bins, variables and weights come from the other folds alone."""
    calibration_slope: Number | None = None
    """The slope of a logit of the outcome on those folds' log-odds. Below 1, the PDs as fitted are too extreme."""
    calibration_slope_interval: Interval | None = None
    """The Wald confidence interval."""
    curves: DiscriminationCurves = Field(default_factory=DiscriminationCurves)
    """The ROC, CAP, KS and calibration curves, for charts."""


class PredictionsRequest(TableSource):
    """The rows to score with a fitted scorecard."""

    reasons: int = Field(3, ge=0, le=10)
    """The largest number of reason codes to give for each row."""


class Prediction(Schema):
    """The PD, score and reason codes of one row."""

    id: str
    """The row's `id`, or else its number."""
    pd: Proportion
    """The one-year PD."""
    score: Number
    """The score. Higher is better."""
    reasons: tuple[str, ...]
    """The variables on which the row lost the most points against their best bins, the costliest first."""


class Predictions(Schema):
    """A scorecard's predictions for new rows."""

    rows: tuple[Prediction, ...]
    """The predictions, in the order of the request."""
    warnings: tuple[Notice, ...] = ()
    """Warnings about values that the scorecard has not seen."""
