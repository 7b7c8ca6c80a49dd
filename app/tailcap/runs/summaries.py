"""Loads the stored runs of a summary, column by column."""

from collections.abc import Mapping, Sequence

from tailcap.analysis import GroupSums, SummarisedRun, summarise
from tailcap.catalogue import CALCULATIONS
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError, join_names
from tailcap.core.sources import not_found
from tailcap.runs.labels import forward_serious_warnings, read_figures
from tailcap.runs.service import Service
from tailcap.store.bundles import open_tables
from tailcap.store.runs import RunRecord
from tailcap.tables.filters import RowFilter


def summarise_runs(
    service: Service,
    records: Mapping[str, RunRecord],
    group_by: Sequence[str],
    where: Sequence[RowFilter],
    sort: str | None,
    limit: int | None,
    diagnostics: Diagnostics,
) -> GroupSums:
    """Return the summary of runs from `load_consistent_runs`."""
    measured = [run for model, run in records.items() if CALCULATIONS[model].measures]
    if others := [model for model in records if not CALCULATIONS[model].measures]:
        message = f"These runs have no figures that a summary adds up: {join_names(others)}."
        if not measured:
            raise InputError.of("wrong_run", message, parameter="runs")
        diagnostics.warn("runs_not_used", message)
    forward_serious_warnings(records, diagnostics)
    summarised = []
    for run in measured:
        rows = open_tables(service.database, run.result_bundle_id).get("rows") or not_found("run", run.id)
        summarised.append(SummarisedRun(CALCULATIONS[run.model], read_figures(run), service.cache.open_columns(rows)))
    portfolio = service.cache.open_run_portfolio(measured[0])
    return summarise(portfolio, summarised, group_by, where, sort, limit, diagnostics)
