"""FinDatEx's Tripartite Template (TPT) as an exposure table. Fields are matched by their numbers, as in version 7."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl

from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError, Severity, truncate_for_message
from tailcap.credit.day_counts import ACT_365
from tailcap.ingest.column_builder import ColumnBuilder
from tailcap.ingest.column_plan import joined_header
from tailcap.ingest.reconciliation import RowReconciliation
from tailcap.tables.cells.declared import parse_column
from tailcap.tables.cells.notation import Notation, as_text, mask, nullify
from tailcap.tables.spec import Column, Kind

_NUMBER = re.compile(r"\s*0*(\d{1,4}[a-z]?)(?:[_ .-]|$)", re.IGNORECASE)
_TEXTS = ("1", "3", "4", "12", "13", "14", "16", "17", "17b", "21", "32", "46", "47", "49", "50", "52", "54")
_CREDIT_TEXTS = ("40", "55", "56", "57", "58", "58b", "65", "131", "132", "138", "148")
_NUMBERS = ("5", "19", "22", "24", "26", "28", "33", "38", "59", "89", "90", "91", "92", "139", "144", "145")
_DATES = ("6", "39", "143")
_CODES = {
    "13": tuple("0123"),
    "17b": ("A", "L"),
    "55": ("C", "NC"),
    "56": tuple("ABCDEFGHIJ"),
    "57": ("Y", "N"),
    "58": ("Y", "N"),
    "132": tuple("012345"),
    "138": tuple("01234"),
}
_ACTIVITIES = ("54", "148")
_WHOLE_NUMBER = r"^([0-9]+)[.,]0+$"  # how a data frame writes the code 1 in a column with gaps
_PARTY_FIELDS = ("16", "46", "47", "49", "50")
_PLACEHOLDER = r"(?i)^(0+|9{4,}|x{3,}|\W+|na|none|nil|unknown|not (available|applicable))$"
_SENDER_CHARGES = {
    "97": "interest_up",
    "98": "interest_down",
    "99": "equity_type1",
    "100": "equity_type2",
    "101": "property",
    "102": "bonds",
    "103": "structured",
    "104": "credit_derivatives_up",
    "105": "credit_derivatives_down",
    "105a": "currency_up",
    "105b": "currency_down",
}
_NO_RATING = 9
_PERPETUAL_FROM = date(2200, 1, 1)
_NAV_TOLERANCE = 0.01
_LONGEST_DURATION = 100
_BASIS_POINT = 1e-4
_LEAST_SHARE_OF_DURATION = 0.02
_LOW_COUPON = 0.002
_CLOSE_MATCH, _LOOSE_MATCH = math.log(1.1), math.log(1.5)

field = pl.col
_SUBCATEGORY = field("12").str.to_uppercase().str.tail(2)
_CATEGORY = _SUBCATEGORY.str.head(1)
_DERIVATIVE = _CATEGORY.is_in(list("ABCDEF"))
_STRUCTURED = _CATEGORY.is_in(["5", "6"])
_REGIONAL = _SUBCATEGORY.is_in(["13", "14"])
_SECURITISATION = field("56").str.to_lowercase()
_MORTGAGE = _SUBCATEGORY == "84"
_MORTGAGE_FAILS = _MORTGAGE & (field("139").is_null() | field("138").eq_missing("4"))
# Field 138 says which tests of Articles 197(1) and 214 the collateral passes. Article 112 values only these two.
_COLLATERAL_BASIS = pl.when(~_MORTGAGE & ~_DERIVATIVE).then(
    field("138").replace_strict({"1": "market", "2": "market_unprotected"}, default=None)
)
_BANK_ACCOUNT = (_SUBCATEGORY == "71") & pl.coalesce("46", "47").is_not_null()
_UNSIGNED_LIABILITY = _DERIVATIVE & (field("17b").str.to_uppercase() == "L") & (field("24") > 0)
_HAS_SPREAD_RISK = _CATEGORY.is_in(list("125678F"))
_VALUE = pl.coalesce("24", field("26") * field("5"))
# Field 28 is signed. Only a sender that marks a leg as a liability and signs nothing is corrected.
_SHORT_LEG = _UNSIGNED_LIABILITY & field("16").is_not_null()
_MARKET_EXPOSURE = pl.when(_SHORT_LEG).then(-field("28").abs()).otherwise("28")
# Fields 143 to 145 allow for prepayment and extension. Senders with no such figure may write 0.
_EXPECTED_MATURITY = pl.when(~(field("143") < field("6")).fill_null(False), field("143") < _PERPETUAL_FROM).then("143")
_MATURITY = pl.coalesce(_EXPECTED_MATURITY, "39")
_DURATION = pl.coalesce(field("144").replace(0, None), "90", "91")
_FLOATING = field("32").str.to_uppercase().eq_missing("FLOATING")
_FIXED = ~_FLOATING & ~_DERIVATIVE & ~(field("92").abs() > field("90").abs() + 1).fill_null(False)
# Field 92 is to the legal maturity, so it does not suit a holding whose expected term is another.
_SPREAD_DURATION = pl.coalesce(
    field("145").replace(0, None),
    pl.when(_FIXED & (field("144") != 0) & field("144").ne_missing(field("90")))
    .then("144")
    .when(_FLOATING & (field("39") != _EXPECTED_MATURITY))
    .then(None)
    .otherwise("92"),
)


def is_tripartite(headers: Sequence[str]) -> bool:
    """Return whether field 12 is the CIC and field 24 a valuation. Numbered headers alone prove nothing."""
    found = _headers_by_number(headers)
    return "cic" in found.get("12", "").lower() and "valu" in found.get("24", "").lower()


def add_tripartite_columns(
    cells: pl.DataFrame, builder: ColumnBuilder, tracker: RowReconciliation
) -> tuple[pl.DataFrame, dict[str, object]]:
    """Return `cells` with the translated columns, and the upload options that the template gives.

    A column is added to the plan unless the mapping has one of its name. Only rows that are still accepted are
    translated, since the mapping's `keep` may pick one fund of several.
    """
    plan, accepted, diagnostics = builder.plan, tracker.accepted, tracker.accepted_diagnostics()
    notation = replace(builder.notation, factors={}, currency=None)
    fields = _read_fields(cells.select(plan.headers).filter(accepted), notation, diagnostics)
    repeated = _find_other_share_classes(fields)
    columns = _translate(fields, ~repeated, diagnostics)
    if "coupon" not in plan.sources and (header := _headers_by_number(plan.headers).get("33")):
        _warn_of_fractional_coupons(fields["33"], cells[header].filter(accepted), diagnostics)
    options = _read_options(fields.filter(~repeated))
    diagnostics.raise_errors()
    indices = nullify(pl.Series(np.cumsum(accepted) - 1), ~accepted)  # each line's row in `fields`
    tracker.exclude("template", "the position is repeated for another share class.", mask(repeated.gather(indices)))
    added = [column for column in columns if column.name not in plan.sources]
    tracker.ead_is_derived = "ead" not in plan.sources
    plan.sources |= {column.name: {column.name: joined_header(column.name)} for column in added}
    return cells.with_columns(column.gather(indices).alias(joined_header(column.name)) for column in added), options


def _translate(fields: pl.DataFrame, accepted: pl.Series, diagnostics: Diagnostics) -> list[pl.Series]:
    """Return the exposure table's columns that the fields fill, for the same rows. Warn only of `accepted` rows."""
    fields = _drop_sensitivity_amounts(fields, accepted, diagnostics)
    owed = ~_DERIVATIVE & (_field_in("17b", "L") | _field_in("131", "L") | ((_CATEGORY == "0") & (_VALUE < 0)))
    value = pl.when(owed | _UNSIGNED_LIABILITY).then(-_VALUE.abs()).otherwise(_VALUE)
    columns = fields.select(
        *_identity_columns(fields),
        **_instrument_columns(owed),
        **_term_columns(value),
        **_credit_columns(value),
        **{f"sender_{name}": field(number) * field("5") for number, name in _SENDER_CHARGES.items()},
    )
    _log_warnings(fields, columns, accepted, diagnostics)
    return [each for each in columns if each.name == "market_value" or each.count()]


