"""Resolves what a mapping says of single columns, and settles each column's unit."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TypeVar

import numpy as np
import polars as pl

from tailcap.core.diagnostics import Diagnostics
from tailcap.core.schema import Cell
from tailcap.ingest.files.header import SEARCHED_ROWS, is_figure
from tailcap.ingest.files.table import FileTable
from tailcap.ingest.mapping import FileMapping
from tailcap.ingest.reading.assembly import Assembly, constant_cell
from tailcap.ingest.reading.plan import Plan
from tailcap.portfolio.columns import general
from tailcap.portfolio.table import Terms
from tailcap.tables.cells.dates import ORDERS
from tailcap.tables.cells.declared import parse_column
from tailcap.tables.cells.notation import Notation, as_text
from tailcap.tables.cells.numbers import parse_numbers
from tailcap.tables.cells.units import AMOUNT_UNITS, FACTORS, UNITS_BY_KIND, currency_named, unit_named

T = TypeVar("T")

_SHARED = {"exposure_class", *(column.name for column in general.COLUMNS)}
_FIRE_HEADERS = {"id", "date", "balance", "currency_code"}


def assembly_for(
    table: FileTable, plan: Plan, mapping: FileMapping, terms: Terms, diagnostics: Diagnostics
) -> Assembly:
    notation = replace(
        table.notation,
        decimal=mapping.decimal,
        missing=mapping.missing or (),
        date_formats=_date_formats(plan, mapping, diagnostics),
        factors=_stated_factors(plan, mapping, diagnostics),
        as_of=terms.as_of,
        currency=None if mapping.fx_rates else terms.currency,
    )
    values = _by_column(plan, mapping.values, "values", diagnostics)
    notation = replace(notation, factors={**_hinted_factors(table, plan, notation, diagnostics), **notation.factors})
    _doubt_titles(table, plan, notation, diagnostics)
    if mapping.columns:
        _release_misfits(table, plan, notation, values, diagnostics)
    converts = _converts(plan, mapping, terms, diagnostics)
    return Assembly(
        plan=plan,
        notation=notation,
        constants=_sound_constants(plan, mapping, diagnostics),
        values=values,
        types=dict(_by_column(plan, mapping.types, "types", diagnostics)),
        fx_rates={**mapping.fx_rates, terms.currency: 1.0} if converts else {},
    )


def _by_column(plan: Plan, given: Mapping[str, T], field: str, diagnostics: Diagnostics) -> dict[str, T]:
    """What is said of a column by its name wins over what is said of its header."""
    keys = sorted(given, key=lambda key: key in plan.sources and key not in plan.others)
    return {name: given[key] for key in keys for name in plan.columns_meant(key, field, diagnostics)}


def _date_formats(plan: Plan, mapping: FileMapping, diagnostics: Diagnostics) -> dict[str, str]:
    given = mapping.date_format
    formats = {"*": given} if isinstance(given, str) else _by_column(plan, given or {}, "date_format", diagnostics)
    if any(each not in ORDERS and "%y" not in each.lower() for each in formats.values()):
        message = "A date format is DMY, MDY, YMD, or a pattern with a year, such as %d/%m/%Y."
        diagnostics.error("invalid_parameter", message, parameter="mapping.date_format")
        return {}
    return formats


def _stated_factors(plan: Plan, mapping: FileMapping, diagnostics: Diagnostics) -> dict[str, float]:
    kinds = {name: plan.declared[name].kind for name in plan.sources if name in plan.declared}
    given = dict(mapping.units)
    for_amounts = given.pop("amounts") if "amounts" in given and "amounts" not in plan.sources else None
    units = _by_column(plan, given, "units", diagnostics)
    for name, kind in kinds.items():  # one header that feeds two amounts has one unit
        twins = [other for other in units if kinds.get(other) == kind and plan.sources[other] == plan.sources[name]]
        if name not in units and (unit := units[twins[0]] if twins else for_amounts if kind == "amount" else None):
            units[name] = unit
    for name, unit in list(units.items()):
        column = plan.declared.get(name)
        numeric = column is None or column.numeric or column.kind == "weights"
        if not numeric or (isinstance(unit, str) and unit not in UNITS_BY_KIND.get(kinds.get(name, ""), FACTORS)):
            diagnostics.error("invalid_parameter", f"{name} cannot be in {unit}.", parameter="mapping.units")
            del units[name]
    return {name: FACTORS[unit] if isinstance(unit, str) else unit for name, unit in units.items()}


def _hinted_factors(table: FileTable, plan: Plan, notation: Notation, diagnostics: Diagnostics) -> dict[str, float]:
    """A header's unit is applied where it is certain, and asked about where it is not."""
    factors = {}
    for name in plan.sources:
        header, column = plan.only_header(name), plan.declared.get(name)
        if column is None or header not in plan.headers or header is None or name in notation.factors:
            continue
        label = f"{header} {table.unit_row.get(header, '')}".strip()
        unit = unit_named(label, UNITS_BY_KIND.get(column.kind, {}))
        remedy = f'Give its unit in the mapping: "units": {{"{name}": "{unit}"}}'
        if column.kind == "amount":
            _doubt_amount(plan, name, label, unit, notation, diagnostics)
        elif unit == "percent" and _may_be_fractions(table.cells[header].filter(table.data), notation):
            message = f"{label} speaks of percent, but no value is above 1, so they may be fractions."
            diagnostics.error("ambiguous_unit", message, column=name, remedy=f'{remedy} or "fraction".')
        elif unit is not None:
            factors[name] = FACTORS[unit]
            if FACTORS[unit] != 1:
                diagnostics.warn("unit_from_header", f"{name} is read in {unit.replace('_', ' ')}, as {label} says.")
    return factors


