"""Suggests a mapping from the words of the headers and the look of the cells. It is never applied unasked."""

import re
from collections.abc import Callable, Sequence
from typing import Any

from tailcap.credit.ratings import UNRATED, agency_notch, may_be_own_grades, normalise_rating, short_term_grade
from tailcap.ingest.files.table import FileFormat
from tailcap.ingest.mapping import FileMapping, RowFilter
from tailcap.ingest.reading.amounts import AMOUNTS
from tailcap.ingest.reading.doubts import few_lack
from tailcap.ingest.reading.profile import HeaderProfile
from tailcap.portfolio.columns import COLUMNS
from tailcap.portfolio.names import SECURITY_CODES
from tailcap.tables.cells.notation import normalise_header
from tailcap.tables.cells.units import AMOUNT_UNITS, unit_named

Fit = Callable[[HeaderProfile], bool]


def _numbers(column: HeaderProfile) -> bool:
    return (column.maximum or 0) > 0


def _text(column: HeaderProfile) -> bool:
    return column.type == "text" and column.distinct > 1


# Patterns for a folded header, the surest first, and what its cells must be like.
_HINTS: dict[str, tuple[tuple[str, ...], Fit]] = {
    "market_value": (("market.*value", "fairvalue", "marktwert"), _numbers),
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
        _numbers,
    ),
    "pd": (
        ("^pd", "^(oneyear|1y|12m|ttc|pit|irb|model|final|obligor)pd$", "defaultprob|probabilityofdefault"),
        _numbers,
    ),
    "lgd": (("^lgd|lgd$",), _numbers),
    "rating": (("^grade$", "rating", "grade"), lambda column: column.values is not None and column.type != "empty"),
    "sector": (
        ("se[ck]tor", "industry|branche", "purpose", "region"),
        lambda column: _text(column) and column.distinct <= 200,
    ),
    "obligor_id": (
        ("^(obligor|counterparty|borrower|issuer|customer|client|cp)(id|no|number|name)?$", "^name$"),
        lambda column: column.type != "empty" and not column.missing,
    ),
    "maturity_date": (("matur", "last(re)?paymentdate", "expir"), lambda column: column.type == "date"),
    "duration": (("mod.*dur", "^dura"), _numbers),
    "nominal": (("^nomin", "^face"), _numbers),
}


def suggested_mapping(
    given: FileMapping, columns: Sequence[HeaderProfile], rows: int, found: FileFormat
) -> FileMapping:
    """`given`, which has the headers that were matched, with guesses for the main columns that it lacks."""
    made = {*given.columns, *given.constants, *(name for join in given.joins for name in join.columns)}
    free = {column.header: column for column in columns if not column.read_as and column.header not in given.ignore}
    guesses: dict[str, str] = {}
    for name, (patterns, fits) in _HINTS.items():
        is_amount = name in ("ead", "market_value")
        if (
            name in made
            or (is_amount and {*made, *guesses} & set(AMOUNTS))
            or (name == "maturity_date" and "maturity" in made)
        ):
            continue
        fitting = (
            each
            for pattern in patterns
            for each in free
            if re.search(pattern, normalise_header(each)) and fits(free[each])
        )
        if (header := next(fitting, None)) is not None:
            guesses[name] = free.pop(header).header
    if not {*made, *guesses} & {"ead", "drawn", "market_value"} and (
        numeric := [each for each in free.values() if _may_be_amount(each)]
    ):
        guesses["ead"] = max(numeric, key=lambda column: column.maximum or 0).header
    sources, by_header = given.columns | guesses, {column.header: column for column in columns}
    units = {
        name: unit
        for name, header in sources.items()
        if name in COLUMNS and isinstance(header, str) and header in by_header and header not in given.units
        if (unit := _unit(name, by_header[header]))
    }
    changes: dict[str, Any] = {"columns": sources, "units": units | given.units}
    if not given.keep:
        changes["keep"] = tuple(RowFilter(column=each.header, op="present") for each in columns if _lacked(each, rows))[
            :1
        ]
    return given.model_copy(update=changes | ({"sheet": found.sheet} if len(found.sheets) > 1 else {}))


def own_grades(mapping: FileMapping, columns: Sequence[HeaderProfile]) -> tuple[str, ...]:
    """The values of the mapping's `rating`, if they are not plainly an agency's."""
    column = next((each for each in columns if each.header == mapping.columns.get("rating")), None)
    if column is None or column.values is None or {"rating", column.header} & set(mapping.values):
        return ()
    grades = tuple(each.value for each in column.values if normalise_rating(each.value) not in {*UNRATED, "NA"})
    agency = all(agency_notch(grade) or short_term_grade(grade) for grade in grades)
    return () if agency and not may_be_own_grades(grades) else grades


def _lacked(column: HeaderProfile, rows: int) -> bool:
    """Whether it is a security's code that a few rows lack, as cash does."""
    return normalise_header(column.header) in SECURITY_CODES and few_lack(column.missing, rows)


def _may_be_amount(column: HeaderProfile) -> bool:
    return _numbers(column) and not re.search("(id|no|number|code|date|year)$", normalise_header(column.header))


def _unit(name: str, column: HeaderProfile) -> str | None:
    known, largest = COLUMNS[name], column.maximum or 0
    if known.kind == "amount":
        unit = unit_named(column.header, AMOUNT_UNITS)
        return None if unit == "units" else unit
    if known.kind == "rate" and 1 < largest <= 100 and not any("%" in sample for sample in column.samples):
        return "basis_points" if unit_named(column.header) == "basis_points" else "percent"
    calendar_years = (column.minimum or 0) > 1990 and largest < 2200
    if known.kind == "years" and largest > known.bounds[1] and not calendar_years:
        return "months" if unit_named(column.header) == "months" else "days"
    return None
