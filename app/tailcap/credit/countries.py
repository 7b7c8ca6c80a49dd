"""The ISO codes of countries and currencies, the members of the EEA and the OECD, and each state's own currency."""

from datetime import date
from zlib import crc32

EEA = frozenset("AT BE BG CY CZ DE DK EE EL ES FI FR GR HR HU IE IS IT LI LT LU LV MT NL NO PL PT RO SE SI SK".split())  # noqa: SIM905
_OTHER_OECD = frozenset("AU CA CH CL CO CR GB IL JP KR MX NZ TR UK US".split())  # noqa: SIM905
EEA_OR_OECD = EEA | _OTHER_OECD
UNION = "EU"
"""The country of the Union's own bodies, such as the ECB."""

_ISO_3166 = (
    "AD AE AF AG AI AL AM AO AQ AR AS AT AU AW AX AZ BA BB BD BE BF BG BH BI BJ BL BM BN BO BQ BR BS BT BV BW BY BZ "
    "CA CC CD CF CG CH CI CK CL CM CN CO CR CU CV CW CX CY CZ DE DJ DK DM DO DZ EC EE EG EH ER ES ET FI FJ FK FM FO "
    "FR GA GB GD GE GF GG GH GI GL GM GN GP GQ GR GS GT GU GW GY HK HM HN HR HT HU ID IE IL IM IN IO IQ IR IS IT JE "
    "JM JO JP KE KG KH KI KM KN KP KR KW KY KZ LA LB LC LI LK LR LS LT LU LV LY MA MC MD ME MF MG MH MK ML MM MN MO "
    "MP MQ MR MS MT MU MV MW MX MY MZ NA NC NE NF NG NI NL NO NP NR NU NZ OM PA PE PF PG PH PK PL PM PN PR PS PT PW "
    "PY QA RE RO RS RU RW SA SB SC SD SE SG SH SI SJ SK SL SM SN SO SR SS ST SV SX SY SZ TC TD TF TG TH TJ TK TL TM "
    "TN TO TR TT TV TW TZ UA UG UM US UY UZ VA VC VE VG VI VN VU WF WS YE YT ZA ZM ZW"
)
_ISO_4217 = (
    "AED AFN ALL AMD ANG AOA ARS AUD AWG AZN BAM BBD BDT BGN BHD BIF BMD BND BOB BOV BRL BSD BTN BWP BYN BZD CAD CDF "
    "CHE CHF CHW CLF CLP CNY COP COU CRC CUC CUP CVE CZK DJF DKK DOP DZD EGP ERN ETB EUR FJD FKP GBP GEL GHS GIP GMD "
    "GNF GTQ GYD HKD HNL HRK HTG HUF IDR ILS INR IQD IRR ISK JMD JOD JPY KES KGS KHR KMF KPW KRW KWD KYD KZT LAK LBP "
    "LKR LRD LSL LYD MAD MDL MGA MKD MMK MNT MOP MRU MUR MVR MWK MXN MXV MYR MZN NAD NGN NIO NOK NPR NZD OMR PAB PEN "
    "PGK PHP PKR PLN PYG QAR RON RSD RUB RWF SAR SBD SCR SDG SEK SGD SHP SLE SLL SOS SRD SSP STN SVC SYP SZL THB TJS "
    "TMT TND TOP TRY TTD TWD TZS UAH UGX USD USN UYI UYU UYW UZS VED VES VND VUV WST XAF XAG XAU XBA XBB XBC XBD XCD "
    "XCG XDR XOF XPD XPF XPT XSU XUA YER ZAR ZMW ZWG ZWL"
)
COUNTRIES = frozenset([*_ISO_3166.split(), UNION, "XK"])
"""The codes of ISO 3166, with the Union and Kosovo."""
CURRENCIES = frozenset([*_ISO_4217.split(), "CNH"])
"""The codes of ISO 4217, with the offshore renminbi."""
COUNTRY_ALIASES = {"UK": "GB", "EL": "GR"}
"""The Union's own codes, where they differ from ISO's."""
KNOWN_CODES = {2: COUNTRIES | COUNTRY_ALIASES.keys(), 3: CURRENCIES}
"""The codes of each length."""

_SHARED_CURRENCIES = {
    "EUR": "AD AT BE BG CY DE EE ES FI FR GR HR IE IT LT LU LV MC MT NL PT SI SK SM VA",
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
    country = COUNTRY_ALIASES.get(country, country)
    if currency == "EUR" and as_of is not None and as_of < _IN_EURO_SINCE.get(country, date.min):
        return False
    return currency.startswith(country) or country in _SHARED_CURRENCIES.get(currency, "").split()


_CODE_BYTES = 3
_NO_CODE = 2**30


def encode_iso(text: str) -> int:
    """Return a country or a currency as a number, so that arrays of them compare quickly."""
    code = text.strip().upper()
    encoded = COUNTRY_ALIASES.get(code, code).encode(errors="replace")
    return int.from_bytes(encoded, "big") if len(encoded) <= _CODE_BYTES else _NO_CODE | crc32(encoded) % _NO_CODE


def decode_iso(code: int) -> str:
    """Return the ISO code that `encode_iso` encoded, or empty text if it was missing or too long to be one."""
    return code.to_bytes(_CODE_BYTES, "big").lstrip(b"\0").decode(errors="replace") if 0 < code < _NO_CODE else ""
