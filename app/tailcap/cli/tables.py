"""Prints a result as tables in the terminal."""

import re
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from tailcap.core.units import declared_unit
from tailcap.reports.flatten import JsonPath, dotted, flatten

_LIST_VALUES = 8


def print_result(result: Mapping[str, Any], console: Console, schema: Any, most_rows: int | None = 20) -> None:
    """Print a result's single figures, and then a table for each list of records. `--json` has what is cut here."""
    singles: list[tuple[JsonPath, Any]] = []
    lists: list[tuple[JsonPath, list[Any]]] = []
    _split(result, (), singles, lists)
    cell = partial(_format_value, schema)
    if singles:
        console.print(
            _build_table(None, ["", ""], ([_plain_text(dotted(path)), cell(path, value)] for path, value in singles))
        )
    for path, records in lists:
        flat = [dict(flatten(record)) for record in records[:most_rows]]
        columns = list(dict.fromkeys(name for record in flat for name in record))
        columns.sort(key=lambda name: name[0] not in ("key", "name", "id"))  # a narrow terminal cuts the last ones
        title = dotted(path) + (f": the first {len(flat)} of {len(records):,}" if len(records) > len(flat) else "")
        cells = [[cell((*path, 0, *name), record.get(name)) for name in columns] for record in flat]
        headings = [dotted(name).removeprefix("key.") for name in columns]
        if len(records) <= 4 < len(columns):  # few wide records read better side by side
            console.print(
                _build_table(title, [""] * (len(cells) + 1), zip(map(_plain_text, headings), *cells, strict=True))
            )
        else:
            console.print(_fit_table(title, headings, cells, console.width))


def print_warnings(warnings: Iterable[Mapping[str, Any]], console: Console) -> None:
    """Print each warning, with examples of its rows, its code and its severity."""
    for notice in warnings:
        examples = ", ".join(map(str, notice.get("ids") or notice.get("rows") or ()))
        rows = f" Rows: {notice['count']:,}, such as {examples}." if notice.get("count") else ""
        text = _plain_text(f"{notice['message']}{rows} ({notice['code']}, {notice.get('severity', 'medium')})")
        console.print(Text.assemble(("Warning: ", "yellow"), text), soft_wrap=True)


def _split(
    value: Any, path: JsonPath, singles: list[tuple[JsonPath, Any]], lists: list[tuple[JsonPath, list[Any]]]
) -> None:
    if isinstance(value, dict):
        for name, inner in value.items():
            _split(inner, (*path, name), singles, lists)
    elif isinstance(value, list) and value and isinstance(value[0], dict):
        lists.append((path, value))
    elif value not in (None, []):
        singles.append((path, value))


def _fit_table(title: str, headings: Sequence[str], cells: Sequence[Sequence[Text]], width: int) -> Table:
    """Return a table that fits the width. Whole columns are left out, since a number cut short would mislead."""
    count = 0
    for index, heading in enumerate(headings):
        width -= max(len(heading), *(len(row[index]) for row in cells)) + 3
        if width < 0 and count > 1:
            break
        count += 1
    table = _build_table(title, headings[:count], (row[:count] for row in cells))
    table.caption = f"{len(headings) - count} more columns in --json" if count < len(headings) else None
    return table


def _build_table(title: str | None, headings: Sequence[str], rows: Iterable[Sequence[Text]]) -> Table:
    table = Table(
        title=_plain_text(title) if title else None,
        title_justify="left",
        title_style="bold",
        box=box.SIMPLE_HEAD,
        show_header=any(headings),
        min_width=len(title or ""),
    )
    for index, heading in enumerate(headings):
        table.add_column(_plain_text(heading), justify="right" if index else "left", overflow="fold")
    for row in rows:
        table.add_row(*row)
    return table


def _format_value(schema: Any, path: JsonPath, value: Any) -> Text:
    if isinstance(value, list):
        if len(value) > _LIST_VALUES or isinstance(value[0], list):
            return _plain_text(f"{len(value):,} values in --json")
        return Text("; ").join(_format_value(schema, path, each) for each in value)
    if isinstance(value, float):
        cents_from = 1 if declared_unit(schema, path) == "amount" else 1000
        return _plain_text(f"{value:,.2f}" if abs(value) >= cents_from else f"{value:.6g}")
    return _plain_text("" if value is None else f"{value:,}" if type(value) is int else str(value))


def _plain_text(text: str) -> Text:
    """Return text in which neither Rich's markup nor the terminal's control codes are interpreted."""
    return Text(re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text))
