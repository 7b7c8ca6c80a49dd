"""Loss given default by seniority."""

import polars as pl
from pydantic import Field, field_validator

from tailcap.core.assumptions import AssumptionKind, Preset
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError, parse
from tailcap.core.schema import Fraction, Schema
from tailcap.portfolio.columns.general import SENIORITIES
from tailcap.tables.assumptions import DEVIATION, find_headers, read_rates_by_key
from tailcap.tables.cells.declared import match_choice

_LOSS, _RECOVERY = "(mean|average)?(lgd|lossgivendefault)", "(mean|average)?recovery(rate)?"


class LgdTable(Schema):
    """The mean and the standard deviation of LGD for each seniority."""

    lgd: dict[str, Fraction] = Field(min_length=1)
    """The mean LGD of each seniority."""
    lgd_sd: dict[str, Fraction] = Field(default_factory=dict)
    """The standard deviation of LGD for each seniority."""

    @field_validator("lgd", "lgd_sd")
    @classmethod
    def _check_seniorities(cls, table: dict[str, float]) -> dict[str, float]:
        if not set(table) <= set(SENIORITIES):
            raise ValueError(f"The keys are seniorities: {', '.join(SENIORITIES)}")
        return table


def _from_table(table: pl.DataFrame, diagnostics: Diagnostics | None = None) -> LgdTable:
    """Read a table of losses or, as studies more often print, of recoveries."""
    key, deviation = {"seniority": "seniority(class)?|rank(ing)?"}, {"lgd_sd": f"(lgd|recovery)?({DEVIATION})"}
    if find_headers(table, _RECOVERY) and not find_headers(table, _LOSS):
        figures = read_rates_by_key(table, key | {"recovery": _RECOVERY} | deviation, diagnostics)
        figures["lgd"] = {seniority: round(1 - rate, 15) for seniority, rate in figures.pop("recovery").items()}
    else:
        figures = read_rates_by_key(table, key | {"lgd": _LOSS} | deviation, diagnostics)
    named = {
        field: {match_choice(key, SENIORITIES) or key: value for key, value in by.items()}
        for field, by in figures.items()
    }
    if len(named["lgd"]) < len(figures["lgd"]):
        raise InputError.of("repeated_key", "Two rows mean the same seniority.", column="seniority")
    return parse(LgdTable, named, under="lgd_table")


LGD_TABLE: AssumptionKind[LgdTable] = AssumptionKind(
    name="lgd_table",
    description="The mean and the standard deviation of LGD for each seniority.",
    schema=LgdTable,
    presets={
        "carty-lieberman": Preset(
            LgdTable(
                lgd=dict(zip(SENIORITIES, (0.462, 0.4887, 0.6148, 0.6726, 0.8291), strict=True)),
                lgd_sd=dict(zip(SENIORITIES, (0.2686, 0.2545, 0.2381, 0.2018, 0.109), strict=True)),
            ),
            "One less the bond recoveries of Carty and Lieberman (1996), as in Bokšić, table 4.3",
        )
    },
    default="carty-lieberman",
    from_table=_from_table,
)
