"""What a what-if request says, and what it answers."""

from typing import Self

from pydantic import ConfigDict, Field, JsonValue, model_validator

from tailcap.core.run import Result
from tailcap.core.schema import Amount, Name, Schema
from tailcap.core.units import Count, Money, Ordinal
from tailcap.economic.creditmetrics.parameters import FEWEST_SCENARIOS, MOST_SCENARIOS
from tailcap.economic.results import Measure

_MOST_CHANGES = 100_000


class Resize(Schema):
    """A new size for one exposure. All its amounts change in proportion."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    id: Name
    """Of the exposure."""
    factor: float | None = Field(None, ge=0, le=1e6)
    """What its amounts are multiplied by."""
    ead: Amount | None = None
    """Its new EAD."""

    @model_validator(mode="after")
    def _one_size(self) -> Self:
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
    """The CreditMetrics run. Its portfolio, parameters and assumptions serve again."""
    add: list[dict[str, JsonValue]] = Field(default_factory=list, max_length=_MOST_CHANGES)
    """New exposures. One whose `obligor_id` is in the book takes that obligor's PD, rating, sector and loading."""
    remove: tuple[Name, ...] = Field((), max_length=_MOST_CHANGES)
    """The ids of exposures to leave out."""
    resize: tuple[Resize, ...] = Field((), max_length=_MOST_CHANGES)
    """Exposures to make larger or smaller."""
    scenarios: int | None = Field(None, ge=FEWEST_SCENARIOS, le=MOST_SCENARIOS)
    """By default as many as the run had. More of them continue the same sequence."""

    @model_validator(mode="after")
    def _some_change(self) -> Self:
        if not (self.add or self.remove or self.resize):
            raise ValueError("Give at least one of add, remove and resize")
        return self


class WhatIfMeasure(Measure):
    es_capital: Money
    """`es` less the expected loss."""
    var_standard_error: Money | None = None
    """Of `var` and `economic_capital`, if the run was a simulation."""
    es_standard_error: Money | None = None
    """Of `es` and `es_capital`, if the run was a simulation."""


class WhatIfFigures(Schema):
    """A portfolio's figures, or the change in them."""

    ead: Money
    """Of the performing rows."""
    expected_loss: Money
    """Exact."""
    standard_deviation: Money
    """Of the loss."""
    standard_deviation_standard_error: Money | None = None
    """If the run was a simulation."""
    measures: tuple[WhatIfMeasure, ...]
    """At the run's levels."""


class WhatIfResult(Result):
    before: WhatIfFigures
    """The run's own figures, unless `scenarios` differs from its number."""
    after: WhatIfFigures
    """With the changes."""
    change: WhatIfFigures
    """`after` less `before`, with the standard errors of that difference."""
    scenarios: Count | None = None
    """How many were drawn."""
    sampler_version: Ordinal | None = None
    """A seed gives the same figures for as long as this is the same."""
