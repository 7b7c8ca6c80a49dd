"""Applies a what-if's changes to a run's book, and keeps every obligor that was there in its place."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from tailcap.core.context import Context
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError, Problem, truncate_for_message
from tailcap.economic.creditmetrics.book import Book, by_owner, joined, taken
from tailcap.economic.creditmetrics.inputs import Model, model_of
from tailcap.economic.creditmetrics.layout import Arrangement, arranged
from tailcap.economic.creditmetrics.whatif.schemas import WhatIfParameters
from tailcap.numerics.arrays import Floats, Ints
from tailcap.portfolio.records import portfolio_from_records

_SHOWN_IDS = 20
_SECTORS = ("sector", "sector_weights")


@dataclass(frozen=True)
class Change:
    """One layout for both sides. An exposure that a side lacks loses nothing there."""

    before: Arrangement
    after: Book
    changed: Ints
    """The obligors whose losses differ, ascending."""
    table: pl.DataFrame
    """The exposures that differ."""


def _sizes(model: Model, parameters: WhatIfParameters, diagnostics: Diagnostics) -> Floats:
    """What each row of the run's portfolio is multiplied by."""
    ids, ead, factor = model.portfolio.ids, model.rows.ead, np.ones(len(model.portfolio))
    asked = [*parameters.remove, *(each.id for each in parameters.resize)]
    rows = ids.is_in(asked).arg_true()
    row_of = dict(zip(ids.gather(rows).to_list(), rows.to_list(), strict=True))
    if unknown := [at for at, name in enumerate(asked) if name not in row_of]:
        fields = ["remove" if at < len(parameters.remove) else "resize" for at in unknown[:_SHOWN_IDS]]
        message = "The run has no such exposure."
        problems = [
            Problem(code="unknown_id", message=message, parameter=field, value=truncate_for_message(asked[at]))
            for at, field in zip(unknown, fields, strict=False)
        ]
        raise InputError(problems, len(unknown))
    if len(row_of) < len(asked):
        twice = pl.Series(asked).filter(pl.Series(asked).is_duplicated())[0]
        raise InputError.of("repeated_id", "An exposure is removed or resized twice.", parameter="resize", value=twice)
    factor[[row_of[name] for name in parameters.remove]] = 0
    for each in parameters.resize:
        row = row_of[each.id]
        if each.ead is not None and not each.ead < 1e12 * ead[row]:
            message = "This exposure's EAD is 0, or too small to scale so far."
            raise InputError.of("out_of_range", message, parameter="resize", value=each.id, remedy="Use add.")
        factor[row] = (each.factor or 0) if each.ead is None else each.ead / ead[row]
    if ((factor != 1) & ~model.rows.live).any():
        message = "A defaulted row is outside the loss distribution, so changing it has no effect."
        diagnostics.warn("defaulted_excluded", message)
    return factor


def changed(
    model: Model, base: Arrangement, parameters: WhatIfParameters, diagnostics: Diagnostics, again: Context
) -> Change:
    """`again` repeats the run's assumptions, for the rows that are added."""
    factor, book, first = _sizes(model, parameters, diagnostics), base.book, base.first
    moved = np.flatnonzero(factor[book.exposures.row] != 1)
    table = _listed(model, book, moved, np.ones(moved.size), factor[book.exposures.row[moved]])
    before, after = book.exposures, book.exposures.scaled(factor[book.exposures.row])
    names, touched = book.names, book.exposures.owner[moved]
    if parameters.add:
        added, known = _added(model, book, factor, parameters.add, again)
        diagnostics.add_warnings(again.diagnostics.warnings)
        fresh = arranged(added.book, np.flatnonzero(known >= 0))
        # Known obligors stand first in `fresh`, and take their old places. The others follow the run's own.
        old = fresh.named
        place = np.append(known[known >= 0], len(names) + np.arange(len(fresh.book.names) - old))
        extra = fresh.book.exposures
        extra = replace(extra, owner=place[extra.owner], key=extra.key + len(before))
        before, after = by_owner(joined(before, extra.scaled(np.zeros(len(extra))))), by_owner(joined(after, extra))
        first = np.append(first, len(names) + fresh.first[1:] - old)
        names = joined(names, taken(fresh.book.names, np.arange(old, len(fresh.book.names))))
        every = np.arange(len(extra))
        table = table.vstack(_listed(added, added.book, every, np.zeros(every.size), np.ones(every.size)))
        touched = np.append(touched, place)
    unchanged = Arrangement(replace(book, names=names, exposures=before), base.named, first)
    return Change(unchanged, replace(book, names=names, exposures=after), np.unique(touched), table.sort("id"))


