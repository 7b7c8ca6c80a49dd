"""What a comparison's request may say."""

from typing import Any, Literal

from pydantic import Field

from tailcap.core.schema import MAX_AMOUNT, Name, RunReference, Schema, create_schema
from tailcap.credit.correlation import Correlation
from tailcap.credit.curves import Curves
from tailcap.credit.transitions import TransitionMatrix
from tailcap.economic import LossParameters, TailConfidence
from tailcap.economic.creditmetrics import FEWEST_SCENARIOS, MOST_SCENARIOS, CreditMetricsParameters
from tailcap.economic.creditriskplus import SMALLEST_UNIT, CreditRiskPlusParameters
from tailcap.portfolio.parameters import PortfolioParameters
from tailcap.regulatory.basel import IrbParameters, IrbRegime
from tailcap.regulatory.solvency2 import Solvency2Parameters, Solvency2Regime

SIMULATION_FIELDS = {"scenarios", "seed", "sampling", "correlation"}
MIGRATION_FIELDS = {"transition_matrix", "curves"}

_SET_BY_COMPARISON = {
    *LossParameters.model_fields,
    *SIMULATION_FIELDS,
    *MIGRATION_FIELDS,
    *("regime", "compare_with", "loss_unit", "mode", "horizon"),
}


def _further(parameters: type[Schema]) -> type[Schema]:
    """The fields of a model's parameters that the comparison does not set itself."""
    fields: dict[str, Any] = {
        name: (field.annotation, field)
        for name, field in parameters.model_fields.items()
        if name not in _SET_BY_COMPARISON
    }
    made: type[Schema] = create_schema(f"PartOf{parameters.__name__}", Schema, **fields)
    return made


class FurtherIrbParameters(_further(IrbParameters)):  # type: ignore[misc]
    """As in `irb` on its own."""


class FurtherCreditRiskPlusParameters(_further(CreditRiskPlusParameters)):  # type: ignore[misc]
    """As in `creditriskplus` on its own."""


class FurtherCreditMetricsParameters(_further(CreditMetricsParameters)):  # type: ignore[misc]
    """As in `creditmetrics` on its own."""


class FurtherSolvency2Parameters(_further(Solvency2Parameters)):  # type: ignore[misc]
    """As in `solvency2` on its own."""


class ComparisonParameters(PortfolioParameters):
    """Runs IRB, CreditRisk+, CreditMetrics in three forms and Solvency II on one portfolio, over one year."""

    basel_regime: IrbRegime | None = None
    """Without it, IRB is not run."""
    solvency_regime: Solvency2Regime | None = None
    """Without it, Solvency II is not run."""
    confidence: TailConfidence = 0.999
    """The level of every loss model."""
    scenarios: int | None = Field(None, ge=FEWEST_SCENARIOS, le=MOST_SCENARIOS)
    """Of each CreditMetrics simulation."""
    seed: int = Field(1, ge=0, lt=2**63)
    """Of each CreditMetrics simulation."""
    sampling: Literal["importance", "plain"] = "importance"
    """Of each CreditMetrics simulation."""
    correlation: RunReference | Correlation | Name | None = Field(None, union_mode="left_to_right")
    """For CreditMetrics. By default the preset `irb`."""
    transition_matrix: TransitionMatrix | Name | RunReference | None = None
    """For migration mode. By default the preset `sp`."""
    curves: Curves | Name | RunReference | None = None
    """For migration mode. By default the preset `vojtova-2012`."""
    loss_unit: float | None = Field(None, ge=SMALLEST_UNIT, le=MAX_AMOUNT)
    """For CreditRisk+."""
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
