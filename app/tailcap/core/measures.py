"""How a calculation declares its figures, so that other code can read and add them up without knowing the model."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal, Self

import polars as pl

from tailcap.core.units import Unit
from tailcap.numerics.arrays import Floats
from tailcap.numerics.sums import total


@dataclass(frozen=True, eq=False)
class MeasureSpec:
    """A figure of a model's result, and each row's part of it."""

    name: str
    """The field of the result that holds it."""
    unit: Unit = "amount"
    _: KW_ONLY
    rows: pl.Expr | None = None
    """Each row's part, from the columns of the run's rows. By default the column `name`, if there is one."""
    only_in_rows: bool = False
    """Whether the result has no such field, so that the figure is the sum of `rows`."""
    by_confidence: bool = False
    """Whether it stands in the result's `measures`, once for each confidence level."""
    needs_contributions: bool = False
    """Whether the rows have their parts only if the request asks for `contributions`."""
    standard_error: str | None = None
    """The field that holds its standard error, where it is simulated."""
    role: Literal["capital", "loss"] | None = None
    """`capital` is the capital that the model requires. A rise in a `loss` is charged to profit in a stress test."""

    def find_columns(self, available: Collection[str]) -> set[str]:
        """Return those of a run's row columns that `row_values` may read."""
        return {self.name, *(() if self.rows is None else self.rows.meta.root_names())}.intersection(available)

    def row_values(self, rows: pl.DataFrame | None) -> Floats | None:
        """Return each row's part of the figure, or None if the rows do not show it."""
        part = pl.col(self.name) if self.rows is None else self.rows
        if rows is None or not set(part.meta.root_names()) <= set(rows.columns):
            return None
        return rows.select(part.cast(pl.Float64).fill_null(0)).to_series().to_numpy()

    def value(self, result: object, rows: pl.DataFrame | None, confidence: float | None) -> float | None:
        """Return the figure, or None if this result lacks it."""
        if self.only_in_rows:
            return None if (parts := self.row_values(rows)) is None else total(parts)
        return self._read(result, self.name, confidence)

    def error(self, result: object, confidence: float | None) -> float | None:
        """Return the figure's standard error, or None unless it was simulated."""
        return None if self.standard_error is None else self._read(result, self.standard_error, confidence)

    def _read(self, result: Any, name: str, confidence: float | None) -> float | None:
        if self.by_confidence:
            result = next((each for each in result.measures if each.confidence == confidence), None)
        return getattr(result, name, None)


@dataclass(frozen=True)
class RatioSpec:
    """A figure that does not add up, and is computed from the sums of two measures."""

    name: str
    numerator: str
    denominator: str


@dataclass(frozen=True)
class RunFigures:
    """The measures that a run's result holds, with the headline first."""

    values: dict[str, float]
    confidence: float | None
    """The level of the measures that have one: that of the run's contributions, or else its highest."""

    @classmethod
    def read(cls, measures: Sequence[MeasureSpec], parameters: Mapping[str, Any], result: Mapping[str, Any]) -> Self:
        """Read the figures from a run's JSON."""
        listed = result["measures"] if any(each.by_confidence for each in measures) else ()
        levels = {each["confidence"]: each for each in listed}
        confidence = (parameters.get("contributions") or max(levels)) if levels else None
        found = {each.name: (levels[confidence] if each.by_confidence else result).get(each.name) for each in measures}
        return cls({name: value for name, value in found.items() if value is not None}, confidence)
