"""Validates a portfolio, builds its CreditMetrics model and prepares the requested method."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from tailcap.core.context import Context
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError
from tailcap.core.groups import Grouping, group_rows
from tailcap.credit.curves import CURVES
from tailcap.credit.transitions import resolve_transitions
from tailcap.economic.connected_groups import ConnectedGroups, connect_obligors
from tailcap.economic.creditmetrics.engine.arrays import HIGHEST_LOADING, ExposureArrays, ObligorArrays, PortfolioArrays
from tailcap.economic.creditmetrics.engine.asymptotic import plan_asymptotic
from tailcap.economic.creditmetrics.engine.auto import plan_auto
from tailcap.economic.creditmetrics.engine.conditional import plan_conditional
from tailcap.economic.creditmetrics.engine.distributions import asset_thresholds, feasible_sd, mean_lgd_on_default
from tailcap.economic.creditmetrics.engine.exact import plan_exact
from tailcap.economic.creditmetrics.engine.method import LossMethod
from tailcap.economic.creditmetrics.engine.simulation import plan_simulation
from tailcap.economic.creditmetrics.inputs import valuation
from tailcap.economic.creditmetrics.inputs.factors import read_factor_weights, read_loadings, resolve_factors
from tailcap.economic.creditmetrics.inputs.valuation import Revaluation, RowValues
from tailcap.economic.creditmetrics.schemas import CreditMetricsParameters, CreditMetricsRun
from tailcap.economic.inputs import Obligors, group_by_obligor, read_lgd_sd, warn_of_defaults
from tailcap.economic.parts import ExposureParts, split_into_parts
from tailcap.numerics.arrays import Bools, Floats, Ints
from tailcap.numerics.factorise import factorise_sorted, find_examples, map_text
from tailcap.portfolio.default_risk import find_nearest_grades
from tailcap.portfolio.inputs import default_probability, defaulted, loss_given_default, matrix_states, remaining_term
from tailcap.portfolio.protection import apply_recognised_protections, read_recognised_protection
from tailcap.portfolio.table import Portfolio

Planner = Callable[[PortfolioArrays, CreditMetricsParameters, Context], LossMethod]
METHODS: dict[str, Planner] = {
    "simulation": plan_simulation,
    "conditional": plan_conditional,
    "exact": plan_exact,
    "asymptotic": plan_asymptotic,
    "auto": plan_auto,
}
_SECONDS_PER_ROW = 3e-6


@dataclass(frozen=True)
class RowInputs:
    """The model's inputs, with one entry for each row of the portfolio."""

    performing: Bools
    """The rows that are not in default."""
    ead: Floats
    lgd: Floats
    pd: Floats
    """The one-year PD."""
    initial_state: Ints
    probability: Floats
    """The probability of each state at the horizon: rows × states, from default up."""
    values: RowValues
    defaulted_loss: Floats
    states: tuple[str, ...]
    migration: Revaluation | None = None
    own_pd: Floats | None = None
    """The obligor's own PD, if `pd` is its group's."""


@dataclass(frozen=True)
class CreditMetricsModel:
    """A portfolio with its parameters, as inputs by row and as the arrays that the methods read.

    Its rows are the parts of the portfolio's exposures, which are the exposures themselves unless they are protected.
    """

    parts: ExposureParts
    parameters: CreditMetricsParameters
    rows: RowInputs
    arrays: PortfolioArrays

    @property
    def portfolio(self) -> Portfolio:
        """The portfolio of parts."""
        return self.parts.portfolio

    def to_rows(self, values: Floats, exposures: ExposureArrays, otherwise: float = 0) -> Floats:
        """Return a figure of each exposure in the order of the portfolio's rows, with `otherwise` on defaulted rows."""
        by_row = np.full(len(self.portfolio), otherwise, dtype=np.float64)
        by_row[exposures.row] = values
        return by_row


