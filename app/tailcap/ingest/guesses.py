"""Guesses what a mapping lacks, from a file's headers and cells. A dry run shows the guesses, and applies none."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from pydantic import Field, JsonValue

from tailcap.core.schema import Schema
from tailcap.credit.ratings import agency_notch, is_unrated, may_be_own_grades, normalise_rating, short_term_grade
from tailcap.ingest.currencies import suggest_currency
from tailcap.ingest.files.table import FileTable
from tailcap.ingest.mapping import FileMapping
from tailcap.ingest.plausibility import is_sparse_security_code
from tailcap.ingest.profiles import HeaderProfile
from tailcap.ingest.reconciliation import AMOUNTS
from tailcap.ingest.tripartite import is_tripartite
from tailcap.ingest.upload import UploadReader
from tailcap.numerics.arrays import Floats
from tailcap.portfolio.columns import COLUMNS
from tailcap.tables.cells.bulk import suggest_unit
from tailcap.tables.cells.notation import as_text, normalise_header, nullify
from tailcap.tables.cells.numbers import parse_numbers
from tailcap.tables.cells.units import AMOUNT_UNITS, UNITS_BY_KIND, find_unit, strip_unit

_IDENTIFIER = re.compile(r"((?<!pa)id|no|nr|num|number|nummer|code|ref|reference|key|date|year)$")
_OTHER_QUANTITY = re.compile(
    r"[%#]|\b(id|no|nr|number|account$|contract$|zip|phone|px|nav|aum|tna|fund|portfolio|net assets|total assets|sheet"
    r"|rate|ratio|pct|percent|weight|yield|index|score|growth|per|days|term|age|count|quantity|qty|shares"
    r"|income|inc|salary|sales|revenue|collateral|property|guarantee|interest|fees?|past due|overdue|arrears"
    r"|instal+ment|payment|repaid|cancel+ed|undisbursed|undrawn|provisions?)\b|price|preis|kurs|prix|cena"
    r"|\b(paid|rwa|risk weighted|loss|ecl|impairment|allowance|written|turnover|actif net)\b"
    r"|fonds|umsatz|sicherheit|berichtigung|zins|zajišt"
)
"""Words in the header of an identifier, a price, a total of the whole fund, or another number that is no exposure."""
_SIZE_WORDS = re.compile(
    r"^(column|col|field|var|[vx])?[0-9]+$|^(total|sum|size|bal|os|upb|gross|net|value|wert|geld|money)$"
    "|amt|loan|credit|debt|owed|owing|lent|drawn|utili[sz]|receivable|advance|position|holding|carrying|bookvalue"
    "|currbal|curbal|notional|capital(restant|pendiente|e?residuo|vivo)|^[ck]apita[lł]e?$"
    "|kredit|darlehen|schuld|forderung|obligo|engagement|inanspruchnahme|buchwert|volumen|summe"
    "|encours|montant|solde|importe|importo|monto|deuda|riesgo|esposizione|bedrag|hoofdsom|belopp|beløb"
    "|z[ůu]stat|zostat|jistin|istina|[čc][áa]stka|[úu]v[ěe]r|pohled[áa]v|dluh|kwota|zad[łl]u[żz]|ekspozyc|egyenleg"
)
"""Matches a normalised header that names a debt or its amount in some language, or that names nothing at all."""
_TOTAL = re.compile("total|sum|gesamt|celkem")
_TYPICAL_AMOUNT = 500
"""The least median at which a column with an unknown header is taken for amounts. Prices and terms are lower."""


class Guess(Schema):
    """One thing that a dry run guessed. To confirm it, add `mapping` to your own, or send `currency`."""

    message: str
    """The guess in words."""
    mapping: dict[str, JsonValue] = Field(default_factory=dict)
    """The entries that it adds to the mapping."""
    currency: str | None = None
    """The portfolio's currency, if that is what it is about."""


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
            "disburse",
            "amount|betrag",
            "^(loan|credit|owed|debt)$",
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


