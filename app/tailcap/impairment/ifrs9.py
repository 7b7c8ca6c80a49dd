"""IFRS 9: twelve months' expected loss in stage 1, and the lifetime's in stages 2 and 3."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from tailcap.core.calculation import Output
from tailcap.core.context import Context
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.groups import Grouping, group_rows
from tailcap.core.job import Job
from tailcap.impairment.classification import Classes, credit_impaired, stages
from tailcap.impairment.loans import amount_owed, loans
from tailcap.impairment.losses import UNCHANGED, Walk, losses
from tailcap.impairment.parameters import ImpairmentParameters, Staging
from tailcap.impairment.recoveries import CashFlows, loss_rate
from tailcap.impairment.results import ImpairmentResult, ProvisionGroup, ScenarioProvision, coverage, totals
from tailcap.numerics.arrays import Bools, Floats
from tailcap.numerics.sums import total
from tailcap.portfolio.default_risk import read_default_risk
from tailcap.portfolio.irb_correlation import asset_correlation
from tailcap.portfolio.table import Portfolio


@dataclass(frozen=True, kw_only=True, eq=False)
class StagedBook:
    ids: pl.Series
    stages: Classes
    ead: Floats
    pd: Floats
    lgd: Floats
    """In stage 3, the share of `ead` that is expected to be lost."""
    walk: Walk
    by_scenario: bool
    grouping: Grouping | None

    @property
    def classes(self) -> dict[str, pl.Series]:
        """The column that `group_by` finds derived."""
        return {"stage": pl.Series(self.stages.level)}

    def compute(self, job: Job) -> Output[ImpairmentResult]:
        stage, scenarios = self.stages.level, self.walk.scenarios
        impaired, weights = stage == 3, np.array([scenario.weight for scenario in scenarios])
        lgd = np.minimum(self.lgd[:, None] * [scenario.lgd_multiplier for scenario in scenarios], 1)
        walked = losses(self.walk, job)
        for figure in (walked.within_horizon, walked.lifetime):
            figure[impaired] = self.ead[impaired, None]
            figure *= lgd
        walked.lifetime_pd[impaired] = 1
        by_scenario = np.where((stage == 1)[:, None], walked.within_horizon, walked.lifetime)
        provision = _weighted(by_scenario, weights)
        unknown = self.walk.loans.termless & ~impaired
        columns = {
            "id": self.ids,
            "stage": stage.astype(np.int8),
            "reason": self.stages.reason,
            "ead": self.ead,
            "pd": np.where(impaired, 1, self.pd),
            "lgd": self.lgd,
            "maturity": np.where(unknown | impaired, np.nan, self.walk.loans.schedules.maturity),
            "effective_rate": self.walk.loans.effective_rate,
            "lifetime_pd": np.where(unknown, np.nan, _weighted(walked.lifetime_pd, weights)),
            "twelve_month_loss": _weighted(walked.within_horizon, weights),
            "lifetime_loss": np.where(unknown, np.nan, _weighted(walked.lifetime, weights)),
            "provision": provision,
        }
        return Output(self._result(provision, by_scenario), pl.DataFrame(columns, nan_to_null=True))

    def _result(self, provision: Floats, by_scenario: Floats) -> ImpairmentResult:
        ead, provided = total(self.ead), total(provision)
        alone = (
            ScenarioProvision(name=scenario.name, weight=scenario.weight, provision=total(column))
            for scenario, column in zip(self.walk.scenarios, by_scenario.T, strict=True)
        )
        return ImpairmentResult(
            standard="ifrs9",
            ead=ead,
            provision=provided,
            coverage=coverage(provided, ead),
            stages=totals(("1", "2", "3"), self.stages.level - 1, self.ead, provision),
            scenarios=tuple(alone) if self.by_scenario else None,
            groups=self.grouping and self.grouping.groups(ProvisionGroup, ead=self.ead, provision=provision),
        )


def staged_book(portfolio: Portfolio, parameters: ImpairmentParameters, context: Context) -> StagedBook:
    ead = amount_owed(portfolio, context.diagnostics)
    risk, pd = read_default_risk(
        portfolio, parameters, context, ~credit_impaired(portfolio, parameters.staging or Staging())
    )
    classes = stages(portfolio, parameters, pd, context)
    impaired = classes.level == 3
    flows = CashFlows(portfolio, parameters, context, impaired)
    lgd = loss_rate(portfolio, parameters, context, in_default=impaired, needed=~flows.assessed)
    context.diagnostics.raise_errors()
    undrawn = portfolio.numbers("ccf", 0) * portfolio.numbers("undrawn", 0)
    commitment = np.where(portfolio.given("ead"), 0, undrawn)
    drawn = ead - commitment
    book = loans(
        portfolio,
        parameters,
        drawn,
        context.diagnostics,
        walked=~impaired,
        lifetime=classes.level == 2,
        discounted=flows.assessed,
    )
    if flows.assessed.any():
        owed = np.where(portfolio.given("carrying_amount"), portfolio.numbers("carrying_amount") + commitment, ead)
        shortfall = np.clip(owed - flows.present_values(book.effective_rate), 0, owed)
        ead = np.where(flows.assessed, owed, ead)
        lgd = np.divide(shortfall, owed, out=lgd, where=flows.assessed & (owed > 0))
    walk = Walk(
        rows=np.flatnonzero(~impaired),
        loans=book,
        risk=risk,
        drawn=drawn,
        commitment=commitment,
        prepayment_rate=portfolio.numbers("prepayment_rate", 0),
        horizon=1,
        scenarios=parameters.scenarios or (UNCHANGED,),
        correlation=_correlation(portfolio, parameters, pd, context.diagnostics, ~impaired),
    )
    return StagedBook(
        ids=portfolio.ids,
        stages=classes,
        ead=ead,
        pd=pd,
        lgd=lgd,
        walk=walk,
        by_scenario=parameters.scenarios is not None,
        grouping=group_rows(
            portfolio.with_columns({"stage": pl.Series(classes.level)}).for_grouping(parameters.group_by),
            parameters.group_by,
            context,
        ),
    )


def _correlation(
    portfolio: Portfolio, parameters: ImpairmentParameters, pd: Floats, diagnostics: Diagnostics, needed: Bools
) -> Floats | None:
    if not any(scenario.factor for scenario in parameters.scenarios or ()):
        return None
    loading = portfolio.numbers("loading")
    message = "A scenario's factor needs a loading from 0 to below 1."
    diagnostics.error(
        "out_of_range", message, needed & ((loading < 0) | (loading == 1)), column="loading", values=loading
    )
    if parameters.asset_correlation is not None:
        return np.nan_to_num(loading**2, nan=parameters.asset_correlation)
    absent = np.isnan(loading)
    diagnostics.warn("correlation_derived", "loading is missing, and comes from the IRB correlation.", needed & absent)
    return np.where(absent, asset_correlation(portfolio, pd), loading**2)


def _weighted(figures: Floats, weights: Floats) -> Floats:
    """Column by column, since a matrix product may round a row differently by its place."""
    mean = np.zeros(len(figures))
    for column, weight in zip(figures.T, weights, strict=True):
        mean += weight * column
    return mean
