"""The words by which a line calls itself a total."""

import re

from tailcap.ingest.files.grid import Row

_WORDS = (
    "(grand|sub)?[ -]?totals?|sum|summe|gesamt|gesamtsumme|zwischensumme|insgesamt|sous-total|total général|totale"
    "|totaal|subtotaal|suma|razem|celkem|součet|summa|итого|всего|合計|合计"
    "|(gesamt|teil)?ergebnis|(carried|brought) (forward|fwd|over)|[bc]/f|übertrag|à reporter|riporto|suma y sigue"
)
IS_TOTAL = re.compile(rf"(?i)\W*({_WORDS})\W*")
MENTIONS_TOTAL = rf"(?i)^({_WORDS})($|[ :(])|[ -]({_WORDS}):?$"
GRAND_TOTAL = re.compile(r"(?i)\W*(grand[ -]?total|gesamt(summe|ergebnis)|total général)\W*")
ALWAYS_TOTAL = re.compile(r"(?i)\W*((grand|sub)[ -]?total|(gesamt|zwischen)summe|sous-total|total général)\W*")
WHOLE_PORTFOLIO = re.compile(r"(?i)\W*(portfolio|portefeuille|fund|fonds|all|overall|net assets|holdings)\W*")
SECURITY_NAME = re.compile(r"(?i)\b(return|etf|ucits|sicav)\b|\b(s\.?a|se|ag|n\.?v|ltd|plc|inc|llc|gmbh)\W*$")
"""Words that make a label such as `Total Return Bond Fund` the name of a holding."""


def names_total(row: Row) -> bool:
    """Return whether a cell of a line is, starts or ends with a word for a total."""
    return any(cell and (IS_TOTAL.fullmatch(cell) or re.search(MENTIONS_TOTAL, cell)) for cell in row)
