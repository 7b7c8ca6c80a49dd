"""The dry run of an upload: its errors, a profile of each column, and a suggested mapping."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
import polars as pl
from pydantic import Field, JsonValue
from pydantic_core import to_jsonable_python

from tailcap.core.context import Context
from tailcap.core.errors import InputError, Notice, Problem, TooLargeError, truncate_for_message
from tailcap.core.schema import Schema
from tailcap.credit.ratings import UNRATED, agency_notch, may_be_own_grades, normalise_rating, short_term_grade
from tailcap.ingest.files.table import FileFormat
from tailcap.ingest.mapping import FileMapping, RowFilter, UploadOptions
from tailcap.ingest.plausibility import is_sparse_security_code
from tailcap.ingest.reconciliation import AMOUNTS, Reconciliation
from tailcap.ingest.upload import UploadReader
from tailcap.portfolio.columns import COLUMNS
from tailcap.tables.cells.notation import Notation, as_text, normalise_header
from tailcap.tables.cells.numbers import parse_numbers
from tailcap.tables.cells.undeclared import infer_type
from tailcap.tables.cells.units import AMOUNT_UNITS, find_unit

_SAMPLES = 5
_FIRST_ROWS = 10
_FEW_VALUES = 50


class ValueCount(Schema):
    """One value of a column, with its frequency."""

    value: str
    """The value, as the file has it."""
    rows: int
    """The number of rows that have it."""


class HeaderProfile(Schema):
    """One column of a file."""

    header: str
    """The header, as a mapping names it."""
    type: Literal["text", "number", "date", "flag", "empty"]
    """The type inferred from its cells."""
    read_as: tuple[str, ...] = ()
    """The known columns that it feeds under the mapping that was given."""
    missing: int
    """The number of rows with no value."""
    distinct: int
    """The number of distinct values."""
    samples: tuple[str, ...]
    """The first few distinct values."""
    values: tuple[ValueCount, ...] | None
    """All distinct values, sorted, if there are at most 50."""
    minimum: float | None
    """The lowest number, in the file's unit."""
    maximum: float | None
    """The highest number, in the file's unit."""


def _profile_column(given: pl.Series, read_as: tuple[str, ...], notation: Notation) -> HeaderProfile:
    """Return the type, counts, samples and range of one of the file's columns."""
    cells = notation.clear_missing(as_text(given), text=True).drop_nulls()
    cell_type = infer_type(notation.clear_missing(cells), notation) if len(cells) else "empty"
    different = cells.unique(maintain_order=True)
    counts = sorted(cells.alias("value").value_counts().rows()) if len(different) <= _FEW_VALUES else None
    numbers = np.empty(0)
    if cell_type == "number":
        numbers = parse_numbers(notation.clear_missing(different), notation).values.to_numpy()
    finite = numbers[np.isfinite(numbers)]
    return HeaderProfile(
        header=given.name,
        type=cell_type,
        read_as=read_as,
        missing=len(given) - len(cells),
        distinct=len(different),
        samples=tuple(truncate_for_message(value) or "" for value in different.head(_SAMPLES)),
        values=None if counts is None else tuple(ValueCount(value=value[:200], rows=rows) for value, rows in counts),
        minimum=float(finite.min()) if finite.size else None,
        maximum=float(finite.max()) if finite.size else None,
    )


class UploadPreview(Schema):
    """What an upload would do. Nothing is stored."""

    valid: bool
    """Whether the upload would be accepted as it is."""
    problems: tuple[Problem, ...] = ()
    """Examples of each error that would reject it."""
    problem_count: int = 0
    """The number of errors, which may be more than are listed."""
    warnings: tuple[Notice, ...] = ()
    """What would be assumed."""
    format: FileFormat | None = None
    """The file's format. Absent if the file cannot be read at all."""
    row_count: int = 0
    """The rows of data in the file."""
    columns: tuple[HeaderProfile, ...] = ()
    """The file's columns."""
    first_rows: tuple[dict[str, str | None], ...] = ()
    """The first rows, as the file has them."""
    mapped_rows: tuple[dict[str, JsonValue], ...] = ()
    """The first rows as they would be stored, if the upload is valid."""
    suggested_mapping: dict[str, JsonValue] = Field(default_factory=dict)
    """The mapping that was given, with guesses for what it lacks. Check it, then send it as `mapping`."""
    own_grades: tuple[str, ...] = ()
    """The grades in the suggested `rating` column, if they are no agency's. Each needs a PD in `rating_scale`."""
    reconciliation: Reconciliation | None = None
    """The rows read, accepted and excluded. Absent if reading stopped before they were counted."""


