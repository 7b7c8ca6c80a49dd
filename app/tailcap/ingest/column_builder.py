"""Builds each planned column from the file's cells: value maps, units, sums, composites, FX rates and constants."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cache, reduce
from typing import TypeVar

import polars as pl

from tailcap.core.diagnostics import Diagnostics
from tailcap.core.schema import Cell
from tailcap.ingest.column_plan import ColumnPlan, find_header, require_header
from tailcap.ingest.currencies import CurrencyPlan, ReadColumn, list_titles, plan_currencies
from tailcap.ingest.files.table import FileTable
from tailcap.ingest.mapping import FileMapping
from tailcap.portfolio.columns import general
from tailcap.portfolio.records import format_cell
from tailcap.portfolio.table import Terms
from tailcap.tables.cells.bulk import find_odd_cells, usual_limit
from tailcap.tables.cells.currencies import read_codes
from tailcap.tables.cells.dates import ORDERS
from tailcap.tables.cells.declared import parse_column, parse_number_column
from tailcap.tables.cells.notation import Notation, as_text, distinct, map_cells, mask, nullify
from tailcap.tables.cells.numbers import parse_numbers
from tailcap.tables.cells.undeclared import CellType, parse_as, parse_inferred
from tailcap.tables.cells.units import AMOUNT_UNITS, FACTORS, UNITS_BY_KIND, find_unit
from tailcap.tables.spec import Column

T = TypeVar("T")

_ID_JOINER = "|"
_GENERAL_COLUMNS = {"exposure_class", *(column.name for column in general.COLUMNS)}
_FIRE_HEADERS = {"id", "date", "balance", "currency_code"}


@dataclass(frozen=True, kw_only=True)
class ColumnBuilder:
    """Builds columns from a file's cells. Its dictionaries hold the mapping's settings by column name."""

    plan: ColumnPlan
    notation: Notation
    constants: dict[str, Cell]
    values: dict[str, dict[str, Cell]]
    types: dict[str, CellType]
    currencies: CurrencyPlan

    def build(self, cells: pl.DataFrame, diagnostics: Diagnostics, names: Iterable[str] | None = None) -> pl.DataFrame:
        """Return the planned columns, or only those among `names`.

        Known numeric columns hold finite numbers. Other known columns are left for `validate_portfolio` to parse.
        """
        wanted = self.plan.sources if names is None else [name for name in names if name in self.plan.sources]
        amounts = self._build_amounts([name for name in wanted if self._has_currency(name)], cells, diagnostics)
        columns = {
            name: amounts[name] if name in amounts else self._build_column(name, cells, diagnostics) for name in wanted
        }
        return pl.DataFrame(self._fill_constant(name, values).alias(name) for name, values in columns.items())

    def resolve_column(self, name: str, cells: pl.DataFrame, parameter: str, diagnostics: Diagnostics) -> pl.Series:
        """Return the file's cells under the header `name`, else the column of that name that the mapping builds."""
        plan = self.plan
        built = name in plan.sources and all(header in cells.columns for header in plan.sources[name].values())
        if built and name not in plan.headers:
            return self.build(cells, Diagnostics(), [name])[name]
        header = require_header(name, plan.headers, parameter, diagnostics)
        if header not in plan.headers:
            diagnostics.raise_errors()
        return cells[header]

    def currency_reader(self, cells: pl.DataFrame) -> ReadColumn:
        """Return a function that reads a column or a header as currency codes, after the mapping's `values`."""

        @cache
        def read(given: str) -> pl.Series:
            header = find_header(given, self.plan.headers)
            fed = (name for name in self.plan.sources if header and self.plan.only_header(name) == header)
            name = given if given in self.plan.sources else next(fed, None)
            if name is None:
                return read_codes(cells[header or given], self.notation)
            if not {*self.plan.sources[name].values()} <= {*cells.columns}:  # a later join adds it
                return pl.Series(dtype=pl.String).clear(cells.height)
            return read_codes(self._fill_constant(name, self._build_column(name, cells, Diagnostics())), self.notation)

        return read

    def notation_of_header(self, header: str) -> Notation:
        """Return the notation of a header's raw cells: the date format of the column that it feeds, and no unit."""
        formats = self.notation.date_formats
        own = [formats[name] for name in formats if self.plan.only_header(name) == header]
        return replace(self.notation, factors={}, date_formats={"*": own[0]} if own else formats)

    def _kind(self, name: str) -> str | None:
        return self.plan.declared[name].kind if name in self.plan.declared else None

    def _has_currency(self, name: str) -> bool:
        """Return whether the file's cells feed a known amount, or a column whose currency the mapping gives."""
        headers = self.plan.sources[name].values()
        return any(self.plan.is_amount(name) or (name, header) in self.currencies.stated for header in headers)

    def _build_amounts(self, names: list[str], cells: pl.DataFrame, diagnostics: Diagnostics) -> dict[str, pl.Series]:
        """Return these columns in the portfolio's currency. Each header is converted before several are added up."""
        read, amounts = self.currency_reader(cells), {}
        lacking: dict[str, pl.Series] = {}
        for name in names:
            column, parts = self.plan.declared.get(name, Column(name, "amount", "")), []
            for header in self.plan.sources[name].values():
                codes = self.currencies.find_codes(name, header, cells, read, diagnostics)
                builder = replace(self, notation=replace(self.notation, currency=codes))
                values = builder._parse_numbers(cells[header].alias(name), column, diagnostics)
                converted, unknown = self.currencies.convert(values, codes)
                parts.append(converted)
                if unknown is not None:  # all the amounts in the row's own currency share one error
                    label = name if self.currencies.is_stated(name, header, cells) else "currency"
                    lacking[label] = unknown.fill_null(lacking[label]) if label in lacking else unknown
            amounts[name] = reduce(_add_nullable, parts)
        message, remedy = "This currency has no rate.", "Add it to the mapping's fx_rates."
        for label, unknown in lacking.items():
            where = mask(unknown.is_not_null())
            diagnostics.error("missing_rate", message, where, column=label, values=unknown, remedy=remedy)
        return amounts

    def _build_column(self, name: str, cells: pl.DataFrame, diagnostics: Diagnostics) -> pl.Series:
        """Return one column, with no FX rate or constant applied."""
        parts = {part: cells[header].alias(name) for part, header in self.plan.sources[name].items()}
        column = self.plan.declared.get(name)
        if not parts:
            return pl.Series(dtype=pl.Float64 if column and column.numeric else pl.String).clear(cells.height)
        if column is not None and column.numeric:
            return reduce(_add_nullable, [self._parse_numbers(given, column, diagnostics) for given in parts.values()])
        if column is not None and column.kind == "weights" and not _holds_json_objects(list(parts.values())):
            weight = Column(name, "number", "")
            weights = {part: self._parse_numbers(given, weight, diagnostics) for part, given in parts.items()}
            return pl.DataFrame(weights).to_struct()
        given = self.map_values(self._concatenate(list(parts.values())))
        if column is not None:
            return given
        notation = replace(self.notation, native=True) if name in self.values else self.notation
        if cell_type := self.types.get(name, "number" if name in notation.factors else None):
            return parse_as(given, cell_type, diagnostics, notation)
        return parse_inferred(given, diagnostics, notation, strict=not self.plan.declared)

    def _parse_numbers(self, given: pl.Series, column: Column, diagnostics: Diagnostics) -> pl.Series:
        """Parse numbers and apply their unit. A value map's results are already in the column's own unit."""
        if column.name not in self.values:
            return parse_number_column(given, column, diagnostics, self.notation)
        mapped, targets = self._look_up(given)
        read = parse_number_column(nullify(given, mapped), column, diagnostics, self.notation)
        return parse_number_column(targets, column, diagnostics, None).zip_with(mapped, read)

    def map_values(self, given: pl.Series) -> pl.Series:
        """Return the cells of the column `given.name` after its value map, if it has one."""
        if given.name not in self.values:
            return given
        mapped, targets = self._look_up(given)
        return targets.zip_with(mapped, as_text(given))

    def _look_up(self, given: pl.Series) -> tuple[pl.Series, pl.Series]:
        """Return where the column's value map matches a cell, and its replacement there."""
        table = self.values[given.name]
        loose = {key.strip().casefold(): key for key in table}
        cells = as_text(given).fill_null("")
        blank = {"", *distinct(cells.filter(self.notation.clear_missing(cells, text=True).is_null()))}
        targets = {}
        for text in distinct(cells):
            spellings = (text.casefold(), text.removesuffix(".0"), "" if text in blank else "*")
            key = text if text in table else next((loose[each] for each in spellings if each in loose), None)
            if key is not None:
                targets[text] = None if table[key] is None else format_cell(table[key])
        return cells.is_in(list(targets)), map_cells(cells, targets, pl.String())

    def _concatenate(self, parts: list[pl.Series]) -> pl.Series:
        """Join several headers into one text, such as a composite id. It is null if all parts are missing."""
        if len(parts) == 1:
            return parts[0]
        texts = [self.notation.clear_missing(as_text(part), text=True).fill_null("") for part in parts]
        joined = reduce(lambda left, right: left + _ID_JOINER + right, texts)
        return nullify(joined, joined == _ID_JOINER * (len(parts) - 1))

    def _fill_constant(self, name: str, values: pl.Series) -> pl.Series:
        """Return the values with the column's constant, if it has one, in the empty cells."""
        constant = self.constants.get(name)
        if constant is None:
            return values
        one = _parse_constant(name, constant, self.plan.declared.get(name), Diagnostics())
        if values.null_count() == len(values):
            return one.new_from_index(0, len(values))
        if values.dtype.is_numeric() and one.dtype.is_numeric():
            return values.cast(pl.Float64).fill_null(one.item())
        if values.dtype in (one.dtype, pl.Struct) and values.dtype != pl.String:
            return values if values.dtype == pl.Struct else values.fill_null(one.item())
        text = self.notation.clear_missing(as_text(values), text=self._kind(name) in ("text", None))
        return text.fill_null(format_cell(constant))


