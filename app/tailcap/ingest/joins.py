"""Adds the columns of a second table to the file's rows."""

from dataclasses import replace

import numpy as np
import polars as pl

from tailcap.core.context import Context
from tailcap.core.dataset import Dataset, TableSource
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError
from tailcap.ingest.column_builder import ColumnBuilder
from tailcap.ingest.column_plan import find_header, joined_header, require_header
from tailcap.ingest.currencies import named_header, report_unknown_currency, stated_header
from tailcap.ingest.files.table import FileTable, parse_grid
from tailcap.ingest.mapping import FileMapping, TableJoin
from tailcap.ingest.reconciliation import RowReconciliation
from tailcap.numerics.arrays import Bools
from tailcap.numerics.factorise import factorise_sorted
from tailcap.numerics.sums import totals_by
from tailcap.portfolio.records import load_dataset
from tailcap.tables.cells.currencies import find_currency, find_currency_header, read_codes
from tailcap.tables.cells.declared import parse_number_column
from tailcap.tables.cells.notation import as_text, mask, normalise_header, nullify, strip_zero_decimals
from tailcap.tables.cells.units import AMOUNT_UNITS, find_unit
from tailcap.tables.spec import Column

_KEY = "\tkey"
_PARAMETER = "mapping.joins"


def apply_join(
    join: TableJoin, cells: pl.DataFrame, table: FileTable, builder: ColumnBuilder, context: Context
) -> tuple[pl.DataFrame, Bools]:
    """Return `cells` with the join's columns added, and a mask of the rows whose key the second table lacks.

    An amount brings its currency with it, under `stated_header` or `named_header`, if the second table has one.
    """
    on = {join.on: join.on} if isinstance(join.on, str) else join.on
    dataset, diagnostics = _load_joined_table(join, table, context), context.diagnostics
    other, wanted = dataset.table, (*on.values(), *join.columns.values())
    headers = {given: require_header(given, other.columns, "joins", diagnostics) for given in wanted}
    if not set(headers.values()) <= set(other.columns):
        diagnostics.raise_errors()
    keys = _build_key([builder.resolve_column(name, cells, "joins.on", diagnostics) for name in on], builder)
    other_keys = _build_key([other[headers[given]] for given in on.values()], builder)
    sources = {name: headers[given] for name, given in join.columns.items()}
    taken = pl.DataFrame([other_keys, *(other[header].alias(joined_header(name)) for name, header in sources.items())])
    amounts = [name for name, header in sources.items() if _is_amount(name, other[header], join, builder)]
    for name in amounts:
        taken = taken.with_columns(_find_currencies(name, sources, dataset, builder, diagnostics))
        _warn_of_unit(name, sources[name], builder, diagnostics)
    taken = taken.drop_nulls(_KEY)
    if join.repeated == "sum":
        taken = taken.filter(pl.col(_KEY).is_in(keys.implode()))
        for name in amounts if taken.height else ():
            taken = _sum_by_key(taken, name, builder)
    taken = taken.unique(maintain_order=True)
    if (repeated := taken[_KEY].filter(taken[_KEY].is_duplicated())).len():
        message = "Rows of the second table have this key and differ in what is taken from them."
        remedy = 'Make them agree, join on more columns, or add amounts up with "repeated": "sum".'
        raise InputError.of("repeated_key", message, parameter=_PARAMETER, value=repeated[0], remedy=remedy)
    positions = pl.int_range(taken.height, eager=True)
    indices = keys.replace_strict(taken[_KEY], positions, default=None, return_dtype=pl.Int64)
    return cells.with_columns(each.gather(indices) for each in taken.drop(_KEY)), mask(indices.is_null())


def _load_joined_table(join: TableJoin, table: FileTable, context: Context) -> Dataset:
    """Return the second table, from a dataset, inline records or another sheet. Its warnings name the join."""
    diagnostics = context.diagnostics.for_table(_PARAMETER)
    if join.sheet is None:
        source = TableSource(dataset_id=join.dataset_id, records=join.records)
        return load_dataset(source, context.with_diagnostics(diagnostics))
    if table.workbook is None:
        raise InputError.of("invalid_parameter", "This file has no sheets.", parameter="mapping.joins.sheet")
    wanted, log = {normalise_header(header) for header in join.columns.values()}, Diagnostics()
    name = table.workbook.find_sheet(join.sheet, "mapping.joins.sheet")
    grid = table.workbook.read_grid(name)
    sheet = parse_grid(grid, table.format, FileMapping(), lambda cell: normalise_header(cell) in wanted, log)
    accepted = RowReconciliation(sheet, FileMapping(), log.for_rows(None, sheet.lines)).accepted
    context.diagnostics.add_warnings(log.warnings, f"In the sheet {name}")
    if log.errors:
        problems = [each.model_copy(update={"message": f"In the sheet {name}: {each.message}"}) for each in log.errors]
        raise InputError(problems, log.error_count)
    return Dataset(sheet.cells.filter(accepted))


def _build_key(parts: list[pl.Series], builder: ColumnBuilder) -> pl.Series:
    """Return each row's key as text. It is null if a part is missing, so that empty cells never match."""
    if any(part.dtype.is_nested() for part in parts):
        raise InputError.of("invalid_parameter", "Weights cannot be a key.", parameter="mapping.joins.on")
    texts = [strip_zero_decimals(builder.notation.clear_missing(as_text(part), text=True)) for part in parts]
    return pl.select(pl.concat_str(texts, separator=" | ").alias(_KEY)).to_series()