def _listed(model: Model, book: Book, exposures: Ints, before: Floats, after: Floats) -> pl.DataFrame:
    rows, expected = book.exposures.row[exposures], book.expected_losses[exposures]
    figures = {"ead": model.rows.ead[rows], "expected_loss": expected}
    sides = {"before": before, "after": after}
    columns = {f"{name}_{side}": values * size for name, values in figures.items() for side, size in sides.items()}
    return pl.DataFrame({"id": model.portfolio.ids.gather(rows), **columns})


def _added(
    model: Model, book: Book, factor: Floats, records: list[dict[str, Any]], context: Context
) -> tuple[Model, Ints]:
    """The new rows' own model, and for each of its obligors the place in `book`, or −1.

    An obligor all of whose rows are removed counts as new, so that a what-if can change its PD or its rating.
    """
    old = model.portfolio
    records = [
        {**each, "id": f"added-{at}" if each.get("id") is None else each["id"]} for at, each in enumerate(records, 1)
    ]
    given = portfolio_from_records(records, old.terms, old.rating_scale, context.nested())
    ids, context = given.ids, context.with_diagnostics(context.diagnostics.for_rows(given.ids))
    taken_ids = ids.is_in(old.ids.filter(factor > 0).implode()).to_numpy()
    remedy = "Give another id, with obligor_id for further lending, or remove the old exposure too."
    context.diagnostics.error(
        "repeated_id", "The run has an exposure with this id.", taken_ids, column="id", values=ids, remedy=remedy
    )
    context.diagnostics.raise_errors()
    staying = np.flatnonzero(factor[book.exposures.row] > 0)
    obligor_ids = old.obligor_ids().gather(book.exposures.row[staying])
    matching = obligor_ids.is_in(given.obligor_ids().implode())
    exposure_of = dict(zip(obligor_ids.filter(matching), staying[matching.to_numpy()], strict=True))
    found = [exposure_of.get(name) for name in given.obligor_ids()]
    records = [
        each if at is None else _inherited(each, model, book, at) for each, at in zip(records, found, strict=True)
    ]
    portfolio = portfolio_from_records(records, old.terms, old.rating_scale, context)
    parameters = model.parameters
    if portfolio.given("pd").all():
        parameters = parameters.model_copy(update={"scorecard": None})
    added = model_of(portfolio, parameters, context)
    rows = added.book.names.row
    known = np.array([-1 if at is None else book.exposures.owner[at] for at in found])[rows]
    differs = np.zeros(len(portfolio), dtype=np.bool_)
    differs[rows[known >= 0]] = added.book.names.cells[known >= 0] != book.names.cells[known[known >= 0]]
    message = "The run has another PD, rating, sector or loading for this obligor."
    context.diagnostics.error(
        "obligor_disagrees", message, differs, remedy="Leave them out, and the row takes the obligor's."
    )
    context.diagnostics.raise_errors()
    return added, known


def _inherited(record: Mapping[str, Any], model: Model, book: Book, exposure: int) -> dict[str, Any]:
    row, own = int(book.exposures.row[exposure]), {name: value for name, value in record.items() if value is not None}
    column = model.portfolio.series
    theirs = {"rating": column("rating")[row]}
    if not own.keys() & _SECTORS:
        weights = {name: weight for name, weight in (column("sector_weights")[row] or {}).items() if weight is not None}
        theirs |= {"sector": column("sector")[row], "sector_weights": weights or None}
    # A row with another rating gets that rating's PD, which must then agree with the obligor's.
    if model.parameters.mode == "default" and own.get("rating", theirs["rating"]) == theirs["rating"]:
        theirs["pd"] = float(model.rows.pd[row])
    if not book.factors.given.obligors:
        theirs["loading"] = float(book.names.loading[book.exposures.owner[exposure]])
    return {name: value for name, value in theirs.items() if value is not None} | own
