"""What-if request parameters and results."""

from typing import Self

from pydantic import ConfigDict, Field, JsonValue, model_validator

from tailcap.core.run import Result
from tailcap.core.schema import Amount, Name, Schema
from tailcap.core.units import Count, Money, Ordinal
from tailcap.economic.creditmetrics.schemas import FEWEST_SCENARIOS, MOST_SCENARIOS
from tailcap.economic.schemas import Measure

_MAX_CHANGES = 100_000


class Resize(Schema):
    """A new size for one exposure. All its amounts change in proportion."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    id: Name
    """The exposure's id."""
    factor: float | None = Field(None, ge=0, le=1e6)
    """The factor by which its amounts are multiplied."""
    ead: Amount | None = None
    """Its new EAD."""

    @model_validator(mode="after")
    def _check_one_size(self) -> Self:
        if (self.factor is None) == (self.ead is None):
            raise ValueError("Give either factor or ead")
        return self


class WhatIfParameters(Schema):
    """A CreditMetrics run's figures with exposures added, removed or resized, and the change in each.

    Both sides are drawn on the same scenarios, so the change is far more precise than either side. Removing one
    exposure gives its marginal risk.
    """

    model_config = ConfigDict(coerce_numbers_to_str=True)

    run_id: Name
    """The CreditMetrics run, whose portfolio, parameters and assumptions are used again."""
    add: list[dict[str, JsonValue]] = Field(default_factory=list, max_length=_MAX_CHANGES)
    """New exposures. One whose `obligor_id` is in the portfolio takes that obligor's PD, rating, sector and loading."""
    remove: tuple[Name, ...] = Field((), max_length=_MAX_CHANGES)
    """The ids of exposures to leave out."""
    resize: tuple[Resize, ...] = Field((), max_length=_MAX_CHANGES)
    """Exposures to make larger or smaller."""
    scenarios: int | None = Field(None, ge=FEWEST_SCENARIOS, le=MOST_SCENARIOS)
    """The number of scenarios, by default the run's. Further scenarios continue the same sequence."""

    @model_validator(mode="after")
    def _check_some_change(self) -> Self:
        if not (self.add or self.remove or self.resize):
            raise ValueError("Give at least one of add, remove and resize")
        return self


class WhatIfMeasure(Measure):
    """VaR, ES and capital at one confidence level, or the change in them."""

    es_capital: Money
    """`es` less the expected loss."""
    var_standard_error: Money | None = None
    """The standard error of `var` and `economic_capital`, if the run was a simulation."""
    es_standard_error: Money | None = None
    """The standard error of `es` and `es_capital`, if the run was a simulation."""


class WhatIfFigures(Schema):
    """A portfolio's figures, or the change in them."""

    ead: Money
    """The exposure at default of the performing rows."""
    expected_loss: Money
    """The expected loss, which is exact."""
    standard_deviation: Money
    """The standard deviation of the loss."""
    standard_deviation_standard_error: Money | None = None
    """The standard error of `standard_deviation`, if the run was a simulation."""
    measures: tuple[WhatIfMeasure, ...]
    """VaR and ES at each of the run's confidence levels."""


class WhatIfResult(Result):
    """A run's figures before and after the changes, and their difference."""

    before: WhatIfFigures
    """The figures without the changes. They are the run's own, unless `scenarios` differs from the run's."""
    after: WhatIfFigures
    """The figures with the changes."""
    change: WhatIfFigures
    """`after` less `before`, with the standard errors of that difference."""
    scenarios: Count | None = None
    """The number of scenarios drawn."""
    sampler_version: Ordinal | None = None
    """The version of the sampler. A seed gives the same figures for as long as this is the same."""
