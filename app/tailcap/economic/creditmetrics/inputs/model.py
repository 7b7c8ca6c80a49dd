"""Validates a portfolio, builds its CreditMetrics model and prepares the requested method.

Each obligor's asset return is loading × its factor + √(1 − loading²) × idiosyncratic noise.
"""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl
from scipy.sparse import csr_array

from tailcap.core.context import Context
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError, truncate_for_message
from tailcap.core.groups import Grouping, group_rows
from tailcap.credit.correlation import CORRELATION
from tailcap.credit.curves import CURVES
from tailcap.credit.transitions import resolve_transitions
from tailcap.economic.creditmetrics.engine.arrays import (
    HIGHEST_LOADING,
    NEGLIGIBLE,
    ExposureArrays,
    ObligorArrays,
    PortfolioArrays,
    SystematicFactors,
    eigen,
    matrix_root,
    nearest_correlation,
    take_entries,
)
from tailcap.economic.creditmetrics.engine.asymptotic import plan_asymptotic
from tailcap.economic.creditmetrics.engine.distributions import (
    asset_thresholds,
    feasible_sd,
    fit_lgd,
    mean_lgd_on_default,
)
from tailcap.economic.creditmetrics.engine.exact import plan_exact
from tailcap.economic.creditmetrics.engine.method import LossMethod, Planner
from tailcap.economic.creditmetrics.engine.simulation import plan_simulation
from tailcap.economic.creditmetrics.inputs.valuation import (
    MigrationAssumptions,
    RowValues,
    drawdown_by_rating,
    read_ead,
    value_default_mode,
    value_migration_mode,
)
from tailcap.economic.creditmetrics.schemas import CorrelationRepair, CreditMetricsParameters, CreditMetricsRun
from tailcap.economic.inputs import Obligors, group_by_obligor, read_lgd_sd, warn_of_defaults
from tailcap.numerics.arrays import Bools, Floats, Ints
from tailcap.numerics.factorise import factorise_sorted, map_text
from tailcap.portfolio.inputs import (
    default_probability,
    defaulted,
    loss_given_default,
    matrix_states,
    require,
    sector_weights,
)
from tailcap.portfolio.irb_correlation import asset_correlation
from tailcap.portfolio.table import Portfolio

METHODS: dict[str, Planner] = {"simulation": plan_simulation, "exact": plan_exact, "asymptotic": plan_asymptotic}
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
    migration: MigrationAssumptions | None = None


@dataclass(frozen=True)
class CreditMetricsModel:
    """A portfolio with its parameters, as inputs by row and as the arrays that the methods read."""

    portfolio: Portfolio
    parameters: CreditMetricsParameters
    rows: RowInputs
    arrays: PortfolioArrays

    @property
    def book(self) -> PortfolioArrays:
        """The former name of `arrays`."""
        return self.arrays

    def to_rows(self, values: Floats, exposures: ExposureArrays, otherwise: float = 0) -> Floats:
        """Return a figure of each exposure in the order of the portfolio's rows, with `otherwise` on defaulted rows."""
        by_row = np.full(len(self.portfolio), otherwise, dtype=np.float64)
        by_row[exposures.row] = values
        return by_row


def build_model(portfolio: Portfolio, parameters: CreditMetricsParameters, context: Context) -> CreditMetricsModel:
    """Validate a portfolio, derive what is missing, and build the obligors, exposures and factors of its model."""
    diagnostics = context.diagnostics
    factors = resolve_factors(parameters, context)
    rows = (_read_migration_mode if parameters.mode == "migration" else _read_default_mode)(
        portfolio, parameters, context
    )
    lgd_sd = read_lgd_sd(portfolio, parameters, context, rows.lgd, rows.performing)
    warn_of_defaults(portfolio, rows.performing, diagnostics)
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
    dof, probability = parameters.copula.degrees_of_freedom, rows.probability[owners.first]
    obligors = ObligorArrays(
        row=owners.first,
        initial_state=rows.initial_state[owners.first],
        probability=probability,
        threshold=asset_thresholds(probability, dof),
        loading=np.clip(loading, -HIGHEST_LOADING, HIGHEST_LOADING),
        weights=weights,
    )
    arrays = PortfolioArrays(
        obligors, _build_exposures(rows, lgd_sd, owners, diagnostics), factors, dof, parameters.lgd_correlation
    )
    return CreditMetricsModel(portfolio, parameters, rows, _apply_downturn_lgd(_sort_canonically(arrays, portfolio)))