class MappingGuesser:
    """Guesses the main columns of a portfolio's file, their units, a row filter, the sheet and the currency."""

    def __init__(self, reader: UploadReader, table: FileTable, columns: Sequence[HeaderProfile]) -> None:
        self.reader, self.table, self.given = reader, table, reader.effective_mapping
        self.profiles = {column.header: column for column in columns}
        self.cells = table.cells.filter(table.data)

    def suggest(self) -> tuple[FileMapping, list[Guess]]:
        """Return the mapping with all guesses added, and each guess."""
        given, guessed = self.given, self._guess_columns()
        sources = given.columns | guessed
        changes: dict[str, Any] = {"columns": sources, "units": {}}
        guesses = []
        for name, header in sources.items():
            unit = self._guess_unit(name, header) if isinstance(header, str) and header in self.profiles else None
            entries: dict[str, JsonValue] = {"columns": {name: guessed[name]}} if name in guessed else {}
            if unit is not None:
                entries["units"], changes["units"][name] = {name: unit}, unit
            if name in guessed or (unit is not None and not self._is_read_in_unit(name, str(header), unit)):
                words = [name in guessed and f"from {header}", unit and f"in {unit.replace('_', ' ')}"]
                message = f"Read {name} {', '.join(each for each in words if each)}."
                guesses.append(Guess(message=message, mapping=entries))
        changes["units"] |= given.units
        rows = self.cells.height
        codes = [
            each.header for each in self.profiles.values() if is_sparse_security_code(each.header, each.missing, rows)
        ]
        if codes and not given.keep:
            changes["keep"] = [{"column": codes[0], "op": "present"}]
            guesses.append(Guess(message=f"Leave out the rows with no {codes[0]}.", mapping={"keep": changes["keep"]}))
        if len(self.table.format.sheets) > 1:
            changes["sheet"] = sheet = self.table.format.sheet
            if given.sheet is None:
                guesses.insert(0, Guess(message=f"Read the sheet {sheet}.", mapping={"sheet": sheet}))
        if currency := self._guess_currency(sources):
            guesses.append(Guess(message=f"The amounts are in {currency}.", currency=currency))
        return FileMapping.model_validate(dict(given) | changes), guesses

    def _read_numbers(self, header: str) -> Floats:
        """Return a column's numbers, without those that have a unit of their own, such as `45%`."""
        notation = self.table.notation
        read = parse_numbers(notation.clear_missing(as_text(self.cells[header])), notation)
        with_unit = None if read.signs is None else read.signs.str.contains("^(%|(?i:bps?|[ymd][a-z]*))$")
        values = (read.values if with_unit is None else nullify(read.values, with_unit)).to_numpy()
        finite: Floats = values[np.isfinite(values)]
        return finite

    def _guess_columns(self) -> dict[str, str]:
        """Return a likely header for each main column that the mapping lacks."""
        given = self.given
        built = {*given.columns, *given.constants, *(name for join in given.joins for name in join.columns)}
        free = {
            header: each for header, each in self.profiles.items() if not each.read_as and header not in given.ignore
        }
        guesses: dict[str, str] = {}
        if is_tripartite(self.cells.columns):
            return guesses
        for name, (patterns, fits) in _HINTS.items():
            if {*built, *guesses}.isdisjoint([name, *_ALTERNATIVES.get(name, ())]):
                matches = (each for pattern in patterns for each in free if re.search(pattern, normalise_header(each)))
                fitting = (each for each in matches if fits(free[each]))
                if header := next((each for each in fitting if name not in AMOUNTS or self._may_be_size(each)), None):
                    guesses[name] = free.pop(header).header
        if {*built, *guesses}.isdisjoint(["ead", "drawn", "market_value"]):
            numeric = [header for header, column in free.items() if _is_positive(column) and self._may_be_size(header)]
            amounts = [header for header in numeric if _looks_like_money(self._read_numbers(header))]
            amounts = [header for header in amounts if _SIZE_WORDS.search(normalise_header(strip_unit(header)))]
            if len(amounts) == 1:  # between several, only a header could decide
                guesses["ead"] = amounts[0]
        return guesses

    def _may_be_size(self, header: str) -> bool:
        """Return whether a column may hold each exposure's size, and is no identifier, price or fund total."""
        words = re.sub(r"[_\s]+", " ", re.sub("(?<=[a-z])(?=[A-Z])", " ", header)).casefold().strip()
        if _OTHER_QUANTITY.search(words) or _IDENTIFIER.search(normalise_header(header)):
            return False
        values = self._read_numbers(header)
        is_total = bool(_TOTAL.search(words)) and 2 * np.unique(values).size <= values.size  # repeated on each row
        return values.size > 0 and not is_total and not _looks_like_ids(values)

    def _guess_unit(self, name: str, header: str) -> str | None:
        """Return the unit that a header or the bulk of its values suggests for a known column, or None."""
        column, units = COLUMNS.get(name), self.given.units
        if column is None or column.kind not in UNITS_BY_KIND or name in units or header in units:
            return None
        if column.kind == "amount":
            unit = find_unit(header, AMOUNT_UNITS)
            return None if unit == "units" or "amounts" in units else unit
        unit, in_header = suggest_unit(column, self._read_numbers(header)), self._find_header_unit(name, header)
        return None if unit is None or in_header in ("years", "fraction") else in_header or unit

    def _find_header_unit(self, name: str, header: str) -> str | None:
        return find_unit(f"{header} {self.table.unit_row.get(header, '')}", UNITS_BY_KIND[COLUMNS[name].kind])

    def _is_read_in_unit(self, name: str, header: str, unit: str) -> bool:
        """Return whether the header states this unit of a rate or a term, which the upload then applies by itself."""
        return COLUMNS[name].kind != "amount" and self._find_header_unit(name, header) == unit

    def _guess_currency(self, sources: dict[str, Any]) -> str | None:
        """Return the one currency that the file names, if the upload gives none and would be stored in another."""
        reader, given = self.reader, self.given
        if reader.options.currency or given.fx_rates or "amounts" in given.currencies:
            return None
        sizes = [sources[name] for name in AMOUNTS if name in sources and name not in given.currencies]
        headers = [header for header in sizes if isinstance(header, str) and header in self.profiles]
        found = suggest_currency(self.table, headers, reader.read_currencies())
        return None if found == reader.terms.currency else found


