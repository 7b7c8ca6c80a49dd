"""The comparison's request parameters and result."""

from typing import Any

from pydantic import Field

from tailcap.analysis.inner import AnalysisParameters
from tailcap.core.errors import Problem
from tailcap.core.groups import Group
from tailcap.core.run import Result
from tailcap.core.schema import MAX_AMOUNT, Name, RunReference, Schema, create_schema
from tailcap.core.units import Money, Number, Proportion
from tailcap.credit.correlation import Correlation
from tailcap.credit.curves import Curves
from tailcap.credit.transitions import TransitionMatrix
from tailcap.economic import LossParameters, TailConfidence
from tailcap.economic.creditmetrics import FEWEST_SCENARIOS, MOST_SCENARIOS, CreditMetricsParameters, Sampling
from tailcap.economic.creditriskplus import SMALLEST_UNIT, CreditRiskPlusParameters
from tailcap.regulatory.basel import IrbParameters, IrbRegime
from tailcap.regulatory.solvency2 import Solvency2Parameters, Solvency2Regime

SIMULATION_FIELDS = {"scenarios", "seed", "sampling", "correlation"}
MIGRATION_FIELDS = {"transition_matrix", "curves"}

_SET_BY_COMPARISON = {
    *LossParameters.model_fields.keys() - {"recognise_protection", "collateral_discount", "protections"},
    *SIMULATION_FIELDS,
    *MIGRATION_FIELDS,
    *("regime", "compare_with", "loss_unit", "mode", "horizon"),
}


def _remaining_fields(parameters: type[Schema]) -> type[Schema]:
    """Return a schema of those of a model's parameters that the comparison does not set itself."""
    fields: dict[str, Any] = {
        name: (field.annotation, field)
        for name, field in parameters.model_fields.items()
        if name not in _SET_BY_COMPARISON
    }
    made: type[Schema] = create_schema(f"PartOf{parameters.__name__}", Schema, **fields)
    return made


class FurtherIrbParameters(_remaining_fields(IrbParameters)):  # type: ignore[misc]
    """The parameters of `irb` that the comparison does not set itself."""


class FurtherCreditRiskPlusParameters(_remaining_fields(CreditRiskPlusParameters)):  # type: ignore[misc]
    """The parameters of `creditriskplus` that the comparison does not set itself."""


class FurtherCreditMetricsParameters(_remaining_fields(CreditMetricsParameters)):  # type: ignore[misc]
    """The parameters of `creditmetrics` that the comparison does not set itself."""


class FurtherSolvency2Parameters(_remaining_fields(Solvency2Parameters)):  # type: ignore[misc]
    """The parameters of `solvency2` that the comparison does not set itself."""


class ComparisonParameters(AnalysisParameters):
    """Runs IRB, CreditRisk+, CreditMetrics in three forms and Solvency II on one portfolio, over one year."""

    basel_regime: IrbRegime | None = None
    """The regime of the IRB model. Without it, IRB is not run."""
    solvency_regime: Solvency2Regime | None = None
    """The regime of the Solvency II model. Without it, Solvency II is not run."""
    confidence: TailConfidence = 0.999
    """The confidence level of every loss model."""
    scenarios: int | None = Field(None, ge=FEWEST_SCENARIOS, le=MOST_SCENARIOS)
    """The number of scenarios of each CreditMetrics simulation."""
    seed: int = Field(1, ge=0, lt=2**63)
    """The random seed of each CreditMetrics simulation."""
    sampling: Sampling = "importance"
    """The sampling method of each CreditMetrics simulation."""
    correlation: RunReference | Correlation | Name | None = Field(None, union_mode="left_to_right")
    """The correlations for CreditMetrics. By default the preset `irb`."""
    transition_matrix: TransitionMatrix | Name | RunReference | None = None
    """The transition matrix for migration mode. By default the preset `sp`."""
    curves: Curves | Name | RunReference | None = None
    """The discount curves for migration mode. By default the preset `vojtova-2012`."""
    loss_unit: float | None = Field(None, ge=SMALLEST_UNIT, le=MAX_AMOUNT)
    """The loss unit of CreditRisk+."""
    calibrate: bool = False
    """Whether CreditRisk+ also runs with the sector variances and correlations that CreditMetrics implies."""
    irb: FurtherIrbParameters | None = None
    """Further parameters of IRB."""
    creditriskplus: FurtherCreditRiskPlusParameters | None = None
    """Further parameters of CreditRisk+."""
    creditmetrics: FurtherCreditMetricsParameters | None = None
    """Further parameters of CreditMetrics."""
    solvency2: FurtherSolvency2Parameters | None = None
    """Further parameters of Solvency II."""


class ModelCapital(Schema):
    """One model's capital, or why it has none."""

    capital: Money | None = None
    """Economic capital, 8% of RWA, or the SCR."""
    confidence: Proportion | None = None
    """The level for which `capital` stands. A rule has its own: 0.999 for IRB, and 0.995 for Solvency II."""
    capital_at_confidence: Money | None = None
    """The capital at the request's confidence level. For IRB, each row's capital is scaled as its formula would be.

    Solvency II has only its own level.
    """
    standard_error: Money | None = None
    """The standard error of a simulated `capital`."""
    figures: dict[str, Money] | None = None
    """The model's main figures, such as `expected_loss`, `var`, `es`, `rwa` and `spread`."""
    reason: str | None = None
    """Why the model could not run."""
    problems: tuple[Problem, ...] = ()
    """The first few causes, by row and column."""


class CapitalSplit(Schema):
    """The steps from IRB capital to economic capital. `irb_capital` and the steps add up to `economic_capital`."""

    irb_capital: Money
    """The IRB capital under the regime."""
    steps: dict[str, Money]
    """In order: `rules`, `confidence`, `maturity`, `correlation`, `sector_concentration` and `name_concentration`."""
    economic_capital: Money
    """The economic capital of CreditMetrics in default mode."""
    standard_error: Money | None
    """The standard error of `economic_capital`, and so of `name_concentration`."""
    granularity_adjustment: Money
    """The analytic estimate of `name_concentration`, as a check on it."""


class Calibration(Schema):
    """The CreditRisk+ parameters that match CreditMetrics' variance of the conditional expected loss."""

    sector_variances: dict[str, Number]
    """The variance of each sector's default rate, over its squared mean."""
    sector_covariance: Number
    """The variance of the factor that the sectors share."""
    systematic_standard_deviation: Money
    """The standard deviation that was matched."""


class ComparisonGroup(Group):
    """One group's capital under each model."""

    capital: dict[str, Money]
    """The group's part of each model's capital."""


class ComparisonResult(Result):
    """The capital of each model on one portfolio."""

    confidence: Proportion
    """The request's confidence level."""
    models: dict[str, ModelCapital]
    """`irb`, `creditriskplus`, `creditmetrics_migration`, `creditmetrics_default`, `creditmetrics_independent` and
    `solvency2`; with `calibrate`, `creditriskplus_calibrated` too."""
    split: CapitalSplit | None
    """The steps from IRB capital to economic capital. If there are none, a warning says why."""
    calibration: Calibration | None
    """The calibrated CreditRisk+ parameters, if they were requested and could be found."""
    groups: tuple[ComparisonGroup, ...] | None
    """The capital for each value of `group_by`."""