def _warn_of_fractional_coupons(coupons: pl.Series, cells: pl.Series, diagnostics: Diagnostics) -> None:
    """Warn if all coupons are so low that the `cells` of field 33 may hold fractions, and not percent."""
    if not (coupons >= _LOW_COUPON).any() and not as_text(cells).str.contains("%|bp").any():
        message = f"Field 33 is read in percent, and every coupon is then below {_LOW_COUPON:.1%}."
        remedy = f'If it holds fractions, give "columns": {{"coupon": "{cells.name}"}} in the mapping.'
        diagnostics.warn("may_be_fraction", f"{message} {remedy}", mask(coupons > 0), severity="high")


def _read_options(fields: pl.DataFrame) -> dict[str, object]:
    """Return the portfolio's name, valuation date and currency, under the names of UploadOptions."""
    name = " ".join(names[0].split()) if len(names := fields["3"].drop_nulls()) else None
    return {
        "name": truncate_for_message(name),
        "as_of": _require_single_value(fields["6"], "valuation date"),
        "currency": _require_single_value(fields["4"].str.to_uppercase(), "portfolio currency"),
    }


def _headers_by_number(headers: Sequence[str]) -> dict[str, str]:
    """Return the first header of each field number."""
    matches = ((_NUMBER.match(header), header) for header in reversed(headers))
    return {match[1].lower(): header for match, header in matches if match}


