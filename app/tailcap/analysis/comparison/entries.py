"""Prepares each model of a comparison, or keeps the reason why it cannot run."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tailcap.analysis.comparison.calibration import calibrated
from tailcap.analysis.comparison.parameters import MIGRATION_FIELDS, SIMULATION_FIELDS, ComparisonParameters
from tailcap.analysis.inner import inner_parameters
from tailcap.core.context import Context
from tailcap.core.errors import InputError, NotFoundError, parse
from tailcap.core.execution import Prepared, prepare
from tailcap.core.groups import Grouping, group_rows
from tailcap.economic.creditmetrics import CreditMetricsParameters, model_of
from tailcap.portfolio.table import Portfolio
from tailcap.registry import PORTFOLIO_MODELS

Entry = Prepared[Any] | InputError
DEFAULT_MODE, CALIBRATED = "creditmetrics_default", "creditriskplus_calibrated"

_SIMULATION_ONLY = ("target_precision", "pareto_tail")


@dataclass(frozen=True, kw_only=True, eq=False)
class Lineup:
    """The models that stand side by side."""

    portfolio: Portfolio
    confidence: float
    entries: dict[str, Entry]
    asymptotic: Entry
    """CreditMetrics' analytic limit, which only the split uses."""
    matched_deviation: float | None
    grouping: Grouping | None


class _Entrants:
    def __init__(self, portfolio: Portfolio, parameters: ComparisonParameters, context: Context) -> None:
        self.portfolio, self.parameters, self.context = portfolio, parameters, context
        self.matched_deviation: float | None = None
        self.levels = {"confidence": [parameters.confidence]}
        self.split = {"contributions": parameters.confidence} if parameters.group_by else {}

    def regulatory(self, model: str, field: str) -> Prepared[Any]:
        if (regime := getattr(self.parameters, field)) is None:
            raise InputError.of("missing_parameter", "No regime was given.", parameter=field)
        return self._prepared(model, self._given(model) | {"regime": regime})

    def creditriskplus(self) -> Prepared[Any]:
        return self._prepared("creditriskplus", self._actuarial())

    def calibrated(self) -> Prepared[Any]:
        inner = self.context.nested(self.context.diagnostics.ids)
        model = model_of(self.portfolio, parse(CreditMetricsParameters, self._default_mode()), inner)
        fit = calibrated(model, self.context.diagnostics)
        self.matched_deviation = fit.standard_deviation
        return self._prepared("creditriskplus", self._actuarial() | fit.parameters, fit.portfolio)

    def migration(self) -> Prepared[Any]:
        given = self._given("creditmetrics", *SIMULATION_FIELDS, *MIGRATION_FIELDS)
        return self._prepared(
            "creditmetrics", given | self.levels | self.split | {"mode": "migration", "scorecard": None}
        )

    def default(self) -> Prepared[Any]:
        return self._prepared("creditmetrics", self._default_mode() | self.split)

    def independent(self) -> Prepared[Any]:
        table = self.portfolio.table.drop("sector", "sector_weights", strict=False)
        alone = replace(self.portfolio, table=table).with_columns({"loading": np.zeros(table.height)})
        apart = {"correlation": {"loading": 0}, "copula": {}, "lgd_correlation": 0}
        return self._prepared("creditmetrics", self._default_mode() | self.split | apart, alone)

    def asymptotic(self) -> Prepared[Any]:
        analytic = {"method": "asymptotic"} | dict.fromkeys(_SIMULATION_ONLY)
        return self._prepared("creditmetrics", self._default_mode() | analytic)

    def _actuarial(self) -> dict[str, Any]:
        return self._given("creditriskplus", "loss_unit") | self.levels | self.split

    def _default_mode(self) -> dict[str, Any]:
        given: dict[str, Any] = self._given("creditmetrics", *SIMULATION_FIELDS) | self.levels | {"mode": "default"}
        if drawdown := given.get("drawdown"):
            given["drawdown"] = {"D": drawdown["D"]} if "D" in drawdown else None
        return given

    def _given(self, model: str, *fields: str) -> dict[str, Any]:
        own = self.parameters.model_dump(mode="json", include=set(fields))
        return inner_parameters(self.parameters, getattr(self.parameters, model)) | own

    def _prepared(self, model: str, given: dict[str, Any], portfolio: Portfolio | None = None) -> Prepared[Any]:
        return prepare(PORTFOLIO_MODELS[model], portfolio or self.portfolio, given, self.context.nested())


def lineup(portfolio: Portfolio, parameters: ComparisonParameters, context: Context) -> Lineup:
    entrants = _Entrants(portfolio, parameters, context)
    entries = {
        "irb": _entry(lambda: entrants.regulatory("irb", "basel_regime")),
        "creditriskplus": _entry(entrants.creditriskplus),
        **({CALIBRATED: _entry(entrants.calibrated)} if parameters.calibrate else {}),
        "creditmetrics_migration": _entry(entrants.migration),
        DEFAULT_MODE: _entry(entrants.default),
        "creditmetrics_independent": _entry(entrants.independent),
        "solvency2": _entry(lambda: entrants.regulatory("solvency2", "solvency_regime")),
    }
    errors = [entry for entry in entries.values() if isinstance(entry, InputError)]
    if len(errors) == len(entries):
        raise InputError(list(dict.fromkeys(problem for error in errors for problem in error.problems)))
    return Lineup(
        portfolio=portfolio,
        confidence=parameters.confidence,
        entries=entries,
        asymptotic=_entry(entrants.asymptotic),
        matched_deviation=entrants.matched_deviation,
        grouping=group_rows(portfolio.for_grouping(parameters.group_by), parameters.group_by, context),
    )


def _entry(prepared: Callable[[], Prepared[Any]]) -> Entry:
    """What the portfolio lacks stops one model. A name that refers to nothing is a fault of the whole request."""
    try:
        return prepared()
    except InputError as error:
        if isinstance(error, NotFoundError) or error.problems[0].code == "unknown_assumption":
            raise
        return error