def _is_amount(name: str, cells: pl.Series, join: TableJoin, builder: ColumnBuilder) -> bool:
    """Return whether a joined column is an amount. An undeclared one is if it has a currency, or numbers to add up."""
    if name in builder.plan.declared:
        return builder.plan.is_amount(name)
    summed = join.repeated == "sum" and cells.dtype.is_numeric()
    return summed or (name, joined_header(name)) in builder.currencies.stated


def _find_currencies(
    name: str, sources: dict[str, str], dataset: Dataset, builder: ColumnBuilder, diagnostics: Diagnostics
) -> list[pl.Series]:
    """Return the column of an amount's currencies in the second table, if it has one. `sources` are the join's."""
    other, header = dataset.table, sources[name]

    def repeat(code: str) -> pl.Series:
        return pl.repeat(code, other.height, eager=True)

    entry = builder.currencies.stated.get((name, joined_header(name)))
    if header in dataset.currencies and (entry is not None or builder.plan.is_amount(name)):
        # The dataset's own mapping has converted it, so a column of currencies there is only the denomination.
        return [repeat(dataset.currencies[header]).alias(stated_header(name))]
    if entry is not None and not builder.currencies.is_code(entry):
        if column := sources.get(entry) or find_header(entry, other.columns):
            codes = builder.map_values(other[column].alias(entry)) if entry in sources else other[column]
            return [read_codes(codes, builder.notation).alias(stated_header(name))]
        if entry not in builder.plan.sources and find_header(entry, builder.plan.headers) is None:
            report_unknown_currency(name, entry, diagnostics)
            diagnostics.raise_errors()
    if entry is not None and (name, joined_header(name)) not in builder.currencies.by_default:
        return []
    if code := dataset.named_currencies.get(header) or find_currency(header):
        return [repeat(code).alias(named_header(name))]
    own = find_currency_header([name], sources)
    column = sources[own] if own else find_currency_header([name, header], other.columns, general=True)
    return [read_codes(other[column], builder.notation).alias(named_header(name))] if column else []


def _warn_of_unit(name: str, header: str, builder: ColumnBuilder, diagnostics: Diagnostics) -> None:
    """Warn of a unit in the header of a joined amount, since only the mapping scales amounts."""
    unit = find_unit(header, AMOUNT_UNITS)
    if unit not in (None, "units") and name in builder.plan.declared and name not in builder.notation.factors:
        remedy = f'Give its unit in the mapping: "units": {{"{name}": "{unit}"}}, or "units" for none.'
        message = f"{header} mentions {unit}, and {name} is not scaled. {remedy}"
        diagnostics.warn("unit_not_applied", message, severity="high")


def _sum_by_key(taken: pl.DataFrame, name: str, builder: ColumnBuilder) -> pl.DataFrame:
    """Replace an amount by the sum for its key. Amounts in several currencies are converted first, or rejected."""
    currencies, header, diagnostics = builder.currencies, joined_header(name), Diagnostics(taken[_KEY])
    codes_header = next((each for each in (stated_header(name), named_header(name)) if each in taken.columns), None)
    entry = currencies.stated.get((name, header))
    fixed = entry if entry is not None and currencies.is_code(entry) else currencies.target
    notation = replace(builder.notation, factors={}, currency=fixed if codes_header is None else taken[codes_header])
    column = Column(name, "amount" if name in builder.plan.declared else "number", "")
    values = parse_number_column(taken[header].alias(name), column, diagnostics, notation)
    if codes_header is not None:
        values, codes = _unify_currencies(values, taken[codes_header], taken[_KEY], builder, diagnostics)
        taken = taken.with_columns(codes)
    diagnostics.raise_errors()
    index, key_count = factorise_sorted(taken[_KEY])
    sums = totals_by(index, values.fill_null(0).clip(-1e30, 1e30).to_numpy(), key_count)[index]
    counts = np.bincount(index, weights=values.is_not_null().to_numpy())[index]
    return taken.with_columns(nullify(pl.Series(header, sums), counts == 0))


def _unify_currencies(
    values: pl.Series, codes: pl.Series, keys: pl.Series, builder: ColumnBuilder, diagnostics: Diagnostics
) -> tuple[pl.Series, pl.Series]:
    """Return the amounts and their currencies, with one currency for each key. A key with several is converted."""
    name, currencies = values.name, builder.currencies
    held = pl.col("code").filter(pl.col("held"))
    by_key = pl.DataFrame({"key": keys, "code": codes, "held": values.is_not_null()}).select(
        mixed=(held.n_unique() > 1).over("key"), first=held.first().over("key")
    )
    mixed, rates = by_key["mixed"], currencies.rates(codes)
    where = mask(mixed & values.is_not_null())
    if codes.name == stated_header(name):
        message = f"{name} cannot be added up, since this currency of the second table is missing or has no rate."
        code, where, remedy = "missing_rate", where & mask(rates.is_null()), "Give it, with its rate in fx_rates."
    else:
        code, message = "mixed_currencies", f"{name} cannot be added up, since this key's rows differ in currency."
        remedy = f'Name the column of currencies in the mapping: "currencies": {{"{name}": header}}, with fx_rates.'
    diagnostics.error(code, message, where, column=name, parameter=_PARAMETER, values=codes, remedy=remedy)
    unified = by_key["first"].set(mixed, currencies.target).alias(codes.name)
    return (values * rates).zip_with(mixed, values), unified