def _read_fields(table: pl.DataFrame, notation: Notation, diagnostics: Diagnostics) -> pl.DataFrame:
    """Parse the fields that are used, named by their numbers. One that the file lacks is all null."""
    headers = _headers_by_number(table.columns)
    if "33" in headers:  # the coupon is in percent, whether or not a cell has the sign
        notation = replace(notation, factors={headers["33"]: 0.01})

    def read(number: str, kind: Kind, dtype: type[pl.DataType]) -> pl.Series:
        if number not in headers:
            return pl.repeat(None, table.height, dtype=dtype, eager=True).alias(number)
        cells = table[headers[number]]
        if kind == "text":
            text = notation.clear_missing(as_text(cells), text=True).alias(number)
            text = text if number in _ACTIVITIES else text.str.replace(_WHOLE_NUMBER, "${1}")
            return nullify(text, text.str.contains(_PLACEHOLDER)) if number in _PARTY_FIELDS else text
        return parse_column(cells, Column(cells.name, kind, ""), diagnostics, notation).cast(dtype).alias(number)

    return pl.DataFrame(
        [read(number, "text", pl.String) for number in (*_TEXTS, *_CREDIT_TEXTS)]
        + [read(number, "number", pl.Float64) for number in (*_NUMBERS, *_SENDER_CHARGES)]
        + [read(number, "date", pl.Date) for number in _DATES]
    )


def _find_other_share_classes(fields: pl.DataFrame) -> pl.Series:
    """Return the rows of every portfolio but the first. Raise InputError if they hold different securities."""
    portfolio = fields["1"].fill_null(strategy="forward").fill_null("")
    # Currency hedges and cash belong to one share class, so only securities are compared.
    securities = fields.with_columns(portfolio).filter(_CATEGORY.is_in(list("123456")))
    held = securities.group_by("1").agg(field("14").unique().sort())
    if held["14"].n_unique() > 1 or (portfolio.n_unique() > 1 and held.height < portfolio.n_unique()):
        raise InputError.of(
            "several_portfolios",
            "Field 1 names portfolios that hold different securities.",
            value=", ".join(portfolio.unique(maintain_order=True).head(5)),
            remedy="Upload one at a time: a mapping's keep can pick its rows by field 1.",
        )
    return portfolio != portfolio.first()


def _drop_sensitivity_amounts(fields: pl.DataFrame, accepted: pl.Series, diagnostics: Diagnostics) -> pl.DataFrame:
    """Return the fields with 92 and 145 empty on each row where they hold an amount, and not a duration."""
    for number, maturity, duration in (("92", field("39"), field("90")), ("145", _MATURITY, _DURATION)):
        sensitivity = field(number).replace(0, None) if number == "145" else field(number)
        amounts = _find_sensitivity_amounts(fields, sensitivity, maturity, duration)
        message = f"Field {number} is no duration here: it is 0, or looks like the value of a basis point (CS01)."
        outcome = "It is left out, so the spread duration comes from the other fields or from the cash flows."
        diagnostics.warn(
            "credit_sensitivity_ignored", f"{message} {outcome}", mask(amounts & accepted), severity="high"
        )
        fields = fields.with_columns(pl.when(~amounts).then(number).alias(number))
    return fields


