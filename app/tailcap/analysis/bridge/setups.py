"""A run's way of calculating, apart from its portfolio, so that it can be repeated on another."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import polars as pl

from tailcap.analysis.second_tables import key_values, with_changed_tables
from tailcap.core.assumptions import Assumption
from tailcap.core.context import Context
from tailcap.core.execution import Prepared, prepare
from tailcap.core.run import AnyRun
from tailcap.portfolio.model import AnyPortfolioModel, PortfolioModel
from tailcap.portfolio.table import Portfolio
from tailcap.tables.spec import TableSpec

RISK_PARAMETERS = ("rating_scale", "lgd_table", "scorecard")
"""Their change is a model update."""


@dataclass(frozen=True)
class Setup:
    calculation: AnyPortfolioModel
    parameters: Mapping[str, Any]
    assumptions: frozenset[str]
    """As JSON, so that setups compare by value."""

    @classmethod
    def of(cls, run: AnyRun) -> Self:
        assert isinstance(run.calculation, PortfolioModel)
        assumptions = frozenset(each.model_dump_json() for each in run.assumptions)
        return cls(run.calculation, run.parameters_json | {"group_by": []}, assumptions)

    @property
    def data_parameters(self) -> tuple[str, ...]:
        """The parameters that hold facts about the portfolio."""
        return *(spec.name for spec in self.calculation.input_tables), *self.calculation.data_parameters

    def asking(self, **parameters: Any) -> Self:
        return replace(self, parameters={**self.parameters, **parameters})

    def taking(self, other: "Setup", names: Collection[str]) -> Self:
        """This setup with the other's parameters and assumptions of these names, where both models have them."""
        theirs = {
            name: other.parameters[name] for name in names if name in self.parameters and name in other.parameters
        }
        pinned = {(each.kind, each.name): each for each in self._pinned}
        pinned |= {(each.kind, each.name): each for each in other._pinned if each.kind in names}
        return replace(self.asking(**theirs), assumptions=frozenset(each.model_dump_json() for each in pinned.values()))

    def differences(self, other: "Setup") -> tuple[str, ...]:
        """The names of the parameters that differ, and of the assumptions that have one name and two values."""
        names = {name for name in self.parameters if self.parameters[name] != other.parameters.get(name)}
        names |= {name for name in other.parameters if other.parameters[name] != self.parameters.get(name)}
        values = {(each.kind, each.name): each.value for each in self._pinned}
        names |= {each.kind for each in other._pinned if values.get((each.kind, each.name), each.value) != each.value}
        return (*(["model"] if self.calculation is not other.calculation else []), *sorted(names))

    def on(self, portfolio: Portfolio, context: Context, left_out: pl.Series | None = None) -> Prepared[Any]:
        """The parameters lose what they say of the exposures whose ids are `left_out`."""
        inner, parameters = Context(context.sources, limits=context.limits, pinned=self._pinned), self.parameters
        if left_out is not None:
            change = partial(_without, ids=left_out, obligors=portfolio.obligor_ids())
            parameters, inner = with_changed_tables(parameters, self.calculation.input_tables, change, inner)
            for name in filter(parameters.get, self.calculation.exposure_parameters):
                parameters[name] = {id: value for id, value in parameters[name].items() if id not in left_out}
        return prepare(self.calculation, portfolio, parameters, inner)

    @property
    def _pinned(self) -> list[Assumption]:
        return [Assumption.model_validate_json(each) for each in self.assumptions]


def _without(spec: TableSpec, table: pl.DataFrame, ids: pl.Series, obligors: pl.Series) -> pl.DataFrame:
    """A secondary table less its rows about the exposures `ids`, and about any but these `obligors`."""
    for column, target in spec.foreign_keys.items():
        keys = key_values(table, column)
        gone = keys.is_in(ids.implode()) if target == "id" else ~keys.is_in(obligors.implode())
        table = table.filter(~gone.fill_null(False))
    return table
