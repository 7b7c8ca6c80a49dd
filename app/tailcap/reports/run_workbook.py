"""A run, or one of its regulatory templates, as a workbook."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import polars as pl

from tailcap.core.templates import Sheet, Template
from tailcap.core.units import Unit
from tailcap.reports.leaves import leaves
from tailcap.reports.units import unit_of
from tailcap.reports.workbook import Workbook, workbook

_ABOUT = (
    "id",
    "model",
    "portfolio_id",
    "dataset_id",
    "as_of",
    "currency",
    "eur_rate",
    "finished_at",
    "created_by",
    "lock",
)


def write_run(run: Mapping[str, Any], rows: Iterable[pl.DataFrame], file: Path) -> None:
    """`run` is the run as the API gives it."""
    result = dict(run["result"])
    groups = result.pop("groups", None) or []
    with workbook(file) as book:
        about = {name: run[name] for name in (*_ABOUT, "tailcap_version")}
        _add_pairs(book, "Summary", [*leaves(about), *leaves(result)])
        _add_records(book, "Groups", [dict(leaves(group)) for group in groups])
        book.add_table("Rows", rows, run["model"])
        _add_pairs(book, "Assumptions", [*leaves({"parameters": run["parameters"]}), *_assumed(run["assumptions"])])
        _add_warnings(book, run["warnings"])


def write_template(template: Template, sheets: Sequence[Sheet], run_id: str, file: Path) -> None:
    with workbook(file) as book:
        for sheet in sheets:
            headings = [
                ["", f"{template.title}: {sheet.name}", *(column.label for column in sheet.columns)],
                ["Row", "", *(column.code for column in sheet.columns)],
            ]
            page = book.add_sheet(sheet.name, headings, [8, 60, *[19] * len(sheet.columns)])
            units: list[Unit] = ["text", "text", *(column.unit for column in sheet.columns)]
            for row in sheet.rows:
                page.append([row.code, row.label, *(row.cells.get(column.code) for column in sheet.columns)], units)
        _add_pairs(book, "About", [("template", template.title), ("layout", template.layout), ("run", run_id)])


def _assumed(assumptions: Iterable[Mapping[str, Any]]) -> Iterator[tuple[str, Any]]:
    for used in assumptions:
        yield from leaves({name: value for name, value in used.items() if name != "kind"}, used["kind"])


def _add_pairs(book: Workbook, name: str, pairs: Iterable[tuple[str, Any]]) -> None:
    sheet = book.add_sheet(name, [["Item", "Value"]], [52, 40])
    for path, value in pairs:
        sheet.append([path, value], ["text", unit_of(path)])


def _add_records(book: Workbook, name: str, records: Sequence[Mapping[str, Any]]) -> None:
    columns = sorted(
        dict.fromkeys(key for record in records for key in record), key=lambda key: not key.startswith("key.")
    )
    sheet = book.add_sheet(name, [[column.removeprefix("key.") for column in columns]], [22] * len(columns))
    units = [unit_of(column) for column in columns]
    for record in records:
        sheet.append([record.get(column) for column in columns], units)


def _add_warnings(book: Workbook, warnings: Iterable[Mapping[str, Any]]) -> None:
    sheet = book.add_sheet("Warnings", [["Code", "Message", "Rows", "Examples"]], [28, 100, 12, 40])
    for notice in warnings:
        examples = ", ".join(map(str, notice["ids"] or notice["rows"]))
        sheet.append([notice["code"], notice["message"], notice["count"], examples], ["text", "text", "count", "text"])
