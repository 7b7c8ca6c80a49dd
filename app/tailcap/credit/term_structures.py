"""PD term structures: from one PD, from a transition matrix, or from a survival curve."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Annotated, Self

import numpy as np
import polars as pl
from pydantic import AfterValidator, Field, model_validator

from tailcap.core.assumptions import AssumptionKind
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError, join_names, parse
from tailcap.core.schema import Fraction, Name, Schema
from tailcap.credit.curve_tables import read_term_table
from tailcap.credit.curves import MAX_TENORS, Times
from tailcap.credit.grades import grade_finder
from tailcap.credit.transitions import Transitions
from tailcap.numerics.arrays import Bools, Floats, Ints
from tailcap.tables.cells.notation import normalise_header

_MIN_SURVIVAL = 1e-300
_OVERALL_HEADERS = ("survival", "survivalprobability", "survivalrate")


def _check_never_rising(survival: tuple[float, ...]) -> tuple[float, ...]:
    if any(later > earlier + 1e-12 for earlier, later in pairwise(survival)):
        raise ValueError("Survival cannot rise with time")
    return survival


Survival = Annotated[
    tuple[Fraction, ...], Field(min_length=1, max_length=MAX_TENORS), AfterValidator(_check_never_rising)
]


class SurvivalCurve(Schema):
    """The probability of no default by each time. The hazard is constant between times, and the last one continues."""

    times: Times
    """The times in years from today, in increasing order."""
    survival: Survival | None = None
    """The survival probability at each time, for every exposure whose segment has no curve of its own."""
    segments: dict[Name, Survival] = Field(default_factory=dict, max_length=1000)
    """A curve for each grade or segment."""

    @model_validator(mode="after")
    def _check_lengths(self) -> Self:
        if not self.curves:
            raise ValueError("Give survival, or segments")
        if any(len(curve) != len(self.times) for curve in self.curves):
            raise ValueError(f"Each curve needs one entry for each of the {len(self.times)} times")
        if self.times[-1] < 1e-4 or (self.times[0] < 1e-9 and any(curve[0] < 1 for curve in self.curves)):
            raise ValueError("Survival is 1 at time 0, and a curve needs a later time")
        return self

    @property
    def curves(self) -> list[tuple[float, ...]]:
        """The curves of `segments` in their order, and then `survival`."""
        return [*self.segments.values(), *([self.survival] if self.survival else [])]

    def find_position(self, segment: str | None) -> int | None:
        """Return the position in `curves` of the curve that applies to a segment, or None."""
        if segment in self.segments:
            return list(self.segments).index(segment)
        if segment is not None and (grade := grade_finder(list(self.segments))(segment)) is not None:
            return grade
        return None if self.survival is None else len(self.segments)


@dataclass(frozen=True, kw_only=True, eq=False)
class TermStructures:
    """The PD term structures of some loans.

    Loan i survives to t with probability exp(−scale[i] × hazards[curve[i]](t)). A cumulative hazard is linear between
    `times`, and continues past the last at its last slope.
    """

    times: Floats
    """The times in years, increasing from 0."""
    hazards: Floats
    """The cumulative hazards, which start at 0, as curves × times."""
    curve: Ints
    scale: Floats

    def __getitem__(self, loans: slice | Ints | Bools) -> "TermStructures":
        return replace(self, curve=self.curve[loans], scale=self.scale[loans])

    def cumulative_hazard(self, times: Floats) -> Floats:
        """Return the cumulative hazard, as loans × times. `times` is one row for all loans, or a row for each."""
        piece = self.times[1:-1].searchsorted(times, side="right")
        curve = self.curve[:, None]
        start, end = self.hazards[curve, piece], self.hazards[curve, piece + 1]
        along = (times - self.times[piece]) / (self.times[piece + 1] - self.times[piece])
        hazard: Floats = self.scale[:, None] * (start + along * (end - start))
        return hazard

    def survival(self, times: Floats) -> Floats:
        """Return the probability of no default, as loans × times."""
        return np.exp(-self.cumulative_hazard(times))

    def warn_if_short(self, terms: Floats, diagnostics: Diagnostics) -> None:
        """Warn of the loans whose terms run past the end of the survival curve."""
        message = f"The survival curve ends at {self.times[-1]:g} years, and its last hazard is taken to go on."
        diagnostics.warn("survival_curve_extended", message, terms > self.times[-1] + 1e-9)

    def anchored(self, pd: Floats, diagnostics: Diagnostics) -> "TermStructures":
        """Return the structures scaled so that each loan's one-year PD is `pd`. Where that is NaN, nothing changes."""
        first = replace(self, scale=np.ones(pd.size)).cumulative_hazard(np.ones(1))[:, 0]
        given, flat = ~np.isnan(pd), first < 1e-12
        constant = given & flat & (pd > 0)
        message = "The curve has no defaults in its first year, so it cannot be scaled to pd. pd holds for every year."
        diagnostics.warn("constant_hazard", message, constant)
        return TermStructures(
            times=self.times,
            hazards=np.vstack([self.hazards, self.times]),
            curve=np.where(constant, len(self.hazards), self.curve),
            scale=np.where(given & (constant | ~flat), hazard_of(1 - pd) / np.where(flat, 1, first), self.scale),
        )


