"""Prepares each model of a comparison, or records why it cannot run."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tailcap.analysis.comparison.engine.calibration import calibrate_sectors
from tailcap.analysis.comparison.schemas import MIGRATION_FIELDS, SIMULATION_FIELDS, ComparisonParameters
from tailcap.analysis.inner import inner_parameters
from tailcap.core.context import Context
from tailcap.core.errors import InputError, NotFoundError, parse
from tailcap.core.execution import Prepared, prepare
from tailcap.core.groups import Grouping, group_rows
from tailcap.economic.creditmetrics import CreditMetricsParameters, build_model
from tailcap.portfolio.table import Portfolio
from tailcap.registry import find_portfolio_models

PreparedOrError = Prepared[Any] | InputError
DEFAULT_MODE, CALIBRATED = "creditmetrics_default", "creditriskplus_calibrated"

_SIMULATION_ONLY = ("target_precision", "pareto_tail")


@dataclass(frozen=True, kw_only=True, eq=False)
class ComparisonInputs:
    """The prepared models of a comparison."""

    portfolio: Portfolio
    confidence: float
    entries: dict[str, PreparedOrError]
    asymptotic: PreparedOrError
    """CreditMetrics' analytic limit, which only the split uses."""
    matched_deviation: float | None
    grouping: Grouping | None


class _ModelPreparer:
    def __init__(self, portfolio: Portfolio, parameters: ComparisonParameters, context: Context) -> None:
        self.portfolio, self.parameters, self.context = portfolio, parameters, context
        self.matched_deviation: float | None = None
        self.levels: dict[str, Any] = {"confidence": [parameters.confidence]}
        self.split = {"contributions": parameters.confidence} if parameters.group_by else {}

    def regulatory(self, model: str, field: str) -> Prepared[Any]:
        if (regime := getattr(self.parameters, field)) is None:
            raise InputError.of("missing_parameter", "No regime was given.", parameter=field)
        return self._prepare(model, self._model_parameters(model) | {"regime": regime})

    def creditriskplus(self) -> Prepared[Any]:
        return self._prepare("creditriskplus", self._creditriskplus_parameters())

    def calibrated(self) -> Prepared[Any]:
        inner = self.context.nested(self.context.diagnostics.ids)
        model = build_model(self.portfolio, parse(CreditMetricsParameters, self._default_mode()), inner)
        fit = calibrate_sectors(model, self.context.diagnostics)
        self.matched_deviation = fit.standard_deviation
        return self._prepare("creditriskplus", self._creditriskplus_parameters() | fit.parameters, fit.portfolio)

    def migration(self) -> Prepared[Any]:
        given = self._model_parameters("creditmetrics", *SIMULATION_FIELDS, *MIGRATION_FIELDS)
        migration = {"mode": "migration", "scorecard": None}
        return self._prepare("creditmetrics", given | self.levels | self.split | migration)

    def default(self) -> Prepared[Any]:
        return self._prepare("creditmetrics", self._default_mode() | self.split)

    def independent(self) -> Prepared[Any]:
        table = self.portfolio.table.drop("sector", "sector_weights", strict=False)
        uncorrelated = replace(self.portfolio, table=table).with_columns({"loading": np.zeros(table.height)})
        independence = {"correlation": {"loading": 0}, "copula": {}, "lgd_correlation": 0}
        return self._prepare("creditmetrics", self._default_mode() | self.split | independence, uncorrelated)

    def asymptotic(self) -> Prepared[Any]:
        analytic = {"method": "asymptotic"} | dict.fromkeys(_SIMULATION_ONLY)
        return self._prepare("creditmetrics", self._default_mode() | analytic)

    def _creditriskplus_parameters(self) -> dict[str, Any]:
        return self._model_parameters("creditriskplus", "loss_unit") | self.levels | self.split

    def _default_mode(self) -> dict[str, Any]:
        given = self._model_parameters("creditmetrics", *SIMULATION_FIELDS) | self.levels
        if drawdown := given.get("drawdown"):
            given["drawdown"] = {"D": drawdown["D"]} if "D" in drawdown else None
        return given | {"mode": "default"}

    def _model_parameters(self, model: str, *fields: str) -> dict[str, Any]:
        own = self.parameters.model_dump(mode="json", include=set(fields))
        inner, declared = getattr(self.parameters, model), find_portfolio_models()[model]
        return inner_parameters(self.parameters, inner, declared, self.portfolio, self.context) | own

    def _prepare(self, model: str, given: dict[str, Any], portfolio: Portfolio | None = None) -> Prepared[Any]:
        return prepare(find_portfolio_models()[model], portfolio or self.portfolio, given, self.context.nested())


def prepare_comparison(portfolio: Portfolio, parameters: ComparisonParameters, context: Context) -> ComparisonInputs:
    """Prepare every model. Raise InputError only if none of them can run."""
    preparer = _ModelPreparer(portfolio, parameters, context)
    entries = {
        "irb": _try_prepare(lambda: preparer.regulatory("irb", "basel_regime")),
        "creditriskplus": _try_prepare(preparer.creditriskplus),
        **({CALIBRATED: _try_prepare(preparer.calibrated)} if parameters.calibrate else {}),
        "creditmetrics_migration": _try_prepare(preparer.migration),
        DEFAULT_MODE: _try_prepare(preparer.default),
        "creditmetrics_independent": _try_prepare(preparer.independent),
        "solvency2": _try_prepare(lambda: preparer.regulatory("solvency2", "solvency_regime")),
    }
    errors = [entry for entry in entries.values() if isinstance(entry, InputError)]
    if len(errors) == len(entries):
        raise InputError(list(dict.fromkeys(problem for error in errors for problem in error.problems)))
    return ComparisonInputs(
        portfolio=portfolio,
        confidence=parameters.confidence,
        entries=entries,
        asymptotic=_try_prepare(preparer.asymptotic),
        matched_deviation=preparer.matched_deviation,
        grouping=group_rows(portfolio.for_grouping(parameters.group_by), parameters.group_by, context),
    )


def _try_prepare(prepared: Callable[[], Prepared[Any]]) -> PreparedOrError:
    """Return the prepared model or its error. An id or a name that refers to nothing fails the whole request."""
    try:
        return prepared()
    except InputError as error:
        if isinstance(error, NotFoundError) or error.problems[0].code == "unknown_assumption":
            raise
        return error