def _parse_constant(name: str, value: Cell, column: Column | None, diagnostics: Diagnostics) -> pl.Series:
    """Return a constant as one cell of the column's type."""
    if column is not None:
        return parse_column(pl.Series(name, [format_cell(value)]), column, diagnostics)
    if isinstance(value, bool | float) or (isinstance(value, int) and abs(value) < 10**15):
        return pl.Series(name, [value])
    return pl.Series(name, [format_cell(value)])


def _holds_json_objects(parts: list[pl.Series]) -> bool:
    """Return whether one column holds all the weights, as JSON objects."""
    if len(parts) > 1 or parts[0].dtype != pl.String:
        return False
    return parts[0].count() == 0 or bool(parts[0].str.starts_with("{").any())


def _add_nullable(left: pl.Series, right: pl.Series) -> pl.Series:
    """Return the sum, which is null only where both terms are."""
    return (left + right).fill_null(left).fill_null(right)


def create_column_builder(
    table: FileTable, plan: ColumnPlan, mapping: FileMapping, terms: Terms, diagnostics: Diagnostics
) -> ColumnBuilder:
    """Validate the mapping's settings for columns, and return the builder. It may change `plan`."""
    notation = replace(
        table.notation,
        decimal=mapping.decimal,
        missing=mapping.missing or (),
        date_formats=_validate_date_formats(plan, mapping, diagnostics),
        factors=_factors_from_mapping(plan, mapping, diagnostics),
        as_of=terms.as_of,
    )
    values = _key_by_column(plan, mapping.values, "values", diagnostics)
    header_factors = _factors_from_headers(table, plan, notation, diagnostics)
    notation = replace(notation, factors={**header_factors, **notation.factors})
    _check_titles_for_units(table, plan, notation, diagnostics)
    if mapping.columns:
        _unmatch_unfit_headers(table, plan, notation, values, diagnostics)
    return ColumnBuilder(
        plan=plan,
        notation=notation,
        constants=_validate_constants(plan, mapping, diagnostics),
        values=values,
        types=_key_by_column(plan, mapping.types, "types", diagnostics),
        currencies=plan_currencies(plan, mapping, terms.currency, diagnostics),
    )


