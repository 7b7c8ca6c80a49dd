"""The values of CreditRisk+ that can be saved under a name."""

from typing import Annotated

import polars as pl
from pydantic import Field

from tailcap.core.assumptions import AssumptionKind, Preset
from tailcap.core.errors import InputError, parse
from tailcap.core.schema import Name
from tailcap.credit.pd_volatility import MAX_RELATIVE_VOLATILITY, PdVolatilityCurve
from tailcap.credit.ratings import RATING_SCALE
from tailcap.tables.numeric import number_column

Variance = Annotated[float, Field(ge=0, le=MAX_RELATIVE_VOLATILITY**2)]
SectorVariances = Annotated[dict[Name, Variance], Field(max_length=100_000)]


def _curve_of_preset_scale(name: str) -> Preset[PdVolatilityCurve]:
    preset = RATING_SCALE.presets[name]
    ratios = {pd: preset.value.pd_volatility[grade] / pd for grade, pd in preset.value.pd.items() if pd > 0}
    return Preset(PdVolatilityCurve(pd=tuple(ratios), relative_volatility=tuple(ratios.values())), preset.source)


def _curve_from_table(table: pl.DataFrame) -> PdVolatilityCurve:
    columns = tuple(PdVolatilityCurve.model_fields)
    _require_columns(table, columns)
    return parse(PdVolatilityCurve, {name: number_column(table, name).tolist() for name in columns})


def _variances_from_table(table: pl.DataFrame) -> dict[str, float]:
    _require_columns(table, ("sector", "variance"))
    sectors = table["sector"]
    if sectors.dtype != pl.String or sectors.has_nulls() or sectors.is_duplicated().any():
        raise InputError.of("invalid_value", "Each row needs a sector name of its own, as text.", column="sector")
    return dict(zip(sectors, number_column(table, "variance").tolist(), strict=True))


def _require_columns(table: pl.DataFrame, columns: tuple[str, ...]) -> None:
    for name in columns:
        if name not in table.columns:
            remedy = f"The table needs the columns {' and '.join(columns)}."
            raise InputError.of("missing_column", "This column is needed.", column=name, remedy=remedy)


PD_VOLATILITY_CURVE: AssumptionKind[PdVolatilityCurve] = AssumptionKind(
    name="pd_volatility_curve",
    description="The volatility of a default rate as a multiple of its PD, for rows that have no pd_volatility.",
    schema=PdVolatilityCurve,
    presets={
        "sp": _curve_of_preset_scale("sp"),
        "csfp": Preset(
            PdVolatilityCurve(pd=(1,), relative_volatility=(0.5,)),
            "Half the PD, as in the Credit Suisse Financial Products example that the R package crp.CSFP 2.0.2 carries",
        ),
    },
    default="sp",
    from_table=_curve_from_table,
)

SECTOR_VARIANCES: AssumptionKind[dict[str, float]] = AssumptionKind(
    name="sector_variances",
    description="The variance of each CreditRisk+ sector's factor, whose mean is 1.",
    schema=SectorVariances,
    from_table=_variances_from_table,
)
