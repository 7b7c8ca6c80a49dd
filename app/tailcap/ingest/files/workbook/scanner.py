"""What the scanners of all formats share."""

import posixpath
import zipfile
from collections.abc import Collection, Iterable, Mapping
from typing import Protocol
from xml.etree import ElementTree

import polars as pl

from tailcap.ingest.files.marks import BUILT_IN_FORMATS, FormatMarks, read_format_marks

MARKED_CELLS = pl.Schema({"row": pl.Int64(), "column": pl.Int64(), "mark": pl.String(), "text": pl.String()})
"""A sheet's marked cells. Positions count from 0, and `text` is that of an error or a currency."""
MarkedCell = tuple[int, int, str, str | None]


class SheetScanner(Protocol):
    """Finds the marked cells in the sheets of one workbook."""

    charts: Collection[str] = ()
    """The sheets that hold a chart in place of cells."""

    def scan(self, sheet: str) -> pl.DataFrame | None:
        """Return a sheet's MARKED_CELLS, or None if they cannot be read. Raise InputError if it is too large."""


def tabulate_marks(cells: Iterable[MarkedCell]) -> pl.DataFrame:
    """Return marked cells as a table."""
    return pl.DataFrame(list(cells), schema=MARKED_CELLS, orient="row")


def mark_styles(format_of_style: Iterable[int], codes: Mapping[int, str]) -> dict[int, FormatMarks]:
    """Return the marks of each cell style that has any, from the styles' format numbers and the formats' codes."""
    marks = {number: read_format_marks(code) for number, code in {**BUILT_IN_FORMATS, **codes}.items()}
    return {style: mark for style, number in enumerate(format_of_style) if (mark := marks.get(number))}


class OfficePackage:
    """The zip archive of an XLSX or XLSB file, whose parts are named in any case."""

    def __init__(self, archive: zipfile.ZipFile, workbook: str) -> None:
        self.archive = archive
        self._names = {name.lower().replace("\\", "/"): name for name in archive.namelist()}
        self.workbook = self._names[f"xl/{workbook}"]
        links = ElementTree.fromstring(archive.read(self._names[f"xl/_rels/{workbook}.rels"]))
        self.parts = {link.get("Id"): self._find_part(link.get("Target", "")) for link in links}
        """The archive's name for the target of each of the workbook's links."""
        styles = (self.parts[link.get("Id")] for link in links if link.get("Type", "").endswith("/styles"))
        self.styles = next(styles, None)

    @staticmethod
    def find_charts(sheet_files: Mapping[str, str | None]) -> set[str]:
        """Return the sheets that are not worksheets."""
        return {name for name, file in sheet_files.items() if file and file.lower().startswith("xl/chartsheets/")}

    def _find_part(self, target: str) -> str | None:
        path = posixpath.normpath(target.lower().removeprefix("/").removeprefix("xl/"))
        return self._names.get(f"xl/{path}")