def _key_by_column(plan: ColumnPlan, given: Mapping[str, T], field: str, diagnostics: Diagnostics) -> dict[str, T]:
    """Return a field of the mapping keyed by column. An entry under a column's name overrides one under its header."""
    keys = sorted(given, key=lambda key: key in plan.sources and key not in plan.others)
    return {name: given[key] for key in keys for name in plan.resolve_key(key, field, diagnostics)}


def _validate_date_formats(plan: ColumnPlan, mapping: FileMapping, diagnostics: Diagnostics) -> dict[str, str]:
    """Return the date format of each column. If one is invalid, log an error and return none."""
    given = mapping.date_format
    formats = {"*": given} if isinstance(given, str) else _key_by_column(plan, given or {}, "date_format", diagnostics)
    if any(each not in ORDERS and "%y" not in each.lower() for each in formats.values()):
        message = "A date format is DMY, MDY, YMD, or a pattern with a year, such as %d/%m/%Y."
        diagnostics.error("invalid_parameter", message, parameter="mapping.date_format")
        return {}
    return formats


def _factors_from_mapping(plan: ColumnPlan, mapping: FileMapping, diagnostics: Diagnostics) -> dict[str, float]:
    """Return the factor of each column to which the mapping's `units` apply."""
    kinds = {name: plan.declared[name].kind for name in plan.sources if name in plan.declared}
    given = dict(mapping.units)
    for_amounts = given.pop("amounts") if "amounts" in given and "amounts" not in plan.sources else None
    units = _key_by_column(plan, given, "units", diagnostics)
    for name, kind in kinds.items():  # one header that feeds two amounts has one unit
        shared = (units[each] for each in units if kinds.get(each) == kind and plan.sources[each] == plan.sources[name])
        if name not in units and (unit := next(shared, for_amounts if kind == "amount" else None)):
            units[name] = unit
    for name, unit in list(units.items()):
        column = plan.declared.get(name)
        numeric = column is None or column.numeric or column.kind == "weights"
        if not numeric or (isinstance(unit, str) and unit not in UNITS_BY_KIND.get(kinds.get(name, ""), FACTORS)):
            diagnostics.error("invalid_parameter", f"{name} cannot be in {unit}.", parameter="mapping.units")
            del units[name]
    return {name: FACTORS[unit] if isinstance(unit, str) else unit for name, unit in units.items()}