def _looks_like_ids(values: Floats) -> bool:
    """Return whether numbers are whole and distinct, and either count upwards or are long and of one length."""
    if values.size < 3 or (values % 1 != 0).any() or np.unique(values).size < values.size or values.min() <= 0:
        return False
    digits = np.floor(np.log10(values)) + 1
    is_round, is_close = np.mean(values % 10 == 0) > 0.5, values.max() < 1.1 * values.min()
    return bool(np.median(np.diff(values)) == 1 or (not is_round and is_close and digits.min() == digits.max() >= 6))


def _looks_like_money(values: Floats) -> bool:
    """Return whether numbers are large and spread out, and are round, have cents or are skewed, as no ids are."""
    sizes = np.abs(values[values != 0])
    if sizes.size < 2:
        return False
    low, middle, high = np.quantile(sizes, [0.1, 0.5, 0.9])
    skewed = sizes.size >= 30 and high - middle > 2 * (middle - low)
    marked = np.mean(sizes % 50 == 0) > 0.5 or np.mean(sizes % 1 != 0) > 0.5
    return bool(middle >= _TYPICAL_AMOUNT and high >= 1.5 * low and (marked or skewed))


def find_own_grades(mapping: FileMapping, columns: Sequence[HeaderProfile]) -> tuple[str, ...]:
    """Return the values of the mapping's `rating` column, unless they are clearly an agency's."""
    column = next((each for each in columns if each.header == mapping.columns.get("rating")), None)
    if column is None or column.values is None or {"rating", column.header} & set(mapping.values):
        return ()
    grades = tuple(
        each.value for each in column.values if not is_unrated(each.value) and normalise_rating(each.value) != "NA"
    )
    agency = all(agency_notch(grade) or short_term_grade(grade) for grade in grades)
    return () if agency and not may_be_own_grades(grades) else grades
