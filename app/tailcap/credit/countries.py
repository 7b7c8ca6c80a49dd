"""The members of the EEA and the OECD, each state's own currency, and numeric codes for ISO codes."""

from datetime import date
from zlib import crc32

EEA = frozenset("AT BE BG CY CZ DE DK EE EL ES FI FR GR HR HU IE IS IT LI LT LU LV MT NL NO PL PT RO SE SI SK".split())  # noqa: SIM905
_OTHER_OECD = frozenset("AU CA CH CL CO CR GB IL JP KR MX NZ TR US".split())  # noqa: SIM905
EEA_OR_OECD = EEA | _OTHER_OECD
UNION = "EU"
"""The country of the Union's own bodies, such as the ECB."""

_SHARED_CURRENCIES = {
    "EUR": "AD AT BE BG CY DE EE EL ES FI FR GR HR IE IT LT LU LV MC MT NL PT SI SK SM VA",
    "CHF": "LI",
    "XAF": "CF CG CM GA GQ TD",
    "XCD": "AG DM GD KN LC VC",
    "XOF": "BF BJ CI GW ML NE SN TG",
}
_IN_EURO_SINCE = {"HR": date(2023, 1, 1), "BG": date(2026, 1, 1)}


def is_own_currency(country: str, currency: str, as_of: date | None) -> bool:
    """Return whether a currency is a state's own on a date.

    A national currency's ISO code starts with its country's.
    """
    if currency == "EUR" and as_of is not None and as_of < _IN_EURO_SINCE.get(country, date.min):
        return False
    return currency.startswith(country) or country in _SHARED_CURRENCIES.get(currency, "").split()


_CODE_BYTES = 3
_NO_CODE = 2**30


def encode_iso(text: str) -> int:
    """Return a country or a currency as a number, so that arrays of them compare quickly."""
    encoded = text.strip().upper().encode(errors="replace")
    return int.from_bytes(encoded, "big") if len(encoded) <= _CODE_BYTES else _NO_CODE | crc32(encoded) % _NO_CODE


def decode_iso(code: int) -> str:
    """Return the ISO code that `encode_iso` encoded, or empty text if it was missing or too long to be one."""
    return code.to_bytes(_CODE_BYTES, "big").lstrip(b"\0").decode(errors="replace") if 0 < code < _NO_CODE else ""