def rebuild_model(run: CreditMetricsRun, context: Context) -> CreditMetricsModel:
    """Rebuild a run's model, with the assumptions that the run had."""
    portfolio = Portfolio.from_run(run)
    return build_model(portfolio, run.parameters, context.nested(portfolio.ids, repeating=run))


def horizon_pd(pd: Floats, horizon: float) -> Floats:
    """Convert a one-year PD to the horizon, at a constant hazard."""
    return pd if horizon == 1 else -np.expm1(horizon * np.log1p(-np.minimum(pd, 1 - 1e-16)))


def _read_default_mode(portfolio: Portfolio, parameters: CreditMetricsParameters, context: Context) -> RowInputs:
    if set(parameters.drawdown or {}) - {"D"}:
        message = "Default mode has no downgrades, so only the entry D counts."
        raise InputError.of("invalid_parameter", message, parameter="drawdown", remedy="Leave the others out.")
    ead = read_ead(portfolio, (parameters.drawdown or {}).get("D", np.nan), context.diagnostics)
    pd, lgd = default_probability(portfolio, parameters, context), loss_given_default(portfolio, parameters, context)
    context.diagnostics.raise_errors()
    values, performing, by_horizon = value_default_mode(portfolio, ead, lgd), pd < 1, horizon_pd(pd, parameters.horizon)
    probability = np.column_stack([by_horizon, 1 - by_horizon])
    initial_state, lost = np.ones(len(portfolio), dtype=np.int64), np.where(performing, 0, values.loss[:, 0])
    return RowInputs(performing, ead, lgd, pd, initial_state, probability, values, lost, ("D", "performing"))


def _read_migration_mode(portfolio: Portfolio, parameters: CreditMetricsParameters, context: Context) -> RowInputs:
    diagnostics = context.diagnostics
    if portfolio.own_grades and parameters.transition_matrix is None:
        message = "The portfolio has a lender's own grades, and the preset matrix is for agencies' ratings."
        remedy = "Give a transition matrix of those grades."
        raise InputError.of("wrong_scale", message, parameter="transition_matrix", remedy=remedy)
    if parameters.rating_scale or portfolio.rating_scale:
        diagnostics.warn(
            "rating_scale_unused", "In migration mode the transition matrix gives the PD, not the rating scale."
        )
    transitions = resolve_transitions(parameters.transition_matrix, context)
    drawdown, last = drawdown_by_rating(parameters.drawdown, transitions), len(transitions.ratings) - 1
    migration = MigrationAssumptions(
        transitions, context.resolve(CURVES, parameters.curves), parameters.horizon, drawdown
    )
    ead = read_ead(portfolio, drawdown[-1], diagnostics)
    lgd = loss_given_default(portfolio, parameters, context)
    not_defaulted = ~defaulted(portfolio)
    position = matrix_states(transitions, portfolio, diagnostics, not_defaulted)
    performing = not_defaulted & (position < last)
    position = np.where(performing & (position >= 0), position, 0)
    message = "In migration mode the transition matrix gives the PD, so pd is not used."
    diagnostics.warn("pd_unused", message, performing & portfolio.given("pd"))
    values = value_migration_mode(portfolio, ead, lgd, position, performing, migration, diagnostics)
    pd = np.where(performing, yearly_pd(migration)[position], 1)
    probability = transitions.over(parameters.horizon, diagnostics)[:, ::-1][position]
    lost = np.where(performing, 0, value_default_mode(portfolio, ead, lgd).loss[:, 0])
    return RowInputs(
        performing, ead, lgd, pd, last - position, probability, values, lost, transitions.ratings[::-1], migration
    )


def yearly_pd(migration: MigrationAssumptions) -> Floats:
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
    exposures, has_obligor_ids = arrays.exposures, portfolio.given("obligor_id").any()
    if portfolio.numbered:
        figures = exposures.lgd_sd, exposures.lgd, exposures.loss_per_lgd, *exposures.loss.T
        order = np.lexsort((*figures, exposures.owner if has_obligor_ids else arrays.obligors.cells[exposures.owner]))
    elif has_obligor_ids:
        order = np.lexsort((factorise_sorted(portfolio.ids.gather(pl.Series(exposures.row)))[0], exposures.owner))
    else:
        order = np.argsort(exposures.owner)
    exposures = replace(take_entries(exposures, order), key=np.arange(order.size))
    if has_obligor_ids or not portfolio.numbered:
        return replace(arrays, exposures=exposures)
    return replace(
        arrays,
        obligors=take_entries(arrays.obligors, exposures.owner),
        exposures=replace(exposures, owner=exposures.key),
    )