def _find_sensitivity_amounts(
    fields: pl.DataFrame, sensitivity: pl.Expr, maturity: pl.Expr, duration: pl.Expr
) -> pl.Series:
    """Return the rows whose credit sensitivity is the change in value for one basis point.

    A large one exceeds the remaining term. A small one would pass for years, but divided by a basis point of the value
    it gives the row's duration. That test is looser, and also takes the term, in a file that has large ones.
    A 0, or the change for 100 of nominal, is a tiny share of the duration, or else of the term.
    """
    given = pl.when(_HAS_SPREAD_RISK & (sensitivity != 0)).then(sensitivity.abs())
    term = pl.when(maturity < _PERPETUAL_FROM).then((maturity - field("6")).dt.total_days() / ACT_365).clip(0)
    too_long = given > term.fill_null(_LONGEST_DURATION).clip(0, _LONGEST_DURATION) + 1
    fixed = pl.when(~_FLOATING & (duration.abs() >= 1)).then(duration.abs())
    expected = pl.coalesce(fixed, pl.when(too_long.any()).then(term))
    size = pl.when(_DERIVATIVE).then("28").otherwise(_VALUE).abs()
    as_amount, as_years = ((each / expected).log().abs() for each in (given / (size * _BASIS_POINT), given))
    tolerance = pl.when(too_long.any()).then(_LOOSE_MATCH).otherwise(_CLOSE_MATCH)
    small = (as_amount < tolerance) & (as_amount < as_years) & (as_years > _CLOSE_MATCH)
    undecided = given.is_not_null() & expected.is_null() & (too_long.mean() > 0.5)
    called_soon = fixed.is_not_null() & (field("91").abs() < 1) & (field("91") != 0) & (sensitivity != 0)
    reference = pl.coalesce(fixed, pl.when(term > 1).then(term))
    tiny = _HAS_SPREAD_RISK & (sensitivity.abs() < _LEAST_SHARE_OF_DURATION * reference) & ~called_soon.fill_null(False)
    return fields.select((too_long | small | undecided | tiny).fill_null(False)).to_series()


def _field_in(number: str, *codes: str) -> pl.Expr:
    return field(number).str.to_uppercase().is_in(list(codes)).fill_null(False)


def _first_match(*cases: tuple[pl.Expr, str | bool]) -> pl.Expr:
    """Return the value of the first case that holds, else null."""
    return pl.coalesce(pl.when(condition).then(pl.lit(value)) for condition, value in cases)


def _fill_within(value: pl.Expr, by: pl.Expr) -> pl.Expr:
    """Return `value`, else that of another row with the same `by`, so that one issuer is never split in two."""
    return pl.coalesce(value, pl.when(by.is_not_null()).then(value.min().over(by)))


def _name_parties(fields: pl.DataFrame) -> pl.DataFrame:
    """Return each row's `issuer` and `group`: its code, else its name in one spelling.

    A group that is named after an issuer takes that issuer's group code or own code, and the issuer joins it.
    """
    name, key, value = pl.col("name"), pl.col("key"), pl.col("value")
    names = pl.concat([fields["46"], fields["49"]]).drop_nulls().unique().to_frame("name")
    names = names.with_columns(key=name.str.to_lowercase().str.replace_all(r"\W", "")).with_columns(
        value=name.min().over(key)
    )
    parties = fields.select("47", "50", field("46", "49").replace(names["name"], names["value"]))

    def look_up(wanted: str, by: str, found: pl.Expr) -> pl.Expr:
        pairs = parties.select(key=by, value=found).drop_nulls().group_by(key).agg(value.min())
        return field(wanted).replace_strict(pairs["key"], pairs["value"], default=None, return_dtype=pl.String)

    code_of_name = (look_up("49", "46", field(number)) for number in ("50", "47"))
    parties = parties.with_columns(
        issuer=pl.coalesce(_fill_within(field("47"), field("46")), "46"),
        group=pl.coalesce(_fill_within(field("50"), field("49")), *code_of_name, "49"),
    )
    group = pl.coalesce("group", look_up("46", "49", pl.col("group")))
    return parties.select("issuer", group=group)


def _identity_columns(fields: pl.DataFrame) -> pl.DataFrame:
    """Return the ids of the position, its obligor and its group. A repeated security code gets a lot number."""
    legs = pl.when(_DERIVATIVE).then(field("16"))
    code, lot = pl.col("code"), pl.col("lot")
    return (
        fields.with_row_index("row", 1)
        .with_columns(*_name_parties(fields), code=pl.coalesce("14", pl.format("row {}", "row")))
        .with_columns(lot=pl.col("row").rank("ordinal").over(code))
        .select(
            id=pl.when(lot == 1).then(code).otherwise(pl.format("{}#{}", code, lot)),
            obligor_id=pl.coalesce("issuer", legs, pl.when(code.is_duplicated()).then(code)),
            group_id=_fill_within(pl.col("group"), pl.col("issuer")),
            group_name=pl.coalesce("49", "46"),
            instrument_name=field("17"),
            netting_agreement=legs,
        )
    )


