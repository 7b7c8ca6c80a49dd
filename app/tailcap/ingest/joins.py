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
from tailcap.ingest.currencies import find_in_titles, label_header, named_header, report_unknown_currency, stated_header
from tailcap.ingest.denominations import SEVERAL, denomination_header
from tailcap.ingest.files.table import FileTable, parse_grid
from tailcap.ingest.mapping import FileMapping, TableJoin
from tailcap.ingest.reconciliation import RowReconciliation
from tailcap.ingest.units import find_title_unit
from tailcap.numerics.arrays import Bools
from tailcap.numerics.factorise import factorise_sorted
from tailcap.numerics.sums import totals_by
from tailcap.portfolio.records import load_dataset
from tailcap.tables.cells.currencies import PENCE, find_currency, find_currency_header, read_codes
from tailcap.tables.cells.declared import parse_number_column
from tailcap.tables.cells.notation import as_text, mask, normalise_header, nullify, strip_zero_decimals
from tailcap.tables.cells.units import FACTORS, find_scale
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
        taken = _add_denomination(taken, name, sources, dataset, builder)
    for name, header in sources.items():
        _settle_unit(name, header, dataset, builder, diagnostics)
    taken = taken.drop_nulls(_KEY)
    if join.repeated == "sum":
        taken = taken.filter(pl.col(_KEY).is_in(keys.implode()))
        for name in amounts if taken.height else ():
            taken = _fill_currencies(taken, name, keys, cells, builder, diagnostics)
            _warn_of_unknown_terms(taken, name, builder, diagnostics)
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
    headers, currency, unit = sheet.cells.columns, " and ".join(find_in_titles(sheet)), find_title_unit(sheet)
    currencies = {each: code for each in headers if (code := find_currency(label_header(sheet, each)) or currency)}
    units = {each: scale for each in headers if (scale := find_scale(label_header(sheet, each)) or unit)}
    return Dataset(sheet.cells.filter(accepted), named_currencies=currencies, named_units=units)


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
    if entry is not None and not builder.currencies.is_default(name, joined_header(name)):
        return []
    if code := dataset.named_currencies.get(header) or find_currency(header):
        return [repeat(code).alias(named_header(name))]
    own = find_currency_header([name], sources)
    column = sources[own] if own else find_currency_header([name, header], other.columns, general=True)
    return [read_codes(other[column], builder.notation).alias(named_header(name))] if column else []


def _add_denomination(
    taken: pl.DataFrame, name: str, sources: dict[str, str], dataset: Dataset, builder: ColumnBuilder
) -> pl.DataFrame:
    """Add the one currency in which a key's amounts are denominated, if the second table has a column for that."""
    other, header = dataset.table, sources[name]
    if stated_header(name) in taken.columns and header not in dataset.currencies:
        codes = taken[stated_header(name)]
    elif column := find_currency_header([name, header], other.columns, general=True):
        codes = read_codes(other[column], builder.notation)
    else:
        return taken
    held = pl.col(denomination_header(name)).filter(pl.col(joined_header(name)).is_not_null()).drop_nulls()
    single = pl.when(held.n_unique() > 1).then(pl.lit(SEVERAL)).otherwise(held.first()).over(_KEY)
    taken = taken.with_columns(codes.replace(PENCE, "GBP").alias(denomination_header(name)))
    return taken.with_columns(single.alias(denomination_header(name)))


def _settle_unit(name: str, header: str, dataset: Dataset, builder: ColumnBuilder, diagnostics: Diagnostics) -> None:
    """Keep a column that its dataset has scaled from being scaled again, and warn of a unit that nothing applies."""
    factor, unit = builder.units.by_column.get(name), dataset.named_units.get(header) or find_scale(header)
    if header in dataset.scaled:
        if factor is not None or not builder.plan.declared:
            builder.units.by_header[name, joined_header(name)] = 1.0
        if factor not in (None, 1):
            message = f"The dataset has applied the unit of {header} already, so {name} is not scaled again."
            diagnostics.warn("unit_not_applied", message, severity="low" if factor in FACTORS.values() else "high")
    elif factor is None and builder.plan.holds_money(name) and unit:
        remedy = f'Give its unit in the mapping: "units": {{"{name}": "{unit}"}}, or "units" for none.'
        message = f"The second table gives {header} in {unit}, and {name} is not scaled. {remedy}"
        diagnostics.warn("unit_not_applied", message, severity="high")


def _fill_currencies(
    taken: pl.DataFrame, name: str, keys: pl.Series, cells: pl.DataFrame, builder: ColumnBuilder, log: Diagnostics
) -> pl.DataFrame:
    """Give the terms of a sum that lack a currency that of the rows with their key, else the portfolio's."""
    if stated_header(name) not in taken.columns:
        return taken
    codes, currencies = taken[stated_header(name)], builder.currencies
    if not (missing := codes.is_null() & taken[joined_header(name)].is_not_null()).any():
        return taken
    assumed = pl.repeat(currencies.target, taken.height, eager=True)
    if currencies.by_row:  # a key whose rows differ in currency gets none, and is rejected
        rows = pl.DataFrame([keys, builder.currency_reader(cells)("currency").alias("code")]).drop_nulls().unique()
        rows = rows.filter(pl.col(_KEY).is_unique())
        assumed = taken[_KEY].replace_strict(rows[_KEY], rows["code"], default=None, return_dtype=pl.String)
    whose = "row's" if currencies.by_row else "portfolio's"
    message = f"The currency of {name} is missing in the second table, so it is taken to be the {whose}."
    log.warn("currency_assumed", f"{message} The first such key is {taken[_KEY].filter(missing)[0]}.")
    return taken.with_columns(codes.fill_null(assumed))


def _warn_of_unknown_terms(taken: pl.DataFrame, name: str, builder: ColumnBuilder, diagnostics: Diagnostics) -> None:
    """Warn of a mark such as `#N/A` among the amounts that are added up for a key."""
    unknown = builder.find_unknown(taken[joined_header(name)].alias(name)) & taken[_KEY].is_duplicated()
    if unknown.any():
        message = f"The second table has a mark such as #N/A, which counts as 0 in the sum for {name}."
        first = f"The first such key is {taken[_KEY].filter(unknown)[0]}."
        diagnostics.warn("incomplete_sum", f"{message} {first}", severity="high")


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
