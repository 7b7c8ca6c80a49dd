"""Reads each loan's time under observation, and how that time ended."""

import math
from dataclasses import dataclass

import numpy as np

from tailcap.core.context import Context
from tailcap.core.dataset import Dataset
from tailcap.core.errors import InputError
from tailcap.core.groups import Grouping
from tailcap.credit.day_counts import years_between
from tailcap.estimation.common import datasets, roles
from tailcap.estimation.statistics.regression import DesignMatrix
from tailcap.estimation.survival.engine import Lifetimes
from tailcap.estimation.survival.schemas import UNITS_PER_YEAR, SurvivalColumns, SurvivalParameters
from tailcap.numerics.arrays import Bools, Floats
from tailcap.tables.view import TableView

_LOANS = datasets.declare_table(SurvivalColumns)
_IMPLAUSIBLE_YEARS = 50
_MAX_YEARS = 100
_ENTRY_AT_START = -1.0
"""The entry age of a loan that is observed from age 0, and so is at risk at age 0 too."""


@dataclass(frozen=True, eq=False)
class SurvivalInputs:
    """The validated input of a survival analysis."""

    lifetimes: Lifetimes
    times: Floats
    """The ages to report."""
    groups: Grouping | None
    covariates: DesignMatrix | None
    parameters: SurvivalParameters


def prepare(dataset: Dataset, parameters: SurvivalParameters, context: Context) -> SurvivalInputs:
    """Validate the loans, and exclude those that were never at risk."""
    view = datasets.open_dataset(dataset, context.diagnostics, parameters.where, _LOANS, parameters.columns)
    lifetimes = _read_lifetimes(view, parameters)
    # A loan may be split into spans that follow each other.
    roles.warn_of_repeated_ids(view, "entry" if "entry" in view else "entry_date")
    observed = lifetimes.time > lifetimes.entry
    if not observed.any():
        raise InputError.of("empty", "Every loan ends as it comes under observation.")
    view.warn("no_time_at_risk", "These loans end as they come under observation, and are excluded.", ~observed)
    view, lifetimes = view.where(observed), lifetimes[observed]
    datasets.warn_of_few_defaults(view.diagnostics, lifetimes.defaulted.sum())
    covariates = datasets.read_covariates(view, parameters.covariates)
    if covariates and lifetimes.defaulted[covariates.rows].sum() < 2:
        raise InputError.of("too_few_defaults", "A Cox regression needs at least 2 defaults.", parameter="covariates")
    times = np.array(parameters.times or whole_year_ages(lifetimes.time.max(), parameters))
    groups = datasets.read_groups(view, parameters.group_by, context)
    roles.warn_of_unread_columns(view, dataset.table)
    return SurvivalInputs(lifetimes, times, groups, covariates, parameters)


def whole_year_ages(last: float, parameters: SurvivalParameters) -> Floats:
    """Return each whole year up to the age `last`, or `last` alone if it is under a year, in the request's unit."""
    unit = UNITS_PER_YEAR[parameters.time_unit]
    return np.arange(1.0, min(math.floor(last / unit), _MAX_YEARS) + 1) * unit if last >= unit else np.array([last])


def _read_lifetimes(view: TableView, parameters: SurvivalParameters) -> Lifetimes:
    defaulted, prepaid = _read_events(view, parameters)
    entry, entry_role = view.numbers("entry"), "entry"
    if datasets.choose_layout(view, parameters.columns, ("time", "start_date"), "time") == "time":
        time = _read_ages(view, parameters)
    else:
        dated_entry, time, censored = _read_ages_from_dates(view, defaulted | prepaid, parameters)
        entry, entry_role = np.where(np.isnan(entry), dated_entry, entry), "entry" if "entry" in view else "entry_date"
        defaulted, prepaid = defaulted & ~censored, prepaid & ~censored
    message = "The loan comes under observation after it has ended."
    view.error("dates_out_of_order", message, (entry > time) & (time >= 0), entry_role)
    view.diagnostics.raise_errors()
    return Lifetimes(np.where(entry > 0, entry, _ENTRY_AT_START), time, defaulted, prepaid)


def _read_events(view: TableView, parameters: SurvivalParameters) -> tuple[Bools, Bools]:
    """Return which loans defaulted and which prepaid."""
    outcome = datasets.choose_layout(view, parameters.columns, ("defaulted", "event"), "defaulted")
    if outcome == "event" and parameters.bad_values is None:
        events = datasets.require_numbers(view, "event")
        message = "An event is 0 for censored, 1 for default or 2 for prepayment."
        remedy = "Name other codes in bad_values and prepaid_values."
        view.error("invalid_value", message, ~np.isin(events, (0, 1, 2)) & ~np.isnan(events), "event", remedy)
        defaulted, prepaid = events == 1, events == 2
    else:
        defaulted, prepaid = datasets.read_outcomes(view, outcome, parameters.bad_values), view.nowhere()
    if parameters.prepaid_values is None:
        prepaid |= view.flags("prepaid")
    else:
        prepaid |= datasets.read_outcomes(view, "prepaid" if "prepaid" in view else outcome, parameters.prepaid_values)
    view.error("conflicting_values", "A loan cannot both default and prepay.", defaulted & prepaid, "prepaid")
    return defaulted, prepaid


def _read_ages(view: TableView, parameters: SurvivalParameters) -> Floats:
    message, remedy = "This is a date, and the loans are given by their ages.", "Give start_date and end_date for time."
    if parameters.observed_until is not None:
        view.diagnostics.error("invalid_parameter", message, parameter="observed_until", remedy=remedy)
    if "entry_date" in view and "entry" not in view:
        remedy += " Or give entry, as an age."
        view.diagnostics.error("invalid_value", message, column=view.header("entry_date"), remedy=remedy)
    time = datasets.require_numbers(view, "time")
    message = f"Read in {parameters.time_unit}, these loans are over {_IMPLAUSIBLE_YEARS} years old. Check time_unit."
    view.warn(
        "long_lifetimes", message, time > _IMPLAUSIBLE_YEARS * UNITS_PER_YEAR[parameters.time_unit], severity="high"
    )
    return time


def _read_ages_from_dates(
    view: TableView, ended: Bools, parameters: SurvivalParameters
) -> tuple[Floats, Floats, Bools]:
    """Return the ages at entry and at exit, and which loans end after the observation does."""
    start, end = datasets.require_numbers(view, "start_date"), datasets.require_numbers(view, "end_date", ended)
    entry, censored = view.numbers("entry_date"), view.nowhere()
    if parameters.observed_until is None:
        message = "The loan is still running, and the end of observation is not known."
        view.error("missing_value", message, np.isnan(end) & ~ended, "end_date", "Give observed_until.")
    else:
        censored = end > datasets.to_day(parameters.observed_until)
        view.warn(
            "after_end", "These loans end after observed_until, and count as running then.", censored, severity="low"
        )
        end = np.fmin(end, datasets.to_day(parameters.observed_until))
    view.error("dates_out_of_order", "The loan starts after its end or observed_until.", start > end, "start_date")
    if parameters.time_unit == "days":
        return entry - start, end - start, censored
    # Rounding makes 7 / 12 years exactly 7 months, so that a loan that ends then counts at the age of 7.
    ages = (years_between(start, day) for day in (entry, end))
    entry, end = (age if parameters.time_unit == "years" else (12 * age).round(9) for age in ages)
    return entry, end, censored
