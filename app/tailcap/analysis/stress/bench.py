"""The model that is stressed: runs it on a shocked portfolio, and sets the answer beside the base."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from tailcap.analysis.inner import ModelOutput, forward_warnings, run_model, with_origin
from tailcap.analysis.second_tables import with_changed_tables
from tailcap.analysis.stress.parameters import Shock
from tailcap.analysis.stress.results import StressGroup, StressOutcome
from tailcap.analysis.stress.shocks import Shocked, Shocker
from tailcap.core.context import Context
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError
from tailcap.core.execution import Prepared, prepare
from tailcap.core.groups import Grouping
from tailcap.core.job import Job
from tailcap.numerics.arrays import Floats
from tailcap.numerics.sums import total
from tailcap.portfolio.model import MeasureSpec
from tailcap.portfolio.table import Portfolio


@dataclass(frozen=True, eq=False)
class Trial:
    """The model's answer for one shocked portfolio."""

    shocked: Shocked
    output: ModelOutput


@dataclass(frozen=True, kw_only=True, eq=False)
class Bench:
    shocker: Shocker
    parameters: Mapping[str, Any]
    measure: MeasureSpec
    confidence: float | None
    grouping: Grouping | None
    context: Context

    def prepared(self, portfolio: Portfolio, shocked: Shocked | None = None) -> Prepared[Any]:
        inner, parameters = self.context.nested(), self.parameters
        if shocked is not None and shocked.collateral_left is not None:
            specs = [spec for spec in self.shocker.model.input_tables if "collateral_value" in spec.columns]
            parameters, inner = with_changed_tables(parameters, specs, shocked.protections, inner)
        return prepare(self.shocker.model, portfolio, parameters, inner)

    def rows(self, portfolio: Portfolio, shocked: Shocked | None = None, job: Job | None = None) -> pl.DataFrame:
        rows = run_model(self.prepared(portfolio, shocked), job or Job()).rows
        assert rows is not None, "only the Basel models are asked, and they always give rows"
        return rows

    def shocked(self, name: str, shocks: Sequence[Shock], diagnostics: Diagnostics) -> Shocked:
        context = self.context.nested(self.context.diagnostics.ids)
        try:
            shocked = self.shocker.applied(shocks, lambda each: self.rows(each.portfolio, each), context)
            context.diagnostics.raise_errors()
        except InputError as error:
            raise with_origin(error, name) from None
        forward_warnings(diagnostics, context.diagnostics.warnings, name)
        return shocked

    def trial(self, name: str, shocks: Sequence[Shock], job: Job) -> Trial:
        shocked = self.shocked(name, shocks, job.diagnostics)
        try:
            found = run_model(self.prepared(shocked.portfolio, shocked), job)
        except InputError as error:
            raise with_origin(error, name) from None
        forward_warnings(job.diagnostics, found.warnings, name)
        return Trial(shocked, found)

    def outcome(self, name: str, trial: Trial, base: Trial) -> StressOutcome:
        after, before, capital = self._figures(trial), self._figures(base), self.shocker.model.capital_measure
        requirement = 0.0 if capital is None else after[capital.name]
        losses = [each.name for each in self.shocker.model.measures if each.role == "loss"]
        loss = sum(after.get(each, 0) - before.get(each, 0) for each in losses) + self._uncounted(trial)
        return StressOutcome(
            name=name,
            value=after[self.measure.name],
            change=after[self.measure.name] - before[self.measure.name],
            standard_error=self.measure.error(trial.output.result, self.confidence),
            figures=after,
            requirement=requirement,
            loss=loss,
            capital_needed=requirement + loss,
            default_loss=total(trial.shocked.default_loss),
            defaulted_names=trial.shocked.names,
            exposures_changed=_changed_rows(self.shocker.base.table, trial.shocked.portfolio.table),
            groups=self._groups(self.measure.row_values(trial.output.rows), self.measure.row_values(base.output.rows)),
        )

    def _figures(self, trial: Trial) -> dict[str, float]:
        values = trial.output.values(self.confidence)
        if self.measure.name not in values:
            message = f"With these parameters the model gives no {self.measure.name}."
            raise InputError.of("unknown_figure", message, parameter="figure")
        return values

    def _uncounted(self, trial: Trial) -> float:
        """The cost of the defaults on rows for which the model has no expected loss, such as standardised ones."""
        if self.shocker.model.stress.reports_default_loss:
            return 0.0
        loss, expected = trial.shocked.default_loss, MeasureSpec("expected_loss").row_values(trial.output.rows)
        unprovided = np.maximum(loss - self.shocker.base.numbers("provisions", 0), 0)
        return total(unprovided if expected is None else unprovided[expected == 0])

    def _groups(self, parts: Floats | None, before: Floats | None) -> tuple[StressGroup, ...] | None:
        if self.grouping is None or parts is None or before is None:
            return None
        return self.grouping.groups(StressGroup, value=parts, change=parts - before)


def _changed_rows(before: pl.DataFrame, after: pl.DataFrame) -> int:
    changed = np.zeros(before.height, dtype=np.bool_)
    for column in after.iter_columns():
        old = before.get_column(column.name, default=column.clear(before.height))
        if column.dtype == pl.Boolean:  # a flag that is missing is false
            old, column = old.fill_null(False), column.fill_null(False)
        changed |= column.ne_missing(old).to_numpy()
    return int(changed.sum())
