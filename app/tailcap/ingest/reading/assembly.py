"""Makes each planned column from the file's cells: value maps, units, sums, composites, FX rates and constants."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import reduce

import polars as pl

from tailcap.core.diagnostics import Diagnostics
from tailcap.core.schema import Cell
from tailcap.ingest.reading.plan import Plan
from tailcap.portfolio.records import cell_text
from tailcap.tables.cells.declared import parse_column, parse_number_column
from tailcap.tables.cells.notation import Notation, as_text, distinct, mask, without
from tailcap.tables.cells.undeclared import inferred, stated
from tailcap.tables.spec import Column

_ID_JOINER = "|"


@dataclass(frozen=True, kw_only=True)
class Assembly:
    """What the mapping says of each column, by the column's name."""

    plan: Plan
    notation: Notation
    constants: dict[str, Cell] = field(default_factory=dict)
    values: dict[str, dict[str, Cell]] = field(default_factory=dict)
    types: dict[str, str] = field(default_factory=dict)
    fx_rates: dict[str, float] = field(default_factory=dict)
    """With the portfolio's own currency at 1, or empty."""

    def table(self, cells: pl.DataFrame, diagnostics: Diagnostics, names: Iterable[str] | None = None) -> pl.DataFrame:
        """Known columns of numbers come as finite numbers, and the other known ones as text, for `validate`."""
        wanted = self.plan.sources if names is None else [name for name in names if name in self.plan.sources]
        columns = {name: self._column(name, cells, diagnostics) for name in wanted}
        amounts = [name for name in columns if self._kind(name) == "amount"]
        if self.fx_rates and amounts:
            rates = self._rates(cells, diagnostics)
            columns |= {name: columns[name] * rates for name in amounts}
        return pl.DataFrame(self._filled(name, values).alias(name) for name, values in columns.items())

    def notation_of_header(self, header: str) -> Notation:
        """For cells as they stand in the file: with the date format of the column that they feed, and no unit."""
        formats = self.notation.date_formats
        own = [formats[name] for name in formats if self.plan.only_header(name) == header]
        return replace(self.notation, factors={}, date_formats={"*": own[0]} if own else formats)

    def _kind(self, name: str) -> str | None:
        return self.plan.declared[name].kind if name in self.plan.declared else None

    def _column(self, name: str, cells: pl.DataFrame, diagnostics: Diagnostics) -> pl.Series:
        parts = {part: cells[header].alias(name) for part, header in self.plan.sources[name].items()}
        column = self.plan.declared.get(name)
        if not parts:
            return pl.repeat(
                None, cells.height, dtype=pl.Float64 if column and column.numeric else pl.String, eager=True
            )
        if column is not None and column.numeric:
            return reduce(_sum, [self._numbers(given, column, diagnostics) for given in parts.values()])
        if column is not None and column.kind == "weights" and not _objects(list(parts.values())):
            weight = Column(name, "number", "")
            return pl.DataFrame(
                self._numbers(given, weight, diagnostics).alias(part) for part, given in parts.items()
            ).to_struct()
        given = self._translated(self._composite(list(parts.values())))
        if column is not None:
            return given
        notation = replace(self.notation, native=True) if name in self.values else self.notation
        if cell_type := self.types.get(name, "number" if name in notation.factors else None):
            return stated(given, cell_type, diagnostics, notation)
        return inferred(given, diagnostics, notation, insist=not self.plan.declared)

    def _numbers(self, given: pl.Series, column: Column, diagnostics: Diagnostics) -> pl.Series:
        """What a value map gives is already in the column's own unit."""
        if column.name not in self.values:
            return parse_number_column(given, column, diagnostics, self.notation)
        mapped, meant = self._looked_up(given)
        read = parse_number_column(without(given, mapped), column, diagnostics, self.notation)
        return parse_number_column(meant, column, diagnostics, None).zip_with(mapped, read)

    def _translated(self, given: pl.Series) -> pl.Series:
        if given.name not in self.values:
            return given
        mapped, meant = self._looked_up(given)
        return meant.zip_with(mapped, as_text(given))

    def _looked_up(self, given: pl.Series) -> tuple[pl.Series, pl.Series]:
        """Where the value map has a cell, and what it gives there."""
        table = self.values[given.name]
        loose = {key.strip().casefold(): key for key in table}
        cells = as_text(given).fill_null("")
        blank = {"", *distinct(cells.filter(self.notation.blanked(cells, text=True).is_null()))}
        meant = {}
        for text in distinct(cells):
            spellings = (text.casefold(), text.removesuffix(".0"), "" if text in blank else "*")
            key = text if text in table else next((loose[each] for each in spellings if each in loose), None)
            if key is not None:
                meant[text] = None if table[key] is None else cell_text(table[key])
        old, new = pl.Series(list(meant), dtype=pl.String), pl.Series(list(meant.values()), dtype=pl.String)
        return cells.is_in(list(meant)), cells.replace_strict(old, new, default=None, return_dtype=pl.String)

    def _composite(self, parts: list[pl.Series]) -> pl.Series:
        if len(parts) == 1:
            return parts[0]
        texts = [self.notation.blanked(as_text(part), text=True).fill_null("") for part in parts]
        joined = reduce(lambda left, right: left + _ID_JOINER + right, texts)
        return without(joined, joined == _ID_JOINER * (len(parts) - 1))

    def _filled(self, name: str, values: pl.Series) -> pl.Series:
        constant = self.constants.get(name)
        if constant is None:
            return values
        one = constant_cell(name, constant, self.plan.declared.get(name), Diagnostics())
        if values.null_count() == len(values):
            return one.new_from_index(0, len(values))
        if values.dtype.is_numeric() and one.dtype.is_numeric():
            return values.cast(pl.Float64).fill_null(one.item())
        if values.dtype in (one.dtype, pl.Struct) and values.dtype != pl.String:
            return values if values.dtype == pl.Struct else values.fill_null(one.item())
        text = self.notation.blanked(as_text(values), text=self._kind(name) in ("text", None))
        return text.fill_null(cell_text(constant))

    def _rates(self, cells: pl.DataFrame, diagnostics: Diagnostics) -> pl.Series:
        given = self.table(cells, Diagnostics(), ["currency"])["currency"]
        codes = self.notation.blanked(as_text(given), text=True).str.to_uppercase()
        rates = codes.replace_strict(self.fx_rates, default=None, return_dtype=pl.Float64)
        unknown, remedy = mask(rates.is_null() & codes.is_not_null()), "Add it to the mapping's fx_rates."
        diagnostics.error(
            "missing_rate", "This currency has no rate.", unknown, column="currency", values=codes, remedy=remedy
        )
        message = "currency is missing, so the amounts are taken to be in the portfolio's."
        diagnostics.warn("currency_assumed", message, mask(codes.is_null()))
        return rates.fill_null(1).zip_with(pl.Series(~unknown), rates)


def constant_cell(name: str, value: Cell, column: Column | None, diagnostics: Diagnostics) -> pl.Series:
    """One cell in the column's type."""
    if column is not None:
        return parse_column(pl.Series(name, [cell_text(value)]), column, diagnostics)
    if isinstance(value, bool | float) or (isinstance(value, int) and abs(value) < 10**15):
        return pl.Series(name, [value])
    return pl.Series(name, [cell_text(value)])


def _objects(parts: list[pl.Series]) -> bool:
    """Whether one column holds all the weights, as JSON objects."""
    if len(parts) > 1 or parts[0].dtype != pl.String:
        return False
    return parts[0].count() == 0 or bool(parts[0].str.starts_with("{").any())


def _sum(left: pl.Series, right: pl.Series) -> pl.Series:
    return (left + right).fill_null(left).fill_null(right)