def _instrument_columns(owed: pl.Expr) -> dict[str, pl.Expr]:
    """Return the instrument and its class where the CIC alone does not give them, and null elsewhere."""
    may_be_covered = (_CATEGORY == "2") | (_SUBCATEGORY == "16")
    activity = pl.coalesce(_ACTIVITIES).str.replace_all(r"[^0-9]", "").str.head(4).str.pad_end(4, "0")
    debtor = _DERIVATIVE | _CATEGORY.is_in(["2", "7"]) | ((_CATEGORY == "8") & ~_MORTGAGE)
    return {
        "cic": field("12"),
        "instrument": _first_match(
            (owed, "liability"),
            (_BANK_ACCOUNT, "cash"),
            (may_be_covered & _field_in("55", "C"), "covered_bond"),
            (may_be_covered & _field_in("55", "NC"), "bond"),
            (_STRUCTURED & (_SECURITISATION == "j"), "bond"),
            (_STRUCTURED & (_SECURITISATION == "d"), "resecuritisation"),
            (_STRUCTURED & _SECURITISATION.is_in(list("bcefghi")), "securitisation"),
        ),
        "exposure_class": _first_match(
            (debtor & (activity == "6419"), "institution"),
            (debtor & activity.is_in(["6511", "6512", "6520"]), "insurer"),
        ),
        "equity_type": _first_match(
            ((_CATEGORY == "3") & _field_in("13", "1", "2"), "type1"),
            ((_CATEGORY == "3") & _field_in("13", "0", "3"), "type2"),
        ),
        "qualifying_infrastructure": _first_match(
            (_field_in("132", "1", "2"), "project"), (_field_in("132", "3", "4"), "corporate")
        ),
        "qualifying_hedge": _first_match((_field_in("65", "Y"), True)),
    }


def _term_columns(value: pl.Expr) -> dict[str, pl.Expr]:
    """Return the amounts, coupon, maturity and durations, in the exposure table's units."""
    # Field 19 is in the currency of quotation, and the two valuations give its rate.
    rate = pl.when(field("21") == field("4")).then(1.0).when(field("22") != 0).then(field("24") / field("22"))
    # A credit derivative's duration to interest rates is near 0, and must not stand in for its spread duration.
    by_cash_flows = (_CATEGORY == "F") & _SPREAD_DURATION.is_null() & (_MATURITY < _PERPETUAL_FROM)
    return {
        "market_value": value,
        "ead": value.clip(lower_bound=0),
        "currency": field("21"),
        "nominal": (field("19") * rate).abs(),
        "coupon": field("33").clip(lower_bound=0),
        "coupon_frequency": pl.when(field("38") >= 1).then(field("38").clip(upper_bound=12)),
        "floating_rate": _first_match((_FLOATING, True)),
        "maturity_date": pl.when(_MATURITY < _PERPETUAL_FROM).then(_MATURITY),
        "duration": pl.when(by_cash_flows & (_DURATION.abs() < 1)).then(None).otherwise(_DURATION.abs()),
        "spread_duration": _SPREAD_DURATION.abs(),
        "market_exposure": pl.when(_DERIVATIVE).then(_MARKET_EXPOSURE),
    }


def _credit_columns(value: pl.Expr) -> dict[str, pl.Expr]:
    """Return the credit quality, seniority, guarantee and collateral."""
    by_state = _field_in("57", "Y") & ~_REGIONAL & ~_field_in("56", "I")
    senior = _field_in("58", "N") | field("58b").str.to_lowercase().str.starts_with("senior")
    return {
        "country": field("52"),
        "defaulted": _first_match((_field_in("40", "DEFAULTED"), True)),
        "credit_quality_step": pl.when(field("59") != _NO_RATING).then("59"),
        "underlying_step": pl.when(field("89") != _NO_RATING).then("89"),
        "sts": pl.when(_STRUCTURED).then(_SECURITISATION.is_in(["b", "c", "i"])),
        "transitional_securitisation": _first_match((_STRUCTURED & _SECURITISATION.is_in(["f", "g", "h"]), True)),
        "public_guarantee": _first_match((_STRUCTURED & (_SECURITISATION == "i"), True)),
        "seniority": _first_match(
            (_STRUCTURED & (_SECURITISATION == "b"), "senior"),
            (_STRUCTURED & (_SECURITISATION == "c"), "subordinated"),
            (_field_in("58", "Y") | (_SUBCATEGORY == "28"), "subordinated"),
            (senior, "senior"),
        ),
        "listed_body": pl.when(_REGIONAL & field("57").is_not_null()).then(_field_in("57", "Y")),
        "guarantor_class": _first_match((by_state, "sovereign")),
        "guarantor_country": pl.when(by_state).then("52"),
        "guarantee_amount": pl.when(by_state).then(value.clip(lower_bound=0)),
        "collateral_value": pl.when(_COLLATERAL_BASIS.is_not_null()).then("139"),
        "collateral_basis": _COLLATERAL_BASIS,
        "property_value": pl.when(_MORTGAGE).then("139"),
        "property_qualifies": _first_match((_MORTGAGE_FAILS, False)),
    }


