"""A table as CSV, Parquet or XLSX. It comes a part at a time, so that a large one is never whole in memory."""

import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Literal

import polars as pl

from tailcap.core.units import ColumnUnits
from tailcap.reports.workbook import nested_as_json, open_workbook

ExportFormat = Literal["csv", "parquet", "xlsx"]
MEDIA_TYPES: dict[ExportFormat, str] = {
    "csv": "text/csv",
    "parquet": "application/vnd.apache.parquet",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}

_FORMULA = r"^(\s*[=+\-@]|[\t\r])"


def write_table(parts: Iterable[pl.DataFrame], format: ExportFormat, file: Path, units: ColumnUnits) -> None:
    """Write a table's parts to a file. `units` give a workbook's columns their number formats."""
    if format == "csv":
        with file.open("wb") as out:
            out.writelines(csv_parts(parts))
    elif format == "parquet":
        _write_parquet(parts, file)
    else:
        with open_workbook(file) as workbook:
            workbook.add_table("Rows", parts, units)


def csv_parts(parts: Iterable[pl.DataFrame]) -> Iterator[bytes]:
    """Yield a table as CSV. Text that a spreadsheet would run as a formula gets an apostrophe before it."""
    for number, part in enumerate(map(nested_as_json, parts)):
        if number == 0:
            yield _csv(pl.DataFrame([part.columns], orient="row"))
        yield _csv(part.rename({name: str(position) for position, name in enumerate(part.columns)}))


def _csv(table: pl.DataFrame) -> bytes:
    text = pl.selectors.string() | pl.selectors.enum() | pl.selectors.categorical()
    safe = table.with_columns(text.cast(pl.String).str.replace(_FORMULA, "'$1"))
    return safe.write_csv(include_header=False).encode()


def _write_parquet(parts: Iterable[pl.DataFrame], file: Path) -> None:
    with tempfile.TemporaryDirectory(dir=file.parent) as folder:
        files = []
        try:
            for number, part in enumerate(parts):
                files.append(Path(folder, f"{number}.parquet"))
                part.write_parquet(files[-1], compression="lz4")
            pl.scan_parquet(files).sink_parquet(file)
        except pl.exceptions.ComputeError:
            with file.open("ab") as out:  # Polars calls a full disk a "transport error"; this raises the true cause
                out.write(bytes(2**20))
            raise