def build_model(whole: Portfolio, parameters: CreditMetricsParameters, context: Context) -> CreditMetricsModel:
    """Validate a portfolio, derive what is missing, and build the obligors, exposures and factors of its model."""
    factors = resolve_factors(parameters, context)
    parts, rows = _read_parts(whole, parameters, context)
    portfolio, context = parts.portfolio, parts.context(context)
    diagnostics = context.diagnostics
    lgd_sd = read_lgd_sd(portfolio, parameters, context, rows.lgd, rows.performing)
    warn_of_defaults(rows.performing, diagnostics)
    by_row = read_factor_weights(portfolio, factors, rows.performing, diagnostics)
    diagnostics.raise_errors()
    owners = group_by_obligor(portfolio, rows.performing)
    if parameters.mode == "migration":
        owners.common_value(rows.initial_state, "rating", diagnostics)
    else:
        owners.common_value(rows.pd, "pd", diagnostics)
    weights = owners.common_weights(by_row, diagnostics)
    loading = read_loadings(portfolio, factors, owners, weights, rows.pd, diagnostics)
    diagnostics.raise_errors()
    if parameters.group_default and (groups := connect_obligors(portfolio, owners, rows.values.loss[:, 0], context)):
        owners, weights, loading = groups.names, groups.share_weights(weights, diagnostics), loading[groups.largest]
        rows = _share_default_risk(portfolio, rows, groups, parameters, context)
    dof, probability = parameters.copula.degrees_of_freedom, rows.probability.take(owners.first, axis=0)
    state = rows.initial_state[owners.first]
    if rows.migration is None:
        threshold = asset_thresholds(probability, dof)
    else:
        by_state = np.zeros((len(rows.states), len(rows.states)))
        by_state[state] = probability
        threshold = asset_thresholds(by_state, dof).take(state, axis=0)
    obligors = ObligorArrays(
        row=owners.first,
        initial_state=state,
        probability=probability,
        threshold=threshold,
        loading=np.clip(loading, -HIGHEST_LOADING, HIGHEST_LOADING),
        weights=weights,
    )
    exposures = _build_exposures(rows, lgd_sd, owners, diagnostics)
    arrays = PortfolioArrays(obligors, exposures, factors, dof, parameters.lgd_correlation)
    return CreditMetricsModel(parts, parameters, rows, _apply_downturn_lgd(_sort_canonically(arrays, portfolio)))


def _share_default_risk(
    portfolio: Portfolio,
    rows: RowInputs,
    groups: ConnectedGroups,
    parameters: CreditMetricsParameters,
    context: Context,
) -> RowInputs:
    """Give each row its group's PD, or in migration mode the rating of its group's largest member."""
    if rows.migration is None:
        pd = groups.share_pd(rows.pd, context.diagnostics)
        return replace(rows, pd=pd, probability=_default_probabilities(pd, parameters.horizon), own_pd=rows.pd)
    leading = groups.leading_rows
    message = "The row takes the rating of its group's largest member, so its own is not used."
    differs = rows.initial_state != rows.initial_state[leading]
    context.diagnostics.warn("group_rating_used", message, differs, severity="high")
    rerated = portfolio.with_columns({"rating": portfolio.text("rating").gather(leading)})
    return replace(_read_migration_mode(rerated, parameters, context.nested(portfolio.ids)), own_pd=rows.pd)


def rebuild_model(run: CreditMetricsRun, context: Context) -> CreditMetricsModel:
    """Rebuild a run's model, with the assumptions that the run had."""
    portfolio = Portfolio.from_run(run)
    return build_model(portfolio, run.parameters, context.nested(portfolio.ids, repeating=run))


def horizon_pd(pd: Floats, horizon: float) -> Floats:
    """Convert a one-year PD to the horizon, at a constant hazard.

    It differs from `term_structures.cumulative_pd` in its last digits only. Those decide the obligors' hashes, and with
    them the order of the random draws, so a change needs a new SAMPLER_VERSION.
    """
    return pd if horizon == 1 else -np.expm1(horizon * np.log1p(-np.minimum(pd, 1 - 1e-16)))


def _read_parts(
    portfolio: Portfolio, parameters: CreditMetricsParameters, context: Context
) -> tuple[ExposureParts, RowInputs]:
    """Validate and value the rows. If some are split by their protection, value the parts in their place."""
    read_rows = _read_migration_mode if parameters.mode == "migration" else _read_default_mode
    rows, ratings, every = read_rows(portfolio, parameters, context), None, ~portfolio.nowhere()
    if parameters.drawdown and valuation.has_drawdown(portfolio, on_downgrade=rows.migration is not None):
        context.mark_used("drawdown")
    graded = portfolio = apply_recognised_protections(portfolio, parameters, context, rows.values.lgd_base)
    if rows.migration is not None and parameters.recognise_protection and portfolio.has("guarantee_amount"):
        ratings, pd = _grade_guarantors(portfolio, rows.migration, context.diagnostics)
        graded = portfolio.with_columns({"guarantor_pd": pd, "guarantor_rating": ratings.clear(len(portfolio))})
    protection = read_recognised_protection(graded, parameters, context, rows=every, pd=rows.pd, lgd=rows.lgd)
    figures = {"claim": rows.values.lgd_base, "pd": rows.pd, "lgd": rows.lgd}
    parts = split_into_parts(
        portfolio, protection, context.diagnostics, horizon=parameters.horizon, guarantor_ratings=ratings, **figures
    )
    if protection is not None and rows.migration is not None:
        ends = np.where(protection.relief > 0, protection.guaranteed_for, np.inf)
        term = remaining_term(portfolio, Diagnostics(), np.isfinite(ends))
        message = "The guarantee ends before the exposure, but its part is valued as the guarantor's until maturity."
        context.diagnostics.warn("guarantee_ends_early", message, (ends > 0) & (ends < term), severity="high")
    if parts.is_split:
        context.diagnostics.raise_errors()
        with_given_pds = parameters.model_copy(update={"scorecard": None})
        rows = read_rows(parts.portfolio, with_given_pds, parts.context(context.nested(portfolio.ids)))
    return parts, rows