def hazard_of(survival: Floats) -> Floats:
    """Return the cumulative hazard that gives `survival`. It is finite even where survival is 0."""
    return 0 - np.log(np.maximum(survival, _MIN_SURVIVAL))


def cumulative_pd(pd: Floats, periods: Floats | float) -> Floats:
    """Return the PD over any number of periods, whole or not, from the PD of one period at a constant hazard."""
    return pd if np.ndim(periods) == 0 and periods == 1 else 1 - (1 - pd) ** periods


def from_hazard(hazard: Floats) -> TermStructures:
    """Return term structures with a constant hazard for each loan."""
    line = np.array([0.0, 1.0])
    return TermStructures(times=line, hazards=line[None], curve=np.zeros(hazard.size, np.int64), scale=hazard)


def from_pd(pd: Floats) -> TermStructures:
    """Return term structures with the same conditional PD in every year."""
    return from_hazard(hazard_of(1 - pd))


def from_transitions(chain: Transitions, positions: Ints, years: float) -> TermStructures:
    """Return the term structures of a Markov chain, for at least `years`.

    `positions` holds each loan's performing rating, and curve k is that of rating k.
    """
    periods = math.ceil(max(years, 1) / chain.horizon)
    times = np.arange(periods + 1, dtype=np.float64) * chain.horizon
    hazards = hazard_of(chain.survival(periods))
    return TermStructures(times=times, hazards=hazards, curve=positions, scale=np.ones(positions.size))


def from_survival(curve: SurvivalCurve, positions: Ints) -> TermStructures:
    """Return the term structures of a survival curve. `positions` holds each loan's `curve.find_position`."""
    later = np.array(curve.times) >= 1e-9
    survival = np.minimum.accumulate(np.array(curve.curves)[:, later], axis=1)
    times = np.concatenate([[0], np.array(curve.times)[later]])
    hazards = np.hstack([np.zeros((len(survival), 1)), hazard_of(survival)])
    return TermStructures(times=times, hazards=hazards, curve=positions, scale=np.ones(positions.size))


def from_segment(curve: SurvivalCurve, segment: str | None) -> TermStructures:
    """Return the term structure of a single obligor's segment. Raise InputError if no curve applies to it."""
    position = curve.find_position(segment)
    if position is None:
        message = "The survival curve has no such segment, and no curve for all."
        remedy = f"Its segments are: {join_names(curve.segments)}."
        raise InputError.of("unknown_segment", message, parameter="survival_curve", value=segment, remedy=remedy)
    return from_survival(curve, np.array([position]))


def _from_table(table: pl.DataFrame, diagnostics: Diagnostics | None = None) -> SurvivalCurve:
    """Read the series `survival`, or a series for each segment, or both."""
    series, segments = read_term_table(table, "time", diagnostics), {}
    for name in series.names:
        values = series.numbers(name)
        series.reject(name, (values < 0) | (values > 1), "out_of_range", "Survival is a fraction from 0 to 1.")
        series.reject(name, np.diff(values, prepend=1) > 1e-12, "invalid_value", "Survival cannot rise with time.")
        segments[name] = values.tolist()
    overall = next((name for name in segments if normalise_header(name) in _OVERALL_HEADERS), "")
    fields = {"times": series.years.tolist(), "survival": segments.pop(overall, None), "segments": segments}
    return parse(SurvivalCurve, fields, under="survival_curve")


SURVIVAL_CURVE: AssumptionKind[SurvivalCurve] = AssumptionKind(
    name="survival_curve",
    description="A PD term structure: the probability of no default by each time, for all or by segment.",
    schema=SurvivalCurve,
    from_table=_from_table,
)
