"""Picks the balances before default against which a facility's further drawing is measured."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from tailcap.core.context import Context
from tailcap.core.dataset import Dataset
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError
from tailcap.core.groups import Grouping
from tailcap.estimation.ccf.engine import _chosen, _latest
from tailcap.estimation.ccf.schemas import CcfParameters
from tailcap.estimation.common.datasets import Sample, date_of, read_covariates, segments, warn_of_few_defaults
from tailcap.estimation.statistics.regression import Design
from tailcap.numerics.arrays import Bools, Floats, Ints
from tailcap.numerics.factorise import factorise_sorted


@dataclass(frozen=True, eq=False)
class References:
    """Each array has one entry for each row of the sample."""

    chosen: Bools
    facility: Ints
    day: Floats
    """NaN without dates."""
    ead: Floats


def read_references(sample: Sample, drawn: Floats, parameters: CcfParameters) -> References:
    columns, diagnostics = parameters.columns, sample.diagnostics
    if not sample.has(columns.date):
        if parameters.method != "fixed_horizon":
            sample.require(columns.date)
        every, undated = np.ones(len(sample), dtype=np.bool_), np.full(len(sample), np.nan)
        return References(every, factorise_sorted(sample.ids(columns.id))[0], undated, sample.amounts(columns.ead))
    sample.require(columns.default_date)
    ids, day = sample.labels(columns.id), sample.days(columns.date)
    given = sample.days(columns.default_date, needed=False), sample.amounts(columns.ead, needed=False)
    diagnostics.raise_errors()
    facility = factorise_sorted(ids)[0]
    repeated = ~pl.Series(facility * 2**20 + day.astype(np.int64)).is_first_distinct().to_numpy()
    diagnostics.error(
        "repeated_date", "An earlier row has this facility's balance on this day.", repeated, column=columns.date
    )
    default = _shared(sample, facility, given[0], columns.default_date)
    ead = _shared(sample, facility, given[1], columns.ead)
    diagnostics.raise_errors()
    diagnostics.warn("not_defaulted", "These facilities have no default_date, and are left out.", np.isnan(default))
    diagnostics.warn("after_default", "These balances are dated after the default, and play no part.", day > default)
    last = _latest(facility, default - day, parameters.tolerance_days) & np.isnan(ead)
    ead = _at_default(sample, facility, default - day, np.where(last, drawn, ead), last, columns.ead)
    # The balance that stands for the exposure would have a factor of 0 against itself, whatever was drawn.
    chosen = _chosen(facility, day, default, parameters) & ~last
    if parameters.method == "cohort" and parameters.cohort_start is None:
        diagnostics.warn(
            "window_derived", f"The cohorts are taken to start from {date_of(day.min())}. See cohort_start."
        )
    message = "These facilities have no balance at or shortly before their reference date, and are left out."
    diagnostics.warn("no_reference", message, ~np.isnan(default) & (np.bincount(facility, chosen)[facility] == 0))
    return References(chosen & ~np.isnan(ead), facility, day, ead)


def _shared(sample: Sample, facility: Ints, values: Floats, name: str) -> Floats:
    """A value that stands on some of a facility's rows, on all of them."""
    highest = np.full(facility.max() + 1, np.nan)
    np.fmax.at(highest, facility, values)
    message = "Another row of this facility has another value here."
    remedy = "Give each default of a facility an id of its own."
    sample.diagnostics.error("conflicting_values", message, values < highest[facility], column=name, remedy=remedy)
    return highest[facility]


def _at_default(sample: Sample, facility: Ints, days_before: Floats, ead: Floats, last: Bools, name: str) -> Floats:
    message = "There is no balance on the day of default. This last one stands for the exposure, and is no reference."
    sample.diagnostics.warn("ead_derived", message, last & (days_before > 0))
    ead = _shared(sample, facility, ead, name)
    message = "These facilities have no ead and no balance at or shortly before their default, and are left out."
    sample.diagnostics.warn("no_ead", message, np.isnan(ead) & ~np.isnan(days_before))
    return ead


_LEAST_UNDRAWN = 1e-9


@dataclass(frozen=True, eq=False)
class CcfInputs:
    references: pl.DataFrame
    facility: Ints
    day: Floats
    groups: Grouping | None
    covariates: Design | None
    parameters: CcfParameters


def prepare(dataset: Dataset, parameters: CcfParameters, context: Context) -> CcfInputs:
    columns, sample = parameters.columns, Sample.of(dataset, context.diagnostics, parameters.where, parameters.columns)
    context.diagnostics.ids = sample.labels(columns.id, needed=False)
    drawn, limit = sample.numbers(columns.drawn), sample.amounts(columns.limit)
    context.diagnostics.warn("credit_balance", "These balances are in credit, so nothing is drawn.", drawn < 0)
    drawn = np.maximum(drawn, 0)
    found = read_references(sample, drawn, parameters)
    context.diagnostics.raise_errors()
    used = found.chosen & (limit - drawn > np.maximum(parameters.min_undrawn_share * limit, _LEAST_UNDRAWN))
    context.diagnostics.warn(
        "fully_drawn", "Too little is undrawn on these dates for a factor: left out.", found.chosen & ~used
    )
    if not used.any():
        message = "No defaulted facility has a reference balance with something undrawn, and a balance at default."
        raise InputError.of("too_few_defaults", message, remedy="Check horizon_months and tolerance_days.")
    sample, drawn, limit, ead = sample.only(used), drawn[used], limit[used], found.ead[used]
    warn_of_few_defaults(context.diagnostics, np.unique(found.facility[used]).size)
    references = pl.DataFrame(
        {
            "id": sample.ids(columns.id),
            "date": pl.Series(found.day[used], nan_to_null=True).cast(pl.Int32).cast(pl.Date),
            "drawn": drawn,
            "limit": limit,
            "ead": ead,
            "ccf": _bounded((ead - drawn) / (limit - drawn), parameters, context.diagnostics),
        }
    )
    if not sample.has("utilisation"):
        sample = Sample(sample.table.with_columns(utilisation=drawn / limit), context.diagnostics)
    covariates, groups = read_covariates(sample, parameters.covariates), segments(sample, parameters.group_by, context)
    return CcfInputs(references, found.facility[used], np.nan_to_num(found.day[used]), groups, covariates, parameters)


def _bounded(factors: Floats, parameters: CcfParameters, diagnostics: Diagnostics) -> Floats:
    held = np.clip(factors, parameters.floor, parameters.cap)
    diagnostics.warn("ccf_bounded", "These realised factors are held at the floor or the cap.", held != factors)
    message = "These realised factors do not lie between 0 and 1, and count as they are. See floor and cap."
    diagnostics.warn("ccf_out_of_range", message, (held == factors) & ((held < 0) | (held > 1)))
    return held
