"""A scorecard as it is stored and served. Predictions use this and nothing else."""

from pydantic import Field

from tailcap.core.run import Result
from tailcap.core.schema import Schema
from tailcap.estimation.intervals import Coefficient, Interval
from tailcap.estimation.scorecard.fitting import Reason
from tailcap.estimation.validation.calibration import DiscriminationCurves
from tailcap.estimation.validation.discrimination import Discrimination


class ScorecardBin(Schema):
    label: str
    """The bin in words."""
    low: float | None = None
    """A number's bin starts at this value. The first has none."""
    high: float | None = None
    """A number's bin ends just before this value. The last has none."""
    categories: tuple[str, ...] = ()
    """The values in a category's bin."""
    missing: bool = False
    """Whether this is the bin of missing values."""
    count: int
    """Its rows."""
    bad: int
    """Its bad rows."""
    bad_rate: float
    """`bad` over `count`."""
    bad_rate_interval: Interval
    """Clopper and Pearson's."""
    woe: float
    """The weight of evidence: ln(share of all goods / share of all bads)."""
    information_value: float
    """Its part of the variable's."""
    points: float
    """What it adds to the score."""
    points_interval: Interval
    """Given the bins and the variables that were chosen."""


class ScorecardVariable(Schema):
    name: str
    """The column."""
    numeric: bool
    """Whether its bins are ranges, and not sets of categories."""
    information_value: float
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
    information_value: float
    """Of its own best bins."""


class ScorecardResult(Discrimination, Result):
    """`auc`, `gini`, `ks` and `curves` are on the rows that were fitted, and so flatter the model."""

    count: int
    """The rows."""
    bad: int
    """The bad rows."""
    mean_pd: float
    """The mean one-year PD of the rows."""
    base_points: float
    """A score is this plus the points of the row's bins."""
    base_points_interval: Interval
    """Given the bins and the variables that were chosen."""
    calibration_shift: float
    """What was added to the log-odds of bad to reach `central_tendency`. It is part of `base_points`."""
    variables: tuple[ScorecardVariable, ...]
    """Strongest first."""
    left_out: tuple[LeftOutVariable, ...]
    """The other candidates."""
    cross_validated_auc: float | None = None
    """The mean of `fold_aucs`: what to expect on new rows of the same population."""
    cross_validated_auc_interval: Interval | None = None
    """From the folds' DeLong variances."""
    fold_aucs: tuple[float, ...] = ()
    """Each fold's AUC under a model whose bins, variables and weights come from the other folds alone."""
    calibration_slope: float | None = None
    """The slope of a logit of the outcome on those folds' log-odds. Below 1, the PDs as fitted are too extreme."""
    calibration_slope_interval: Interval | None = None
    """Wald's."""
    curves: DiscriminationCurves = Field(default_factory=DiscriminationCurves)
    """For charts."""