def preview_portfolio(file: Path, options: UploadOptions, context: Context) -> UploadPreview:
    """Return what `read_portfolio` would do, with its errors listed. Only TooLargeError is raised."""
    return _preview(UploadReader(file, options, context), of_portfolio=True)


def preview_dataset(file: Path, options: UploadOptions, context: Context) -> UploadPreview:
    """Return what `read_dataset` would do, with its errors listed. Only TooLargeError is raised."""
    return _preview(UploadReader(file, options, context), of_portfolio=False)


def _preview(reader: UploadReader, *, of_portfolio: bool) -> UploadPreview:
    built, failure = pl.DataFrame(), InputError([])
    try:
        built = (reader.read_portfolio() if of_portfolio else reader.read_dataset())[0].table
    except TooLargeError:
        raise
    except InputError as error:
        failure = error
    reconciliation = reader.tracker and reader.tracker.summarise()  # first, since it may add a warning
    preview = UploadPreview(
        valid=not failure.problems,
        problems=failure.problems,
        problem_count=failure.count,
        warnings=reader.diagnostics.warnings,
        mapped_rows=to_jsonable_python(built.head(_FIRST_ROWS).to_dicts()),
        reconciliation=reconciliation,
    )
    return preview.model_copy(update=_describe_file(reader, of_portfolio))


def _describe_file(reader: UploadReader, of_portfolio: bool) -> dict[str, object]:
    """Return the fields of the preview that describe the file itself, if it could be read."""
    table, plan = reader.table, reader.plan
    if table is None:
        return {}
    cells = table.cells.filter(table.data)
    sources = {} if plan is None else {name: parts for name, parts in plan.sources.items() if name in plan.declared}
    read_as = {header: tuple(name for name in sources if header in sources[name].values()) for header in cells.columns}
    columns = tuple(_profile_column(column, read_as[column.name], table.notation) for column in cells.iter_columns())
    mapping = reader.effective_mapping
    if of_portfolio:
        mapping = _suggest_mapping(mapping, columns, cells.height, table.format)
    first = pl.DataFrame(as_text(column) for column in cells.head(_FIRST_ROWS).iter_columns()).to_dicts()
    return {
        "format": table.format,
        "row_count": cells.height,
        "columns": columns,
        "first_rows": tuple({header: truncate_for_message(cell) for header, cell in row.items()} for row in first),
        "suggested_mapping": mapping.model_dump(mode="json", exclude_defaults=True),
        "own_grades": _find_own_grades(mapping, columns) if of_portfolio else (),
    }


def _is_positive(column: HeaderProfile) -> bool:
    return (column.maximum or 0) > 0


_HINTS: dict[str, tuple[tuple[str, ...], Callable[[HeaderProfile], bool]]] = {
    "market_value": (("market.*value", "fairvalue", "marktwert"), _is_positive),
    "ead": (
        (
            "^ead",
            "^expos|^expoz",
            "outstanding",
            "^(loan|credit)(amount|amnt|amt)",
            "^due",
            "balance|saldo",
            "principal",
            "amount|betrag",
        ),
        _is_positive,
    ),
    "pd": (
        ("^pd", "^(oneyear|1y|12m|ttc|pit|irb|model|final|obligor)pd$", "defaultprob|probabilityofdefault"),
        _is_positive,
    ),
    "lgd": (("^lgd|lgd$",), _is_positive),
    "rating": (("^grade$", "rating", "grade"), lambda column: column.values is not None and column.type != "empty"),
    "sector": (
        ("se[ck]tor", "industry|branche", "purpose", "region"),
        lambda column: column.type == "text" and 1 < column.distinct <= 200,
    ),
    "obligor_id": (
        ("^(obligor|counterparty|borrower|issuer|customer|client|cp)(id|no|number|name)?$", "^name$"),
        lambda column: column.type != "empty" and not column.missing,
    ),
    "maturity_date": (("matur", "last(re)?paymentdate", "expir"), lambda column: column.type == "date"),
    "duration": (("mod.*dur", "^dura"), _is_positive),
    "nominal": (("^nomin", "^face"), _is_positive),
}
"""For each column, patterns for a normalised header, the most reliable first, and a test of its cells."""
_ALTERNATIVES = {"ead": AMOUNTS, "market_value": AMOUNTS, "maturity_date": ("maturity",)}
"""The columns that make a guess for each of these unnecessary."""


