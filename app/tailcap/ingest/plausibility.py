"""Checks for values that are valid one by one, but suggest that the file was misread."""

import re
from collections import Counter
from collections.abc import Collection, Mapping

import numpy as np
import polars as pl

from tailcap.core.diagnostics import Diagnostics
from tailcap.credit.ratings import may_be_own_grades
from tailcap.ingest.column_plan import ColumnPlan
from tailcap.ingest.mapping import FileMapping
from tailcap.portfolio.columns import COLUMNS
from tailcap.portfolio.headers import suggest_column
from tailcap.portfolio.table import Portfolio
from tailcap.portfolio.validation import warn_of_odd_cells
from tailcap.tables.cells.notation import as_text, distinct, mask, normalise_header

_IMPLAUSIBLE = {
    "pd": (0.2, 1, 0.3, "percent", "20%"),
    "coupon": (0.25, np.inf, 0.5, "percent", "25%"),
    "maturity": (35, np.inf, 0.5, "months", "35 years"),
}
"""For each column: an unlikely range, the share of rows in it that triggers a warning, the unit that would explain it,
and the range's lower bound in words.
"""
_DEFAULTED_COLUMNS = {
    "pd": r"\bpd\b",
    "lgd": r"\blgd\b|^recovery( rate)?\W*$",
    "ccf": r"\bccf\b",
    "maturity": r"\bmaturity\b",
}
"""The columns that a model derives if they are absent, each with a pattern for a header that may hold it."""


def reject_ambiguous(
    table: pl.DataFrame, mapping: FileMapping, with_unit: Collection[str], diagnostics: Diagnostics
) -> None:
    """Log errors for ratings, rates and ids with two plausible readings. `table` is built but not yet validated."""
    ratings = distinct(as_text(table["rating"])) if "rating" in table.columns else []
    if mapping.rating_scale is None and may_be_own_grades(ratings):
        message = "Single letters from A to D may be a lender's own grades, whose D is no default."
        remedy = 'Give the PD of each in the mapping\'s rating_scale, or "rating_scale": "sp" for an agency\'s.'
        diagnostics.error("ambiguous_rating", message, column="rating", remedy=remedy)
    for name in table.columns:  # where a rate may pass 100%, its bounds do not catch a column in percent
        wide = name in COLUMNS and COLUMNS[name].kind == "rate" and COLUMNS[name].bounds[1] > 1
        if wide and name not in with_unit and 2 * (table[name] > 1).sum() > (table[name] != 0).sum():
            remedy = f'Give its unit in the mapping: "units": {{"{name}": "percent"}} or "fraction".'
            diagnostics.error("ambiguous_unit", "Most values are above 1, which is 100%.", column=name, remedy=remedy)
    for name in ("obligor_id", "group_id"):
        if mapping.missing is None and name in table.columns and table[name].dtype == pl.String:
            marked = mask(table[name].is_in(["NA", "None", "NaN", "nan"]))
            if marked.sum() > 1:
                message = "This may mark a missing value. As an id, it would make these rows one obligor or group."
                remedy = 'Say which in the mapping: "missing": ["NA"], or "missing": [] if it is an id.'
                diagnostics.error("ambiguous_missing", message, marked, column=name, values=table[name], remedy=remedy)


def warn_of_unread(headers: Collection[str], known: Collection[str], diagnostics: Diagnostics) -> None:
    """Warn of a header such as `LGD downturn` if there is no `lgd`, which would otherwise come from a preset."""
    for name, words in _DEFAULTED_COLUMNS.items():
        for header in headers if name not in known and f"{name}_date" not in known else ():
            if re.search(words, header.lower().replace("_", " ")) and suggest_column(header) is None:
                message = f"No model reads the column {header}, and there is no {name}."
                remedy = "The mapping's columns can name the one that holds it."
                diagnostics.warn("unknown_column", f"{message} {remedy}", severity="high")


def warn_of_unidentified(table: pl.DataFrame, plan: ColumnPlan, diagnostics: Diagnostics) -> None:
    """Warn of rows with no security code, since a fund's statement lists cash and margin among its securities."""
    for name in table.columns:
        header = plan.only_header(name) or ""
        if is_sparse_security_code(header, table[name].null_count(), table.height):
            test = f'"keep": [{{"column": "{header}", "op": "present"}}]'
            message = f"These rows have no {header}, so they may be cash or other assets, and no holdings."
            remedy = f"To leave them out, give {test} in the mapping."
            diagnostics.warn("no_security_code", f"{message} {remedy}", mask(table[name].is_null()))
            return


def is_sparse_security_code(header: str, missing: int, rows: int) -> bool:
    """Return whether a header names a security code that is `missing` in a few of the `rows`, as for cash."""
    return normalise_header(header) in ("isin", "cusip", "sedol") and 0 < missing <= rows / 4


def _resemble_own_grades(ratings: Collection[str]) -> bool:
    """Return whether ratings are unusual for an agency: A and D alone, or A1 and B2 with no Baa or Ba between."""
    plain = all(re.fullmatch("[A-D][1-3]?", rating) for rating in ratings)
    letters, numbered = {rating[0] for rating in ratings}, any(len(rating) > 1 for rating in ratings)
    return plain and len(letters) > 1 and ("D" in letters or numbered)


def warn_of_implausible(
    portfolio: Portfolio, mapping: FileMapping, factors: Mapping[str, float], diagnostics: Diagnostics
) -> None:
    """Warn of unlikely units, cells, ratings, ids and sectors. `factors` are those of the columns of known unit."""
    table = portfolio.table
    for cells in table:
        warn_of_odd_cells(cells, diagnostics, factors.get(cells.name, 1))
    for name, (low, high, share, unit, words) in _IMPLAUSIBLE.items():
        values = portfolio.numbers(name)
        unlikely = (values > low) & (values < high)
        if name not in factors and unlikely.sum() > max(share * (values < high).sum(), 1):
            remedy = f'If it is in {unit}, say so in the mapping: "units": {{"{name}": "{unit}"}}.'
            diagnostics.warn("unit_doubtful", f"{name} is often above {words}. {remedy}", unlikely, severity="high")
    if mapping.rating_scale is None and "rating" in table.columns and _resemble_own_grades(distinct(table["rating"])):
        message = "rating is read as an agency's, whose D is a default. For a lender's own grades, give rating_scale."
        diagnostics.warn("agency_assumed", message)
    for name in ("id", "obligor_id", "group_id"):
        if name in table.columns and table[name].str.contains("+", literal=True).any():
            rounded = mask(table[name].str.contains(r"^[0-9](\.[0-9]+)?[eE]\+[0-9]+$"))
            message = f"{name} looks like a number that a spreadsheet has rounded."
            diagnostics.warn("id_rounded", message, rounded, severity="high")
    if "sector" in table.columns:
        normalised = {sector: " ".join(sector.casefold().split()) for sector in distinct(table["sector"])}
        counts = Counter(normalised.values())
        duplicates = [sector for sector, text in normalised.items() if counts[text] > 1]
        message = "These sectors differ only in case or spacing, and count as different ones."
        diagnostics.warn("similar_sectors", message, mask(table["sector"].is_in(duplicates)))