def _log_warnings(fields: pl.DataFrame, columns: pl.DataFrame, accepted: pl.Series, diagnostics: Diagnostics) -> None:
    """Warn of what the translation derived or dropped, and of positions that miss the net asset value."""

    def warn(code: str, message: str, condition: pl.Expr, severity: Severity = "medium") -> None:
        diagnostics.warn(code, message, mask(fields.select(condition).to_series() & accepted), severity=severity)

    message = "The file is a Tripartite Template, and was read by its field numbers."
    diagnostics.warn("tripartite_template", message, severity="low")
    warn("market_value_derived", "Field 24 is empty, so the value is field 26 × field 5.", field("24").is_null())
    warn("coupon_floored", "A negative coupon counts as 0.", field("33") < 0)
    warn("perpetual", "The maturity is a placeholder, and is dropped.", _MATURITY >= _PERPETUAL_FROM, "low")
    message = "The expected maturity and durations of fields 143 to 145 are used in place of fields 39, 90 and 92."
    differs = [field("39") != _EXPECTED_MATURITY, field("90") != _DURATION, field("92") != _SPREAD_DURATION]
    warn("expected_maturity_used", message, pl.any_horizontal(differs), "low")
    message = "The expected maturity of field 143 has passed, so field 39 is used."
    warn("expected_maturity_passed", message, field("143") < field("6"))
    message = "Collateral counts only on debt whose field 138 is 1 or 2, so this is left out."
    warn("collateral_not_recognised", message, (field("139") > 0) & ~_MORTGAGE & _COLLATERAL_BASIS.is_null(), "high")
    warn("mortgage_not_qualifying", "A mortgage with no eligible collateral is an ordinary loan.", _MORTGAGE_FAILS)
    warn("bank_account", "CIC 71 is notes and coins, but this names an issuer, so it is cash at bank.", _BANK_ACCOUNT)
    warn("sign_derived", "Field 17b marks this derivative as a liability, so it is negative.", _UNSIGNED_LIABILITY)
    message = "The duration is negative and field 28 is positive. Field 28 decides, so this is a long position."
    long = _DERIVATIVE & (_CATEGORY != "F") & (_MARKET_EXPOSURE > 0)
    warn("signs_differ", message, long & (_DURATION < 0), "high")
    # A whole swap or future may be long and worth a little less than 0, so its value says nothing of its side.
    telling = field("16").is_not_null() | _CATEGORY.is_in(["B", "C"]) | (-2 * field("24") > field("28"))
    message = "Field 19 or 24 is negative and field 28 is positive. Field 28 decides, so this is a long position."
    short = (field("19") < 0) | ((field("24") < 0) & telling)
    warn("signs_differ", message, _DERIVATIVE & (_MARKET_EXPOSURE > 0) & short, "high")
    for number, codes in _CODES.items():
        message = f"Field {number} has none of its codes ({', '.join(codes)}), and is read as empty."
        warn("unknown_code", message, field(number).is_not_null() & ~_field_in(number, *codes), "high")
    held = float(columns["market_value"].filter(accepted).sum())
    net_assets = float(fields["5"].filter(accepted).drop_nulls().head(1).sum())
    if net_assets and abs(held - net_assets) > _NAV_TOLERANCE * abs(net_assets):
        message = f"The positions add up to {held:,.2f}, and field 5 gives a net asset value of {net_assets:,.2f}."
        diagnostics.warn("net_asset_value_differs", message, severity="high")


def _require_single_value(values: pl.Series, what: str) -> object:
    """Return the one value that all rows share, or None. Raise InputError if there are several."""
    unique = values.drop_nulls().unique(maintain_order=True)
    if unique.len() > 1:
        listed = ", ".join(unique.head(5).cast(pl.String))
        raise InputError.of("invalid_value", f"The file has more than one {what}.", value=listed)
    return unique.first()