def _guess_columns(given: FileMapping, columns: Sequence[HeaderProfile]) -> dict[str, str]:
    """Return a likely header for each main column that the mapping lacks."""
    built = {*given.columns, *given.constants, *(name for join in given.joins for name in join.columns)}
    free = {column.header: column for column in columns if not column.read_as and column.header not in given.ignore}
    guesses: dict[str, str] = {}
    for name, (patterns, fits) in _HINTS.items():
        if {*built, *guesses}.isdisjoint([name, *_ALTERNATIVES.get(name, ())]):
            matches = (each for pattern in patterns for each in free if re.search(pattern, normalise_header(each)))
            if header := next((each for each in matches if fits(free[each])), None):
                guesses[name] = free.pop(header).header
    amounts = [each for each in free.values() if _may_be_amount(each)]
    if amounts and {*built, *guesses}.isdisjoint(["ead", "drawn", "market_value"]):
        guesses["ead"] = max(amounts, key=lambda column: column.maximum or 0).header
    return guesses


def _suggest_mapping(given: FileMapping, columns: Sequence[HeaderProfile], rows: int, found: FileFormat) -> FileMapping:
    """Return the mapping with guesses added for its main columns, their units, a row filter and the sheet."""
    sources, by_header = given.columns | _guess_columns(given, columns), {column.header: column for column in columns}
    units = {
        name: unit
        for name, header in sources.items()
        if name in COLUMNS and isinstance(header, str) and header in by_header and header not in given.units
        if (unit := _guess_unit(name, by_header[header]))
    }
    changes: dict[str, Any] = {"columns": sources, "units": units | given.units}
    if not given.keep:
        codes = [each.header for each in columns if is_sparse_security_code(each.header, each.missing, rows)]
        changes["keep"] = tuple(RowFilter(column=header, op="present") for header in codes[:1])
    return given.model_copy(update=changes | ({"sheet": found.sheet} if len(found.sheets) > 1 else {}))


def _find_own_grades(mapping: FileMapping, columns: Sequence[HeaderProfile]) -> tuple[str, ...]:
    """Return the values of the mapping's `rating` column, unless they are clearly an agency's."""
    column = next((each for each in columns if each.header == mapping.columns.get("rating")), None)
    if column is None or column.values is None or {"rating", column.header} & set(mapping.values):
        return ()
    grades = tuple(each.value for each in column.values if normalise_rating(each.value) not in {*UNRATED, "NA"})
    agency = all(agency_notch(grade) or short_term_grade(grade) for grade in grades)
    return () if agency and not may_be_own_grades(grades) else grades


def _may_be_amount(column: HeaderProfile) -> bool:
    return _is_positive(column) and not re.search("(id|no|number|code|date|year)$", normalise_header(column.header))


def _guess_unit(name: str, column: HeaderProfile) -> str | None:
    """Return the unit that a header or the range of its values suggests for a known column, or None."""
    known, largest = COLUMNS[name], column.maximum or 0
    if known.kind == "amount":
        unit = find_unit(column.header, AMOUNT_UNITS)
        return None if unit == "units" else unit
    if known.kind == "rate" and 1 < largest <= 100 and not any("%" in sample for sample in column.samples):
        return "basis_points" if find_unit(column.header) == "basis_points" else "percent"
    calendar_years = (column.minimum or 0) > 1990 and largest < 2200
    if known.kind == "years" and largest > known.bounds[1] and not calendar_years:
        return "months" if find_unit(column.header) == "months" else "days"
    return None
