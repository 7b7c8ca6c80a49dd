"""Each loan's time under observation, and how it ended."""

import math
from dataclasses import dataclass

import numpy as np

from tailcap.core.context import Context
from tailcap.core.dataset import Dataset
from tailcap.core.errors import InputError
from tailcap.core.groups import Grouping
from tailcap.credit.day_counts import ACT_365_25
from tailcap.estimation.common.datasets import Sample, day_of, read_covariates, segments, warn_of_few_defaults
from tailcap.estimation.statistics.regression import Design
from tailcap.estimation.survival.engine import Lifetimes
from tailcap.estimation.survival.schemas import MAX_TIME, UNITS_A_YEAR, SurvivalParameters
from tailcap.numerics.arrays import Bools, Floats

_LONG_YEARS = 50
FROM_THE_START = -1.0
"""The entry of a loan that is observed from age 0, and so is at risk even then."""


def read_lifetimes(sample: Sample, parameters: SurvivalParameters) -> Lifetimes:
    columns, diagnostics = parameters.columns, sample.diagnostics
    defaulted, prepaid = _endings(sample, parameters)
    entry = sample.numbers(columns.entry, 0, MAX_TIME, needed=False)
    if sample.layout(columns, ("time", "start_date"), "time") == "time":
        time, entry_column = _by_ages(sample, parameters), columns.entry
    else:
        dated_entry, time, unseen = _by_dates(sample, defaulted | prepaid, parameters)
        entry, defaulted, prepaid = (
            np.where(np.isnan(entry), dated_entry, entry),
            defaulted & ~unseen,
            prepaid & ~unseen,
        )
        entry_column = columns.entry if sample.has(columns.entry) else columns.entry_date
    message = "The loan comes under observation after it has ended."
    diagnostics.error("dates_out_of_order", message, (entry > time) & (time >= 0), column=entry_column)
    diagnostics.raise_errors()
    return Lifetimes(np.where(entry > 0, entry, FROM_THE_START), time, defaulted, prepaid)


def _endings(sample: Sample, parameters: SurvivalParameters) -> tuple[Bools, Bools]:
    columns = parameters.columns
    by_event = sample.layout(columns, ("defaulted", "event"), "defaulted") == "event"
    ending = columns.event if by_event else columns.defaulted
    if by_event and parameters.bad_values is None:
        events = sample.numbers(columns.event)
        message = "An event is 0 for censored, 1 for default or 2 for prepayment."
        wrong = ~np.isin(events, (0, 1, 2)) & ~np.isnan(events)
        remedy = "Name other codes in bad_values and prepaid_values."
        sample.diagnostics.error("invalid_value", message, wrong, column=columns.event, values=events, remedy=remedy)
        defaulted, prepaid = events == 1, events == 2
    else:
        defaulted, prepaid = sample.outcomes(ending, parameters.bad_values), np.zeros(len(sample), dtype=np.bool_)
    if parameters.prepaid_values is None:
        prepaid |= sample.flags(columns.prepaid, needed=False)
    else:
        prepaid |= sample.outcomes(
            columns.prepaid if sample.has(columns.prepaid) else ending, parameters.prepaid_values
        )
    message = "A loan cannot end in both default and prepayment."
    sample.diagnostics.error("conflicting_values", message, defaulted & prepaid, column=columns.prepaid)
    return defaulted, prepaid


def _by_ages(sample: Sample, parameters: SurvivalParameters) -> Floats:
    columns, diagnostics = parameters.columns, sample.diagnostics
    message, remedy = "This is a date, and the loans are given by their ages.", "Give start_date and end_date for time."
    if parameters.observed_until is not None:
        diagnostics.error("invalid_parameter", message, parameter="observed_until", remedy=remedy)
    if sample.has(columns.entry_date) and not sample.has(columns.entry):
        diagnostics.error(
            "invalid_value", message, column=columns.entry_date, remedy=f"{remedy} Or give entry, as an age."
        )
    time = sample.numbers(columns.time, 0, MAX_TIME)
    message = f"Read in {parameters.time_unit}, these loans are over {_LONG_YEARS} years old. Check time_unit."
    diagnostics.warn("long_lifetimes", message, time > _LONG_YEARS * UNITS_A_YEAR[parameters.time_unit])
    return time


def _by_dates(sample: Sample, ended: Bools, parameters: SurvivalParameters) -> tuple[Floats, Floats, Bools]:
    """Entry and time, and the loans whose end comes after that of the observation."""
    columns, diagnostics = parameters.columns, sample.diagnostics
    start, end = sample.days(columns.start_date), sample.days(columns.end_date, needed=ended)
    entry, unseen = sample.days(columns.entry_date, needed=False), np.zeros(len(sample), dtype=np.bool_)
    if parameters.observed_until is None:
        message, remedy = "The loan is still running, and the end of observation is not known.", "Give observed_until."
        diagnostics.error("missing_value", message, np.isnan(end) & ~ended, column=columns.end_date, remedy=remedy)
    else:
        unseen = end > day_of(parameters.observed_until)
        diagnostics.warn("after_end", "These loans end after observed_until, and count as running then.", unseen)
        end = np.fmin(end, day_of(parameters.observed_until))
    message = "The loan starts after it ends, or after observed_until."
    diagnostics.error(
        "dates_out_of_order", message, start > end, column=columns.start_date, values=sample.table[columns.start_date]
    )
    days_a_unit = ACT_365_25 / UNITS_A_YEAR[parameters.time_unit]
    return (entry - start) / days_a_unit, (end - start) / days_a_unit, unseen


_MAX_YEARS = 100


@dataclass(frozen=True, eq=False)
class SurvivalInputs:
    lives: Lifetimes
    times: Floats
    groups: Grouping | None
    covariates: Design | None
    parameters: SurvivalParameters


def prepare(dataset: Dataset, parameters: SurvivalParameters, context: Context) -> SurvivalInputs:
    sample = Sample.of(dataset, context.diagnostics, parameters.where, parameters.columns)
    lives = read_lifetimes(sample, parameters)
    observed = lives.time > lives.entry
    if not observed.any():
        raise InputError.of("empty", "Every loan ends as it comes under observation.")
    context.diagnostics.warn(
        "no_time_at_risk", "These loans end as they come under observation, and are left out.", ~observed
    )
    sample, lives = sample.only(observed), lives[observed]
    warn_of_few_defaults(context.diagnostics, lives.defaulted.sum())
    covariates = read_covariates(sample, parameters.covariates)
    if covariates and lives.defaulted[covariates.rows].sum() < 2:
        raise InputError.of("too_few_defaults", "A Cox regression needs at least 2 defaults.", parameter="covariates")
    times = _whole_years(lives.time.max(), parameters) if parameters.times is None else np.array(parameters.times)
    groups = segments(sample, parameters.group_by, context)
    return SurvivalInputs(lives, times, groups, covariates, parameters)


def _whole_years(last: float, parameters: SurvivalParameters) -> Floats:
    """Each whole year up to `last`, or else `last` alone, in the request's unit."""
    unit = UNITS_A_YEAR[parameters.time_unit]
    return np.arange(1.0, min(math.floor(last / unit), _MAX_YEARS) + 1) * unit if last >= unit else np.array([last])
