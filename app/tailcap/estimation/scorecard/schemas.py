"""What a request for a scorecard may say."""

from typing import Literal

from pydantic import Field

from tailcap.core.dataset import TableSource
from tailcap.core.errors import Notice
from tailcap.core.run import Result
from tailcap.core.schema import Fraction, Name, Schema
from tailcap.core.units import Count, Number, Proportion
from tailcap.estimation.common.schemas import EstimationParameters, Labels, OutcomeYears
from tailcap.estimation.statistics.discrimination import Discrimination, DiscriminationCurves
from tailcap.estimation.statistics.intervals import Coefficient, Interval, RateInterval

Model = Literal["independence", "woe", "full"]
Trend = Literal["auto", "monotone", "increasing", "decreasing", "peak", "valley"]
Reason = Literal["low_information", "correlated", "max_variables", "wrong_sign", "not_significant"]


class ScorecardParameters(EstimationParameters):
    """Takes a row for each loan, with its outcome and what was known of it beforehand."""

    target: Name
    """The column of outcomes: 1 for bad and 0 for good."""
    bad_values: Labels | None = None
    """The values of `target` that mean bad, if it is not 1 and 0. Any other value is then good."""
    variables: tuple[Name, ...] | None = Field(None, min_length=1, max_length=1000)
    """The candidates. By default all columns but `target`, `id` and dates. Name only what was known beforehand."""
    exclude: tuple[Name, ...] = Field((), max_length=1000)
    """Columns that are no candidates."""
    categorical: tuple[Name, ...] = Field((), max_length=1000)
    """Columns of numbers that are codes with no order."""
    model: Model = "woe"
    """`independence` adds the weights of evidence up, `woe` fits a weight to each variable, `full` to each bin."""
    trend: Trend = "auto"
    """How the bad rate may run over a number's bins. `auto` is monotone, unless one turn fits clearly better."""
    trends: dict[Name, Trend] = Field(default_factory=dict, max_length=1000)
    """The same, for single variables."""
    max_bins: int = Field(10, ge=2, le=20)
    """For each variable, besides the bin of missing values."""
    min_bin_share: float = Field(0.02, ge=0, le=0.5)
    """The smallest bin, as a share of all rows. The bin of missing values may be smaller."""
    min_information_value: float = Field(0.005, ge=0, le=100)
    """A weaker variable is left out."""
    max_correlation: Fraction = 0.9
    """A variable is left out if its weights of evidence correlate more than this with a stronger one's."""
    max_p_value: Fraction = 1
    """Variables are removed, the least significant first, until none has a higher p-value in the `woe` model."""
    max_variables: int = Field(40, ge=1, le=100)
    """The strongest are kept."""
    folds: int = Field(5, ge=2, le=20)
    """Of the cross-validation. Goods and bads are each dealt out to the folds in turn, in the order of the rows."""
    shrink: bool = False
    """Whether to multiply all points by `calibration_slope` if that is below 1. It undoes a small sample's overfit."""
    outcome_years: OutcomeYears = 1
    """The span over which `target` was observed. PDs are for one year, at a constant hazard."""
    central_tendency: float | None = Field(None, ge=1e-6, le=0.999)
    """The mean one-year PD of the sample, reached by shifting the log-odds. By default there is no shift."""
    base_score: float = Field(600, ge=-1e6, le=1e6)
    """The score at `base_odds`."""
    base_odds: float = Field(50, ge=1e-6, le=1e6)
    """Goods for each bad, over `outcome_years`."""
    points_to_double: float = Field(20, ge=1e-3, le=1e6)
    """The points that double the odds."""


class ScorecardBin(Schema):
    label: str
    """The bin in words."""
    low: Number | None = None
    """A number's bin starts at this value. The first has none."""
    high: Number | None = None
    """A number's bin ends just before this value. The last has none."""
    categories: tuple[str, ...] = ()
    """The values in a category's bin."""
    missing: bool = False
    """Whether this is the bin of missing values."""
    count: Count
    """Its rows."""
    bad: Count
    """Its bad rows."""
    bad_rate: Proportion
    """`bad` over `count`."""
    bad_rate_interval: RateInterval
    """Clopper and Pearson's."""
    woe: Number
    """The weight of evidence: ln(share of all goods / share of all bads)."""
    information_value: Number
    """Its part of the variable's."""
    points: Number
    """What it adds to the score."""
    points_interval: Interval
    """Given the bins and the variables that were chosen."""


class ScorecardVariable(Schema):
    name: str
    """The column."""
    numeric: bool
    """Whether its bins are ranges, and not sets of categories."""
    information_value: Number
    """Σ (share of goods − share of bads) × weight of evidence."""
    weight: Coefficient | None = None
    """What its weights of evidence are multiplied by, in the `woe` model."""
    bins: tuple[ScorecardBin, ...]
    """A value that none of them holds gets 0 points."""


class LeftOutVariable(Schema):
    name: str
    """The column."""
    reason: Reason
    """Why it is not in the scorecard."""
    information_value: Number
    """Of its own best bins."""


class ScorecardResult(Discrimination, Result):
    """`auc`, `gini`, `ks` and `curves` are on the rows that were fitted, and so flatter the model."""

    count: Count
    """The rows."""
    bad: Count
    """The bad rows."""
    mean_pd: Proportion
    """The mean one-year PD of the rows."""
    base_points: Number
    """A score is this plus the points of the row's bins."""
    base_points_interval: Interval
    """Given the bins and the variables that were chosen."""
    calibration_shift: Number
    """What was added to the log-odds of bad to reach `central_tendency`. It is part of `base_points`."""
    variables: tuple[ScorecardVariable, ...]
    """Strongest first."""
    left_out: tuple[LeftOutVariable, ...]
    """The other candidates."""
    cross_validated_auc: Number | None = None
    """The mean of `fold_aucs`: what to expect on new rows of the same population."""
    cross_validated_auc_interval: Interval | None = None
    """From the folds' DeLong variances."""
    fold_aucs: tuple[Number, ...] = ()
    """Each fold's AUC under a model whose bins, variables and weights come from the other folds alone."""
    calibration_slope: Number | None = None
    """The slope of a logit of the outcome on those folds' log-odds. Below 1, the PDs as fitted are too extreme."""
    calibration_slope_interval: Interval | None = None
    """Wald's."""
    curves: DiscriminationCurves = Field(default_factory=DiscriminationCurves)
    """For charts."""


class PredictionsRequest(TableSource):
    reasons: int = Field(3, ge=0, le=10)
    """How many reasons to give for each row, at most."""


class Prediction(Schema):
    id: str
    """The row's `id`, else its number."""
    pd: Proportion
    """For one year."""
    score: Number
    """Higher is better."""
    reasons: tuple[str, ...]
    """The variables on which the row lost the most points against their best bins, the costliest first."""


class Predictions(Schema):
    rows: tuple[Prediction, ...]
    """In the order of the request."""
    warnings: tuple[Notice, ...] = ()
    """Values that the scorecard has not seen."""
