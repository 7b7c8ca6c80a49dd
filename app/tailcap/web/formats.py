"""Formats figures as text."""

import re
from decimal import ROUND_HALF_UP, Decimal, localcontext
from typing import Any

from tailcap.core.units import Unit

_SCALES = ((1e12, "T"), (1e9, "B"), (1e6, "M"), (1e4, "k"))


def number(value: float) -> str:
    """Format a number: whole units from 1,000, two decimals from 10, and four digits below that."""
    size, written = abs(value), Decimal(str(value))
    with localcontext(rounding=ROUND_HALF_UP):  # as a browser and a spreadsheet round
        if size >= 1000 or value == int(value):
            text = f"{written:,.0f}" if value else "0"
        elif size >= 10:
            text = f"{written:,.2f}"
        else:
            text = f"{Decimal(f'{written:.4g}').normalize():f}" if size >= 1e-6 else f"{written:.2e}"
    return re.sub("^-", "−", text)


def percent(value: float) -> str:
    """Format a fraction in percent. Near 100% the last digits are kept, since 99.999% is not 100%."""
    return f"{100 * value:.8g}%" if 0.99 < value < 1 else f"{number(round(100 * value, 12))}%"


def compact(value: float) -> str:
    """Format a number to four digits with a suffix, such as `12.35M`."""
    rounded = float(f"{value:.4g}")
    for size, suffix in _SCALES:
        if abs(rounded) >= size:
            return f"{rounded / (1e3 if suffix == 'k' else size):,.4g}{suffix}".replace("-", "−")
    return number(value)


def brief(value: float, unit: Unit, *, signed: bool = False) -> str:
    """Format a figure for a tile or a chart, where space is short."""
    text = percent(value) if unit == "fraction" else compact(value)
    return f"+{text}" if signed and value > 0 else text


def cell(value: Any, unit: Unit = "text") -> str:
    """Format any JSON value for a table's cell."""
    if value is None:
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list | tuple):
        return "; ".join(cell(each, unit) for each in value)
    if isinstance(value, dict):
        return "; ".join(f"{key}: {cell(each)}" for key, each in value.items())
    if isinstance(value, int | float) and unit != "text":
        return percent(value) if unit == "fraction" else number(value)
    return str(value)
