"""The model that ties each sector's default rate to macroeconomic variables, and its simulation."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from tailcap.core.assumptions import AssumptionKind
from tailcap.core.schema import MAX_AMOUNT, Name, Schema
from tailcap.core.units import Number, Ordinal, Proportion
from tailcap.numerics.arrays import Floats

MAX_VARIABLES, MAX_SECTORS, MAX_LAGS = 20, 100, 4
_MAX_ABS_LOGIT = 30

_Value = Annotated[Number, Field(ge=-MAX_AMOUNT, le=MAX_AMOUNT)]
Covariance = Annotated[
    tuple[Annotated[tuple[Annotated[Number, Field(ge=-1e40, le=1e40)], ...], Field(max_length=MAX_SECTORS)], ...],
    Field(max_length=MAX_SECTORS),
]


class VariableProcess(Schema):
    """A year's value is `intercept`, plus `lags` times the years before, plus a normal shock."""

    intercept: _Value
    """The constant term."""
    lags: tuple[Annotated[Number, Field(ge=-100, le=100)], ...] = Field((), max_length=MAX_LAGS)
    """The weights of the year before, the one before that, and so on."""
    recent: tuple[_Value, ...] = Field((), max_length=MAX_LAGS)
    """The last values, latest first: one for each of `lags`."""


class SectorEquation(Schema):
    """The logit of a year's default rate is `intercept`, plus `coefficients` times the variables, plus normal noise."""

    intercept: _Value
    """The constant term."""
    coefficients: dict[Name, _Value] = Field(max_length=MAX_VARIABLES)
    """The coefficient of each variable. A variable that is omitted has no effect."""
    mean_rate: Proportion = Field(ge=1e-9, le=1 - 1e-9)
    """The long-run default rate, at which the transition matrix is not shifted."""


class MacroModel(Schema):
    """Sectors' default rates as functions of macroeconomic variables, and the dynamics of those variables."""

    variables: dict[Name, VariableProcess] = Field(min_length=1, max_length=MAX_VARIABLES)
    """How each variable moves from year to year."""
    variable_covariance: Covariance
    """The covariance of the variables' shocks, in the order of their sorted names."""
    sectors: dict[Name, SectorEquation] = Field(min_length=1, max_length=MAX_SECTORS)
    """How each sector's default rate depends on the variables."""
    sector_covariance: Covariance
    """The covariance of the sectors' noise, in the order of their sorted names."""
    last_year: Ordinal = Field(0, ge=0, le=9999)
    """The year of the latest of `recent`. A projection starts with the next."""

    @model_validator(mode="after")
    def _check_consistent(self) -> Self:
        if any(len(each.lags) != len(each.recent) for each in self.variables.values()):
            raise ValueError("A variable needs one recent value for each of its lags")
        if not all(set(each.coefficients) <= set(self.variables) for each in self.sectors.values()):
            raise ValueError("A sector has a coefficient for something that is not among the variables")
        _check_covariance("variable_covariance", self.variable_covariance, len(self.variables))
        _check_covariance("sector_covariance", self.sector_covariance, len(self.sectors))
        return self


MACRO_MODEL: AssumptionKind[MacroModel] = AssumptionKind(
    name="macro_model",
    description="Sectors' default rates as functions of macroeconomic variables, and how those variables move.",
    schema=MacroModel,
)


def simulate_variables(
    model: MacroModel, given: Mapping[str, Sequence[float]], shape: tuple[int, int], rng: np.random.Generator
) -> Floats:
    """Simulate the variables, as years × paths × variables.

    The values that are `given` hold on every path, and the other shocks are drawn conditionally on them.
    """
    names, (years, paths) = sorted(model.variables), shape
    processes = [model.variables[name] for name in names]
    weights, recent = (
        np.array([[*values, *[0] * (MAX_LAGS - len(values))] for values in lists]).T
        for lists in ([each.lags for each in processes], [each.recent for each in processes])
    )
    scale, correlation = _split_covariance(np.array(model.variable_covariance))
    values = np.empty((MAX_LAGS + years, paths, len(names)))
    values[:MAX_LAGS] = recent[::-1, None]
    for year in range(years):
        mean = np.einsum("lpv,lv->pv", values[year : year + MAX_LAGS], weights[::-1])
        mean += [each.intercept for each in processes]
        shocks = _draw_normals(correlation, (paths,), rng)
        fixed = [at for at, name in enumerate(names) if year < len(given.get(name, ()))]
        targets = [given[names[at]][year] for at in fixed]
        if fixed:
            surprise = (targets - mean[:, fixed]) / scale[fixed] - shocks[:, fixed]
            shocks += surprise @ np.linalg.pinv(correlation[np.ix_(fixed, fixed)], 1e-10) @ correlation[fixed]
        values[MAX_LAGS + year] = np.clip(mean + scale * shocks, -1e30, 1e30)
        values[MAX_LAGS + year][:, fixed] = targets
    return values[MAX_LAGS:]


def simulate_logits(model: MacroModel, variables: Floats, rng: np.random.Generator | None) -> Floats:
    """Simulate the default rates' logits, as years × paths × sectors. Without `rng` the sectors have no noise."""
    equations = [model.sectors[name] for name in sorted(model.sectors)]
    slopes = np.array([[each.coefficients.get(name, 0) for each in equations] for name in sorted(model.variables)])
    logits = variables @ slopes + [each.intercept for each in equations]
    if rng is not None:
        scale, correlation = _split_covariance(np.array(model.sector_covariance))
        logits += scale * _draw_normals(correlation, variables.shape[:2], rng)
    clipped: Floats = np.clip(logits, -_MAX_ABS_LOGIT, _MAX_ABS_LOGIT)
    return clipped


def _split_covariance(covariance: Floats) -> tuple[Floats, Floats]:
    """Return the standard deviations and correlations. A constant gets a deviation of 1 and correlations of 0."""
    variance = covariance.diagonal()
    scale = np.sqrt(np.where(variance > 1e-100, variance, 1))
    return scale, covariance / np.outer(scale, scale)


def _draw_normals(correlation: Floats, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
    return rng.multivariate_normal(np.zeros(len(correlation)), correlation, shape, "ignore", method="eigh")


def _check_covariance(name: str, rows: Covariance, size: int) -> None:
    if len(rows) != size or any(len(row) != size for row in rows):
        raise ValueError(f"{name} needs {size} rows of {size} numbers")
    _, correlation = _split_covariance(np.array(rows))
    if np.abs(correlation - correlation.T).max() > 1e-8 or np.linalg.eigvalsh(correlation)[0] < -1e-8:
        raise ValueError(f"{name} must be symmetric and positive semi-definite")
