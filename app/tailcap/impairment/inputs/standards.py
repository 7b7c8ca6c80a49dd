"""Validates an impairment request, and derives the inputs of IFRS 9 or IAS 39."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from tailcap.core.context import Context
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.groups import Grouping, group_rows
from tailcap.impairment.engine import BASE_SCENARIO, LossProjection
from tailcap.impairment.inputs.classification import (
    STANDARD,
    SUBSTANDARD,
    WATCH,
    Classification,
    assign_categories,
    assign_stages,
    counted_as_defaulted,
)
from tailcap.impairment.inputs.contracts import RecoveryCashFlows, amount_owed, read_contracts, read_loss_rate
from tailcap.impairment.schemas import CategoryCoefficients, ImpairmentParameters
from tailcap.numerics.arrays import Bools, Floats, Ints
from tailcap.portfolio.columns.impairment import LOAN_CATEGORIES
from tailcap.portfolio.default_risk import read_default_risk
from tailcap.portfolio.irb_correlation import asset_correlation
from tailcap.portfolio.table import Portfolio

_SECONDS_PER_ROW = 3e-7


@dataclass(frozen=True, kw_only=True, eq=False)
class Ifrs9Inputs:
    """The inputs of IFRS 9, which provides for twelve months' expected loss in stage 1 and the lifetime's after it."""

    ids: pl.Series
    stages: Classification
    ead: Floats
    pd: Floats
    lgd: Floats
    """In stage 3, the share of `ead` that is expected to be lost."""
    projection: LossProjection
    by_scenario: bool
    grouping: Grouping | None

    @property
    def classes(self) -> dict[str, pl.Series]:
        """The derived column that `group_by` can use."""
        return {"stage": pl.Series(self.stages.level)}


def _prepare_ifrs9(portfolio: Portfolio, parameters: ImpairmentParameters, context: Context) -> Ifrs9Inputs:
    diagnostics = context.diagnostics
    ead = amount_owed(portfolio, diagnostics)
    risk, pd = read_default_risk(portfolio, parameters, context, ~counted_as_defaulted(portfolio, parameters))
    classes = assign_stages(portfolio, parameters, pd, context)
    impaired = classes.level == 3
    flows = RecoveryCashFlows(portfolio, parameters, context, impaired)
    lgd = read_loss_rate(portfolio, parameters, context, in_default=impaired, needed=~flows.assessed)
    diagnostics.raise_errors()
    undrawn = portfolio.numbers("ccf", 0) * portfolio.numbers("undrawn", 0)
    commitment = np.where(portfolio.given("ead"), 0, undrawn)
    drawn = ead - commitment
    contracts = read_contracts(
        portfolio,
        parameters,
        drawn,
        diagnostics,
        projected=~impaired,
        lifetime=classes.level == 2,
        discounted=flows.assessed,
    )
    if flows.assessed.any():
        owed = np.where(portfolio.given("carrying_amount"), portfolio.numbers("carrying_amount") + commitment, ead)
        shortfall = np.clip(owed - flows.present_values(contracts.effective_rate), 0, owed)
        ead = np.where(flows.assessed, owed, ead)
        lgd = np.divide(shortfall, owed, out=lgd, where=flows.assessed & (owed > 0))
    projection = LossProjection(
        rows=np.flatnonzero(~impaired),
        contracts=contracts,
        risk=risk,
        drawn=drawn,
        commitment=commitment,
        prepayment_rate=portfolio.numbers("prepayment_rate", 0),
        horizon=1,
        scenarios=parameters.scenarios or (BASE_SCENARIO,),
        correlation=_read_correlation(portfolio, parameters, pd, diagnostics, ~impaired),
    )
    staged = portfolio.with_columns({"stage": pl.Series(classes.level)})
    return Ifrs9Inputs(
        ids=portfolio.ids,
        stages=classes,
        ead=ead,
        pd=pd,
        lgd=lgd,
        projection=projection,
        by_scenario=parameters.scenarios is not None,
        grouping=group_rows(staged.for_grouping(parameters.group_by), parameters.group_by, context),
    )


def _read_correlation(
    portfolio: Portfolio, parameters: ImpairmentParameters, pd: Floats, diagnostics: Diagnostics, needed: Bools
) -> Floats | None:
    if not any(scenario.factor for scenario in parameters.scenarios or ()):
        return None
    loading = portfolio.numbers("loading")
    message = "A scenario's factor needs a loading from 0 to below 1."
    invalid = needed & ((loading < 0) | (loading == 1))
    diagnostics.error("out_of_range", message, invalid, column="loading", values=loading)
    if parameters.asset_correlation is not None:
        return np.nan_to_num(loading**2, nan=parameters.asset_correlation)
    absent = np.isnan(loading)
    diagnostics.warn("correlation_derived", "loading is missing, and comes from the IRB correlation.", needed & absent)
    return np.where(absent, asset_correlation(portfolio, pd), loading**2)


@dataclass(frozen=True, kw_only=True, eq=False)
class Ias39Inputs:
    """The inputs of IAS 39, which provides for incurred losses: individually given evidence, otherwise collectively."""

    ids: pl.Series
    categories: Classification
    carrying_amount: Floats
    pd: Floats
    lgd: Floats
    stated_value: Floats
    """The value from expected cash flows or a coefficient. It is NaN where PD and LGD give the value."""
    individual: Bools
    projection: LossProjection
    grouping: Grouping | None

    @property
    def classes(self) -> dict[str, pl.Series]:
        """The derived column that `group_by` can use."""
        return {"loan_category": enum_column(LOAN_CATEGORIES, self.categories.level)}


def _prepare_ias39(portfolio: Portfolio, parameters: ImpairmentParameters, context: Context) -> Ias39Inputs:
    diagnostics = context.diagnostics
    drawn = _read_drawn(portfolio, diagnostics)
    carrying = np.where(portfolio.given("carrying_amount"), portfolio.numbers("carrying_amount"), drawn)
    classes = assign_categories(portfolio, diagnostics)
    impaired, in_default = classes.level > STANDARD, classes.level >= SUBSTANDARD
    by_coefficient = impaired & (parameters.coefficients is not None)
    flows = RecoveryCashFlows(portfolio, parameters, context, impaired & ~by_coefficient)
    period = _identification_period(parameters, diagnostics, ~impaired)
    modelled = ~flows.assessed & ~by_coefficient & (impaired | (period > 0))
    risk, pd = read_default_risk(portfolio, parameters, context, modelled & ~in_default)
    lgd = read_loss_rate(portfolio, parameters, context, in_default=in_default, needed=modelled)
    diagnostics.raise_errors()
    lifetime = modelled & (classes.level == WATCH)
    contracts = read_contracts(
        portfolio, parameters, drawn, diagnostics, projected=modelled, lifetime=lifetime, discounted=flows.assessed
    )
    stated = np.where(
        flows.assessed, flows.present_values(contracts.effective_rate), np.where(modelled, np.nan, carrying)
    )
    if parameters.coefficients is not None:
        stated -= _provision_by_coefficients(portfolio, parameters.coefficients, classes, carrying)
    projection = LossProjection(
        rows=np.flatnonzero(modelled & ~in_default),
        contracts=contracts,
        risk=risk,
        drawn=drawn,
        commitment=np.zeros(len(portfolio)),
        prepayment_rate=portfolio.numbers("prepayment_rate", 0),
        horizon=period,
    )
    named = portfolio.with_columns({"loan_category": enum_column(LOAN_CATEGORIES, classes.level)})
    return Ias39Inputs(
        ids=portfolio.ids,
        categories=classes,
        carrying_amount=carrying,
        pd=pd,
        lgd=lgd,
        stated_value=stated,
        individual=impaired & (carrying >= (parameters.individual_threshold or 0)),
        projection=projection,
        grouping=group_rows(named.for_grouping(parameters.group_by), parameters.group_by, context),
    )


def _read_drawn(portfolio: Portfolio, diagnostics: Diagnostics) -> Floats:
    undrawn = (portfolio.numbers("undrawn") > 0) & ~portfolio.given("ead")
    diagnostics.warn("undrawn_left_out", "Undrawn amounts fall under IAS 37, and are not provided for here.", undrawn)
    on_balance = portfolio.with_columns({"ccf": np.zeros(len(portfolio))})
    return amount_owed(on_balance, diagnostics)


def _identification_period(parameters: ImpairmentParameters, diagnostics: Diagnostics, collective: Bools) -> float:
    if parameters.loss_identification_period is not None:
        return parameters.loss_identification_period
    message = "loss_identification_period is missing, so the collective provision covers a year's defaults."
    diagnostics.warn("identification_period_assumed", message, collective)
    return 1.0


def _provision_by_coefficients(
    portfolio: Portfolio, shares: CategoryCoefficients, classes: Classification, carrying: Floats
) -> Floats:
    unsecured = np.maximum(carrying - portfolio.numbers("collateral_value", 0), 0)
    by_category = np.array([0, *(getattr(shares, name) for name in LOAN_CATEGORIES[1:])])
    provision: Floats = unsecured * by_category[classes.level]
    return provision


def enum_column(names: tuple[str, ...], positions: Ints) -> pl.Series:
    """Return the names at these positions as an Enum column."""
    return pl.Series(names, dtype=pl.Enum(names)).gather(positions)


ImpairmentInputs = Ifrs9Inputs | Ias39Inputs


def prepare(portfolio: Portfolio, parameters: ImpairmentParameters, context: Context) -> ImpairmentInputs:
    """Validate and classify the exposures under the requested standard, and derive what is missing."""
    return (_prepare_ifrs9 if parameters.standard == "ifrs9" else _prepare_ias39)(portfolio, parameters, context)


def cost(inputs: ImpairmentInputs) -> float:
    """Estimate the seconds that `compute` takes on one core."""
    return inputs.projection.cost + inputs.ids.len() * _SECONDS_PER_ROW