def _factors_from_headers(
    table: FileTable, plan: ColumnPlan, notation: Notation, diagnostics: Diagnostics
) -> dict[str, float]:
    """Return the factors of the units in headers, such as `Coupon (%)`. Log an error for an ambiguous one."""
    factors = {}
    for name in plan.sources:
        header, column = plan.only_header(name), plan.declared.get(name)
        if column is None or header not in plan.headers or header is None or name in notation.factors:
            continue
        label = f"{header} {table.unit_row.get(header, '')}".strip()
        unit = find_unit(label, UNITS_BY_KIND.get(column.kind, {}))
        remedy = f'Give its unit in the mapping: "units": {{"{name}": "{unit}"}}'
        if column.kind == "amount":
            _check_amount_header(plan, name, label, unit, diagnostics)
        elif unit == "percent" and _may_be_fractions(table.cells[header].filter(table.data), column, notation):
            message = f"{label} mentions percent, but its values are mostly from 0 to 1, so they may be fractions."
            diagnostics.error("ambiguous_unit", message, column=name, remedy=f'{remedy} or "fraction".')
        elif unit is not None:
            factors[name] = FACTORS[unit]
            if FACTORS[unit] != 1:
                message = f"{name} is read in {unit.replace('_', ' ')}, as {label} says."
                diagnostics.warn("unit_from_header", message, severity="low")
    return factors


