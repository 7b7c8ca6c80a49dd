"""Validates an impairment request, and derives the inputs of IFRS 9 or IAS 39."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from tailcap.core.context import Context
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.groups import Grouping, group_rows
from tailcap.impairment.classification import Classification, assign_stages, counted_as_defaulted
from tailcap.impairment.loans import amount_owed, read_contracts
from tailcap.impairment.losses import BASE_SCENARIO, LossProjection
from tailcap.impairment.parameters import ImpairmentParameters
from tailcap.impairment.recoveries import RecoveryCashFlows, read_loss_rate
from tailcap.numerics.arrays import Bools, Floats
from tailcap.portfolio.default_risk import read_default_risk
from tailcap.portfolio.irb_correlation import asset_correlation
from tailcap.portfolio.table import Portfolio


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
