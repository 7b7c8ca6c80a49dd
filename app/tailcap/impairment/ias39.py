"""IAS 39: incurred losses, exposure by exposure where there is evidence of one, and collectively elsewhere."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from tailcap.core.context import Context
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.groups import Grouping, group_rows
from tailcap.impairment.classification import STANDARD, SUBSTANDARD, WATCH, Classification, assign_categories
from tailcap.impairment.ifrs9 import Ifrs9Inputs, _prepare_ifrs9
from tailcap.impairment.loans import amount_owed, read_contracts
from tailcap.impairment.losses import LossProjection
from tailcap.impairment.parameters import CategoryCoefficients, ImpairmentParameters
from tailcap.impairment.recoveries import RecoveryCashFlows, read_loss_rate
from tailcap.numerics.arrays import Bools, Floats, Ints
from tailcap.portfolio.columns.impairment import LOAN_CATEGORIES
from tailcap.portfolio.default_risk import read_default_risk
from tailcap.portfolio.table import Portfolio

_SECONDS_PER_ROW = 3e-7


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