def _check_amount_header(plan: ColumnPlan, name: str, label: str, unit: str | None, diagnostics: Diagnostics) -> None:
    """Report a unit in the header of an amount.

    Only the mapping scales amounts, since control totals and reports are often in the file's own unit.
    """
    remedy = f'Give its unit in the mapping: "units": {{"amounts": "{unit or "cents"}"}}, or "units" for none.'
    if unit not in (None, "units") and name in plan.matched:
        diagnostics.error("ambiguous_unit", f"{label} mentions {unit}.", column=name, remedy=remedy)
    elif unit not in (None, "units"):
        message = f"{label} mentions {unit}, and {name} is not scaled. {remedy}"
        diagnostics.warn("unit_not_applied", message, severity="high")
    elif label == "balance" and set(plan.headers) >= _FIRE_HEADERS:
        message = "These are the headers of the FIRE standard, whose amounts are in cents."
        diagnostics.error("ambiguous_unit", message, column=name, remedy=remedy)


def _check_titles_for_units(table: FileTable, plan: ColumnPlan, notation: Notation, diagnostics: Diagnostics) -> None:
    """Warn of a unit in a title above the table, such as `In EUR thousands`, since it is not applied."""
    amounts = list(filter(plan.is_amount, plan.sources))
    if not amounts or any(name in notation.factors for name in amounts):
        return
    for title in list_titles(table):
        if (unit := find_unit(title, AMOUNT_UNITS)) not in (None, "units"):
            message = f"A line above the table mentions {unit}, and the amounts are not scaled: {title}."
            remedy = f'Give the unit in the mapping: "units": {{"amounts": "{unit}"}}, or "units" for none.'
            diagnostics.warn("unit_not_applied", f"{message} {remedy}", severity="high")
            return


def _may_be_fractions(cells: pl.Series, column: Column, notation: Notation) -> bool:
    """Return whether the numbers without a sign such as % lie from −1 to 1, and some are not 0.

    An odd cell above 1 proves nothing, except in a column such as `pd`, whose percentages are often below 1.
    """
    read = parse_numbers(notation.clear_missing(as_text(cells)), notation)
    bare = read.values if read.signs is None else read.values.filter(read.signs.is_null())
    if usual_limit(column) == 1:
        bare = bare.filter(~find_odd_cells(column, bare.to_numpy(), FACTORS["percent"]))
    return bool((bare != 0).any() and (bare.abs() <= 1).all())


def _unmatch_unfit_headers(
    table: FileTable, plan: ColumnPlan, notation: Notation, mapped: Mapping[str, object], diagnostics: Diagnostics
) -> None:
    """Undo the match of a header to a model's column if over a fifth of its cells do not fit.

    A header that only resembles such a column must not stop an upload whose mapping does not name it.
    """
    for name in list(plan.matched):
        header = plan.only_header(name)
        if header is None or header == name or name in _GENERAL_COLUMNS or name in mapped or name in notation.factors:
            continue
        cells, scratch = table.sample[header].alias(name), Diagnostics()
        column = plan.declared[name]
        parse_column(cells, replace(column, high=1) if column.kind == "rate" else column, scratch, notation)
        if 5 * scratch.error_count > cells.count():
            del plan.sources[name]
            plan.matched.remove(name)
            plan.keep_as_other(header)
            message = f"{header} is not read as {name}, since its values do not fit: {scratch.errors[0].message}"
            remedy = "To use it, name it in the mapping's columns."
            diagnostics.warn("header_passed_over", f"{message} {remedy}", severity="high")


def _validate_constants(plan: ColumnPlan, mapping: FileMapping, diagnostics: Diagnostics) -> dict[str, Cell]:
    """Return the mapping's valid constants, and log an error for each of the others."""
    valid = {}
    for name, value in mapping.constants.items():
        scratch = Diagnostics()
        if value is not None:
            _parse_constant(name, value, plan.declared.get(name), scratch)
        for each in scratch.errors:
            diagnostics.error(each.code, each.message, column=name, parameter="mapping.constants", remedy=each.remedy)
        if not scratch.errors:
            valid[name] = value
    return valid