def _grade_guarantors(
    portfolio: Portfolio, migration: Revaluation, diagnostics: Diagnostics
) -> tuple[pl.Series, Floats]:
    """Return each guarantor's grade in the matrix, from its rating or else its PD, and the PD of that grade."""
    transitions, given = migration.transitions, portfolio.numbers("guarantor_pd")
    grades, pds = np.full(len(portfolio), np.nan), yearly_pd(migration)
    if not portfolio.own_grades:
        grades = map_text(portfolio.text("guarantor_rating"), transitions.find_position)
    by_pd = np.isnan(grades) & ~np.isnan(given)
    grades = np.where(by_pd, find_nearest_grades(pds, np.nan_to_num(given)), grades)
    message = "The guarantor has no rating in the transition matrix, and migrates as the grade with the nearest PD."
    diagnostics.warn("grade_from_pd", message, by_pd)
    message = "In migration mode the transition matrix gives the PD, so guarantor_pd is not used."
    diagnostics.warn("pd_unused", message, ~by_pd & ~np.isnan(given), severity="high")
    at = np.nan_to_num(grades, nan=pds.size).astype(np.int64)
    return pl.Series([*transitions.ratings, None]).gather(at), np.append(pds, np.nan)[at]


def _read_default_mode(portfolio: Portfolio, parameters: CreditMetricsParameters, context: Context) -> RowInputs:
    if set(parameters.drawdown or {}) - {"D"}:
        message = "Default mode has no downgrades, so only the entry D counts."
        raise InputError.of("invalid_parameter", message, parameter="drawdown", remedy="Leave the others out.")
    ead = valuation.read_ead(portfolio, (parameters.drawdown or {}).get("D", np.nan), context.diagnostics)
    pd, lgd = default_probability(portfolio, parameters, context), loss_given_default(portfolio, parameters, context)
    context.diagnostics.raise_errors()
    values, performing = valuation.value_default_mode(portfolio, ead, lgd), pd < 1
    probability = _default_probabilities(pd, parameters.horizon)
    initial_state, lost = np.ones(len(portfolio), dtype=np.int64), np.where(performing, 0, values.loss[:, 0])
    return RowInputs(performing, ead, lgd, pd, initial_state, probability, values, lost, ("D", "performing"))


def _default_probabilities(pd: Floats, horizon: float) -> Floats:
    by_horizon = horizon_pd(pd, horizon)
    return np.column_stack([by_horizon, 1 - by_horizon])


def _read_migration_mode(portfolio: Portfolio, parameters: CreditMetricsParameters, context: Context) -> RowInputs:
    diagnostics = context.diagnostics
    if portfolio.own_grades and parameters.transition_matrix is None:
        message = "The portfolio has a lender's own grades, and the preset matrix is for agencies' ratings."
        remedy = "Give a transition matrix of those grades."
        raise InputError.of("wrong_scale", message, parameter="transition_matrix", remedy=remedy)
    if parameters.rating_scale or portfolio.rating_scale:
        message = "In migration mode the transition matrix gives the PD, not the rating scale."
        diagnostics.warn("rating_scale_unused", message, severity="high")
    transitions = resolve_transitions(parameters.transition_matrix, context)
    drawdown, last = valuation.drawdown_by_rating(parameters.drawdown, transitions), len(transitions.ratings) - 1
    migration = Revaluation(transitions, context.resolve(CURVES, parameters.curves), parameters.horizon, drawdown)
    ead = valuation.read_ead(portfolio, drawdown[-1], diagnostics)
    lgd = loss_given_default(portfolio, parameters, context)
    not_defaulted = ~defaulted(portfolio)
    position = matrix_states(transitions, portfolio, diagnostics, not_defaulted)
    performing = not_defaulted & (position < last)
    position = np.where(performing & (position >= 0), position, 0)
    message = "In migration mode the transition matrix gives the PD, so pd is not used."
    diagnostics.warn("pd_unused", message, performing & portfolio.given("pd"), severity="high")
    values = valuation.value_migration_mode(portfolio, ead, lgd, position, performing, migration, diagnostics)
    pd = np.where(performing, yearly_pd(migration)[position], 1)
    probability = transitions.over(parameters.horizon, diagnostics)[:, ::-1][position]
    lost = np.where(performing, 0, valuation.value_default_mode(portfolio, ead, lgd).loss[:, 0])
    states = transitions.ratings[::-1]
    return RowInputs(performing, ead, lgd, pd, last - position, probability, values, lost, states, migration)