def _apply_downturn_lgd(arrays: PortfolioArrays) -> PortfolioArrays:
    """Raise the mean LGD on default where LGD follows the factor, since defaults then meet a worse LGD."""
    if arrays.lgd_correlation == 0:
        return arrays
    exposures, at = arrays.exposures, np.flatnonzero(arrays.exposures.lgd_sd)
    lgds, owner = fit_lgd(exposures.lgd[at], exposures.lgd_sd[at], arrays.lgd_correlation), exposures.owner[at]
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
        context.diagnostics.error(
            "invalid_parameter", "No row's LGD is random.", parameter="lgd_correlation", remedy=remedy
        )
    return CreditMetricsInputs(model, groups, METHODS[parameters.method](model.arrays, parameters, context))


def cost(inputs: CreditMetricsInputs) -> float:
    """Estimate the seconds that `compute` takes on one core."""
    return inputs.method.cost + _SECONDS_PER_ROW * len(inputs.model.portfolio)


def resolve_factors(parameters: CreditMetricsParameters, context: Context) -> SystematicFactors:
    """Resolve and validate the request's `correlation`, and repair it if the request allows that."""
    given = context.resolve(CORRELATION, parameters.correlation)
    matrix = np.array(given.matrix or [[1.0]])
    matrix = (matrix + matrix.T) / 2
    np.fill_diagonal(matrix, 1)
    (values, vectors), repair = eigen(matrix), None
    if values[0] < -NEGLIGIBLE * len(matrix):
        matrix, repair = _repair_matrix(matrix, float(values[0]), parameters.repair_correlation, context.diagnostics)
        values, vectors = eigen(matrix)
    if given.obligors is None:
        return SystematicFactors(given, matrix, matrix_root(values, vectors), None, repair)
    # The smallest eigenvalue is the most variance that can be every obligor's own noise.
    own = max(float(values[0]), 0)
    if own > 1 - 1e-9:
        return SystematicFactors(given, matrix, matrix_root(values, vectors), 0, repair)
    shared = (matrix - own * np.eye(len(matrix))) / (1 - own)
    return SystematicFactors(
        given, shared, matrix_root((values - own) / (1 - own), vectors), float(np.sqrt(1 - own)), repair
    )


def _repair_matrix(
    matrix: Floats, smallest: float, allowed: bool, diagnostics: Diagnostics
) -> tuple[Floats, CorrelationRepair]:
    if not allowed:
        raise InputError.of(
            "not_positive_semi_definite",
            f"The matrix is not positive semi-definite: its smallest eigenvalue is {smallest:.3g}.",
            parameter="correlation.matrix",
            remedy="Correct it, or set repair_correlation to use the nearest matrix that is.",
        )
    nearest = nearest_correlation(matrix)
    largest, distance = float(np.abs(nearest - matrix).max()), float(np.sqrt(((nearest - matrix) ** 2).sum()))
    message = f"The correlation matrix is not positive semi-definite. Its repair moves an entry by up to {largest:.3g}."
    diagnostics.warn("correlation_repaired", message)
    return nearest, CorrelationRepair(smallest_eigenvalue=smallest, largest_change=largest, distance=distance)


def read_factor_weights(
    portfolio: Portfolio, factors: SystematicFactors, needed: Bools, diagnostics: Diagnostics
) -> csr_array:
    """Return each row's weights on the factors, scaled so that the weighted sum has unit variance."""
    if factors.given.obligors:
        ids = portfolio.obligor_ids()
        positions = map_text(ids, {name: at for at, name in enumerate(factors.names)}.get)
        message = "This obligor is not in the correlation matrix."
        diagnostics.error("unknown_obligor", message, needed & np.isnan(positions), column="obligor_id", values=ids)
        return _one_hot_weights(np.nan_to_num(positions), len(factors.names))
    has_sector = portfolio.given("sector") | portfolio.given("sector_weights")
    if not factors.names:
        message = "The correlation has one factor for all, so sectors are not used. Give it a matrix of sectors."
        diagnostics.warn("sectors_unused", message, needed & has_sector)
    if not factors.names or (len(factors.names) == 1 and not has_sector.any()):
        return _one_hot_weights(np.zeros(len(portfolio)), 1)
    remedy = "The correlation is by sector. Give sector or sector_weights."
    require(portfolio, diagnostics, "sector", needed & ~has_sector, remedy)
    weights, unknown = _align_weights(portfolio, factors, needed, diagnostics)
    variance = factors.variance(weights)
    message = "These weights are all 0, or cancel, so they give the obligor no factor."
    empty = variance <= NEGLIGIBLE * weights.power(2).sum(axis=1)
    remedy = "For an obligor that is independent of the others, give a sector and a loading of 0."
    invalid = needed & has_sector & ~unknown & empty
    diagnostics.error("invalid_value", message, invalid, column="sector_weights", remedy=remedy)
    weights.data /= np.repeat(np.sqrt(np.where(empty, 1, variance)), np.diff(weights.indptr))
    return weights


