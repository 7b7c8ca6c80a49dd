"""Computes the provisions, and builds the result and rows of an impairment run."""

from typing import Any

import numpy as np
import polars as pl

from tailcap.core.calculation import Output
from tailcap.core.job import Job
from tailcap.impairment.classification import STANDARD, SUBSTANDARD, WATCH, enum_column
from tailcap.impairment.engine import project_losses
from tailcap.impairment.inputs import ImpairmentInputs
from tailcap.impairment.schemas import ImpairmentResult, ProvisionGroup, ProvisionTotals, ScenarioProvision
from tailcap.numerics.arrays import Floats, Ints
from tailcap.numerics.sums import total, totals_by
from tailcap.portfolio.columns.impairment import LOAN_CATEGORIES

_ASSESSMENTS = ("collective", "individual")


def _weighted_mean(figures: Floats, weights: Floats) -> Floats:
    """Average the columns one by one, since a matrix product may round a row differently by its position."""
    mean = np.zeros(len(figures))
    for column, weight in zip(figures.T, weights, strict=True):
        mean += weight * column
    return mean


def compute(inputs: ImpairmentInputs, job: Job) -> Output[ImpairmentResult]:
    """Compute each exposure's provision under the requested standard, with the totals."""
    return _ifrs9_output(inputs, job) if inputs.parameters.standard == "ifrs9" else _ias39_output(inputs, job)


def _ifrs9_output(inputs: ImpairmentInputs, job: Job) -> Output[ImpairmentResult]:
    stage, scenarios = inputs.classes.level, inputs.projection.scenarios
    impaired, weights = stage == 3, np.array([scenario.weight for scenario in scenarios])
    lgd = np.minimum(inputs.lgd[:, None] * [scenario.lgd_multiplier for scenario in scenarios], 1)
    projected = project_losses(inputs.projection, job)
    by_matrix = inputs.parameters.provision_matrix is not None
    certain = impaired | by_matrix
    for figure in (projected.within_horizon, projected.lifetime):
        figure[certain] = (inputs.ead * inputs.unprotected_share)[certain, None]
        figure *= lgd
    projected.lifetime_pd[impaired] = 1
    by_scenario = np.where((stage == 1)[:, None], projected.within_horizon, projected.lifetime)
    provision = _weighted_mean(by_scenario, weights)
    unknown = inputs.projection.contracts.termless & ~impaired
    columns = {
        "stage": stage.astype(np.int8),
        "reason": inputs.classes.reason,
        "ead": inputs.ead,
        "pd": np.where(impaired, 1, inputs.pd),
        "lgd": inputs.lgd,
        "maturity": np.where(unknown | impaired, np.nan, inputs.projection.contracts.schedules.maturity),
        "effective_rate": inputs.projection.contracts.effective_rate,
        "lifetime_pd": np.where(unknown, np.nan, _weighted_mean(projected.lifetime_pd, weights)),
        "twelve_month_loss": _weighted_mean(projected.within_horizon, weights),
        "lifetime_loss": np.where(unknown, np.nan, _weighted_mean(projected.lifetime, weights)),
        "provision": provision,
    }
    if by_matrix:
        columns = {name: columns[name] for name in ("stage", "reason", "ead")}
        columns |= {"loss_rate": inputs.lgd, "lifetime_loss": provision, "provision": provision}
    each_alone = tuple(
        ScenarioProvision(name=scenario.name, weight=scenario.weight, provision=total(column))
        for scenario, column in zip(inputs.parameters.scenarios or (), by_scenario.T, strict=False)
    )
    stages = _sum_by_class(("1", "2", "3"), stage - 1, inputs.ead, provision)
    return _build_output(inputs, columns, stages=stages, scenarios=each_alone or None)


def _build_output(inputs: ImpairmentInputs, columns: dict[str, Any], **details: Any) -> Output[ImpairmentResult]:
    """Add the ids to the rows' `columns`, and the totals and groups to the standard's own `details` of the result."""
    ead, provision, grouping = total(inputs.ead), total(columns["provision"]), inputs.grouping
    result = ImpairmentResult(
        standard=inputs.parameters.standard,
        ead=ead,
        provision=provision,
        coverage=_coverage(provision, ead),
        groups=grouping and grouping.groups(ProvisionGroup, ead=inputs.ead, provision=columns["provision"]),
        **details,
    )
    return Output(result, pl.DataFrame({"id": inputs.portfolio.ids, **columns}, nan_to_null=True))


def _ias39_output(inputs: ImpairmentInputs, job: Job) -> Output[ImpairmentResult]:
    level, carrying, modelled = inputs.classes.level, inputs.ead, np.isnan(inputs.direct_value)
    value = np.where(modelled, _modelled_value(inputs, job), inputs.direct_value)
    provision = np.clip(carrying - value, 0, carrying)
    individual = (level > STANDARD) & (carrying >= (inputs.parameters.individual_threshold or 0))
    columns = {
        **inputs.class_column,
        "reason": inputs.classes.reason,
        "assessment": enum_column(_ASSESSMENTS, individual.astype(np.int64)),
        "ead": carrying,
        "pd": np.where(modelled, np.where(level >= SUBSTANDARD, 1, inputs.pd), np.nan),
        "lgd": np.where(modelled, inputs.lgd, np.nan),
        "effective_rate": inputs.projection.contracts.effective_rate,
        "present_value": value,
        "provision": provision,
    }
    categories = _sum_by_class(LOAN_CATEGORIES, level, carrying, provision)
    by_assessment = {"individual": total(provision[individual]), "collective": total(provision[~individual])}
    return _build_output(inputs, columns, categories=categories, **by_assessment)


def _modelled_value(inputs: ImpairmentInputs, job: Job) -> Floats:
    """Return what is due less the expected loss, both discounted (Selementová 2009, equations 29 and 30).

    A default that has happened costs its loss once, at the next payment date.
    """
    contracts, level, losses = inputs.projection.contracts, inputs.classes.level, project_losses(inputs.projection, job)
    terms = contracts.schedules
    next_payment = terms.maturity - (terms.payments - 1) / terms.frequency
    in_default = contracts.drawn * inputs.unprotected_share * (1 + contracts.effective_rate) ** -next_payment
    by_category = [losses.within_horizon[:, 0], losses.lifetime[:, 0]]
    loss = np.select([level == STANDARD, level == WATCH], by_category, in_default)
    by_contract = (level > STANDARD) & ~np.isnan(contracts.contract_value)
    return np.where(by_contract, contracts.contract_value, inputs.ead) - inputs.lgd * loss


def _coverage(provision: float, ead: float) -> float | None:
    return provision / ead if ead > 1e-200 else None


def _sum_by_class(names: tuple[str, ...], index: Ints, ead: Floats, provision: Floats) -> dict[str, ProvisionTotals]:
    """Sum the rows by their position in `names`."""
    counts = np.bincount(index, minlength=len(names)).tolist()
    sums = (totals_by(index, values, len(names)).tolist() for values in (ead, provision))
    return {
        name: ProvisionTotals(count=count, ead=amount, provision=provided, coverage=_coverage(provided, amount))
        for name, count, amount, provided in zip(names, counts, *sums, strict=True)
    }