def yearly_pd(migration: Revaluation) -> Floats:
    """Return each rating's one-year PD. A matrix for more than a year is taken to have a constant hazard."""
    transitions = migration.transitions
    periods = max(round(1 / transitions.horizon), 1)
    return horizon_pd(np.linalg.matrix_power(transitions.matrix, periods)[:, -1], 1 / (periods * transitions.horizon))


def _build_exposures(rows: RowInputs, lgd_sd: Floats, owners: Obligors, diagnostics: Diagnostics) -> ExposureArrays:
    values, at = rows.values, np.flatnonzero(rows.performing)
    if lgd_sd.any():
        wanted = np.where(values.loss_per_lgd > 0, np.minimum(lgd_sd * values.lgd_base, values.loss_per_lgd), 0)
        wanted /= np.maximum(values.loss_per_lgd, 1e-300)
        lgd_sd = feasible_sd(values.lgd, wanted)
        message = "lgd_sd is lowered to the most that a loss between nothing and the whole value can have."
        diagnostics.warn("lgd_sd_capped", message, rows.performing & (lgd_sd < 0.999 * wanted - 1e-6))
    lgd = values.lgd[at]
    return ExposureArrays(at, owners.index, at, values.loss[at], values.loss_per_lgd[at], lgd, lgd_sd[at], lgd)


def _sort_canonically(arrays: PortfolioArrays, portfolio: Portfolio) -> PortfolioArrays:
    """Sort by id, or by the figures where ids are only row numbers, so that row order has no effect."""
    exposures = arrays.exposures
    has_obligor_ids = portfolio.given("obligor_id").any() or len(arrays.obligors) < len(exposures)
    if portfolio.numbered:
        figures = exposures.lgd_sd, exposures.lgd, exposures.loss_per_lgd, *exposures.loss.T
        order = np.lexsort((*figures, exposures.owner if has_obligor_ids else arrays.obligors.cells[exposures.owner]))
    elif has_obligor_ids:
        order = np.lexsort((factorise_sorted(portfolio.ids.gather(pl.Series(exposures.row)))[0], exposures.owner))
    else:
        order = find_examples(exposures.owner)  # each obligor has one row
    exposures = replace(exposures.take(order), key=np.arange(order.size))
    if has_obligor_ids or not portfolio.numbered:
        return replace(arrays, exposures=exposures)
    obligors = arrays.obligors.take(exposures.owner)
    return replace(arrays, obligors=obligors, exposures=replace(exposures, owner=exposures.key))


def _apply_downturn_lgd(arrays: PortfolioArrays) -> PortfolioArrays:
    """Raise the mean LGD on default where LGD follows the factor, since defaults then meet a worse LGD."""
    if arrays.lgd_correlation == 0:
        return arrays
    at, lgds = arrays.fit_random_lgds()
    exposures, owner = arrays.exposures, arrays.exposures.owner[at]
    lgd, loss = exposures.lgd.copy(), exposures.loss.copy()
    lgd[at] = mean_lgd_on_default(lgds, arrays.obligors.threshold[owner, 0], arrays.obligors.loading[owner], arrays.dof)
    loss[:, 0] += exposures.loss_per_lgd * (lgd - exposures.lgd)
    return replace(arrays, exposures=replace(exposures, loss=loss, lgd_on_default=lgd))


@dataclass(frozen=True)
class CreditMetricsInputs:
    """A validated request, with its method prepared."""

    model: CreditMetricsModel
    groups: Grouping | None
    method: LossMethod


def prepare(portfolio: Portfolio, parameters: CreditMetricsParameters, context: Context) -> CreditMetricsInputs:
    """Validate the portfolio, build its model and prepare the requested method."""
    groups = group_rows(portfolio.for_grouping(parameters.group_by), parameters.group_by, context)
    model = build_model(portfolio, parameters, context)
    if parameters.lgd_correlation and not model.arrays.exposures.lgd_sd.any():
        remedy = 'Give lgd_sd, or set stochastic_lgd to "seniority".'
        message = "No row's LGD is random."
        context.diagnostics.error("invalid_parameter", message, parameter="lgd_correlation", remedy=remedy)
    return CreditMetricsInputs(
        model, model.parts.grouping(groups), METHODS[parameters.method](model.arrays, parameters, context)
    )


def cost(inputs: CreditMetricsInputs) -> float:
    """Estimate the seconds that `compute` takes on one core."""
    return inputs.method.cost + _SECONDS_PER_ROW * len(inputs.model.portfolio)