def _one_hot_weights(positions: Floats, factors: int) -> csr_array:
    entries = np.ones(positions.size), positions.astype(np.int64), np.arange(positions.size + 1)
    return csr_array(entries, shape=(positions.size, factors))


def _align_weights(
    portfolio: Portfolio, factors: SystematicFactors, needed: Bools, diagnostics: Diagnostics
) -> tuple[csr_array, Bools]:
    """Return the rows' weights in the order of the model's sectors, and the rows that have an unknown sector."""
    sectors, given = sector_weights(portfolio)
    position = {name: at for at, name in enumerate(factors.names)}
    positions = np.array([position.get(name, -1) for name in sectors], dtype=np.int64)[given.indices]
    rows = np.repeat(np.arange(len(portfolio)), np.diff(given.indptr))
    unknown = np.full(len(portfolio), -1)
    unknown[rows[positions < 0]] = given.indices[positions < 0]
    if (unknown >= 0).any():
        diagnostics.error(
            "unknown_sector",
            "This sector is not in the correlation matrix.",
            needed & (unknown >= 0),
            column="sector",
            values=np.array(sectors, dtype=object)[unknown],
            remedy=f"Its sectors are: {truncate_for_message(', '.join(factors.names))}.",
        )
    known = positions >= 0
    sizes = given.data[known] * np.array(factors.given.volatilities or [1.0] * len(position))[positions[known]]
    return csr_array((sizes, (rows[known], positions[known])), shape=(len(portfolio), len(position))), unknown >= 0


def read_loadings(
    portfolio: Portfolio,
    factors: SystematicFactors,
    obligors: Obligors,
    weights: csr_array,
    pd: Floats,
    diagnostics: Diagnostics,
) -> Floats:
    """Return each obligor's `loading`, or else the one that the correlation gives.

    `weights` has a row for each obligor, and `pd` is the one-year PD of each row of the portfolio.
    """
    if factors.obligor_loading is not None:
        message = "The matrix of obligors gives their correlations, so loading is not used."
        diagnostics.warn("loading_unused", message, obligors.performing & portfolio.given("loading"))
        return np.full(len(obligors), factors.obligor_loading)
    given = obligors.common_value(portfolio.numbers("loading"), "loading", diagnostics)
    if not np.isnan(given).any():
        return given
    if factors.given.loading != "irb":
        return np.where(np.isnan(given), stated_loading(factors, weights), given)
    missing = obligors.performing & ~portfolio.given("loading")
    diagnostics.warn("loading_derived", "loading is missing, and is the root of the IRB correlation.", missing)
    by_row, highest = np.sqrt(asset_correlation(portfolio, pd))[obligors.performing], np.zeros(len(obligors))
    np.maximum.at(highest, obligors.index, by_row)
    missing[obligors.performing] &= by_row < highest[obligors.index]
    message = "This obligor's rows have different IRB correlations, and all take the highest."
    diagnostics.warn("loading_raised", message, missing)
    return np.where(np.isnan(given), highest, given)


def stated_loading(factors: SystematicFactors, weights: csr_array | Floats) -> Floats:
    """Return the correlation's loading for each row of `weights`. Loadings by sector are averaged by the weights."""
    stated = factors.given.loading
    if not isinstance(stated, dict):
        return np.full(weights.shape[0], float(stated))
    sizes: csr_array | Floats = abs(weights) if isinstance(weights, csr_array) else np.abs(weights)
    mean: Floats = sizes @ np.array([stated[name] for name in factors.names]) / np.maximum(sizes.sum(axis=1), 1e-300)
    return mean