def _doubt_amount(
    plan: Plan, name: str, label: str, unit: str | None, notation: Notation, diagnostics: Diagnostics
) -> None:
    """Amounts are never scaled unasked, since control totals and reports are often in the file's own unit."""
    remedy = f'Give its unit in the mapping: "units": {{"amounts": "{unit or "cents"}"}}, or "units" for none.'
    if unit not in (None, "units") and name in plan.matched:
        diagnostics.error("ambiguous_unit", f"{label} speaks of {unit}.", column=name, remedy=remedy)
    elif unit not in (None, "units"):
        diagnostics.warn("unit_not_applied", f"{label} speaks of {unit}, and {name} is taken as it stands. {remedy}")
    elif label == "balance" and set(plan.headers) >= _FIRE_HEADERS:
        message = "These are the headers of the FIRE standard, whose amounts are in cents."
        diagnostics.error("ambiguous_unit", message, column=name, remedy=remedy)
    if notation.currency is not None and currency_named(label) not in (None, notation.currency):
        message = f"{label} names another currency than the portfolio's, {notation.currency}. Nothing is converted."
        diagnostics.warn("other_currency", message)


def _doubt_titles(table: FileTable, plan: Plan, notation: Notation, diagnostics: Diagnostics) -> None:
    """A report often states its unit once, above the table."""
    amounts = [name for name in plan.sources if name in plan.declared and plan.declared[name].kind == "amount"]
    if "above" not in table.skipped or not amounts or any(name in notation.factors for name in amounts):
        return
    titles = table.cells[np.flatnonzero(table.skipped["above"])[:SEARCHED_ROWS]].rows()
    for title in (cell[:200] for row in titles for cell in row if cell and cell not in table.unit_row.values()):
        if not is_figure(title) and (unit := unit_named(title, AMOUNT_UNITS)) not in (None, "units"):
            message = f"A line above the table speaks of {unit}, and the amounts are taken as they stand: {title}."
            remedy = f'Give the unit in the mapping: "units": {{"amounts": "{unit}"}}, or "units" for none.'
            diagnostics.warn("unit_not_applied", f"{message} {remedy}")
            return


def _may_be_fractions(cells: pl.Series, notation: Notation) -> bool:
    read = parse_numbers(notation.blanked(as_text(cells)), notation)
    bare = read.values if read.signs is None else read.values.filter(read.signs.is_null())
    return bool((bare != 0).any() and (bare.abs() <= 1).all())


def _release_misfits(
    table: FileTable, plan: Plan, notation: Notation, mapped: Mapping[str, object], diagnostics: Diagnostics
) -> None:
    """A header that only resembles one model's column must not stop an upload whose mapping never asked for it."""
    for name in list(plan.matched):
        header = plan.only_header(name)
        if header is None or header == name or name in _SHARED or name in mapped or name in notation.factors:
            continue
        cells, trial = table.sample[header].alias(name), Diagnostics()
        column = plan.declared[name]
        parse_column(cells, replace(column, high=1) if column.kind == "rate" else column, trial, notation)
        if 5 * trial.error_count > cells.count():
            del plan.sources[name]
            plan.matched.remove(name)
            plan.keep_as_other(header)
            message = f"{header} is not read as {name}, since its values do not fit: {trial.errors[0].message}"
            diagnostics.warn("header_passed_over", f"{message} To use it, name it in the mapping's columns.")


def _sound_constants(plan: Plan, mapping: FileMapping, diagnostics: Diagnostics) -> dict[str, Cell]:
    sound = {}
    for name, value in mapping.constants.items():
        trial = Diagnostics()
        if value is not None:
            constant_cell(name, value, plan.declared.get(name), trial)
        for problem in trial.errors:
            diagnostics.error(
                problem.code, problem.message, column=name, parameter="mapping.constants", remedy=problem.remedy
            )
        if not trial.errors:
            sound[name] = value
    return sound


def _converts(plan: Plan, mapping: FileMapping, terms: Terms, diagnostics: Diagnostics) -> bool:
    """Whether there are FX rates, and currencies to apply them by."""
    if mapping.fx_rates.get(terms.currency, 1) != 1:
        message = f"The portfolio is in {terms.currency}, so that rate must be 1."
        diagnostics.error("invalid_parameter", message, parameter="mapping.fx_rates")
    if mapping.fx_rates and "currency" not in (*plan.sources, *plan.lost):
        message = "fx_rates needs each row's currency."
        diagnostics.error("missing_column", message, column="currency", remedy="Map it, or give it as a constant.")
    return bool(mapping.fx_rates) and "currency" in plan.sources
