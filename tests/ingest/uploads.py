"""Uploads through the library, from text, bytes or a path."""

import io
import tempfile
from pathlib import Path

import xlsxwriter

from tailcap.core.context import Context
from tailcap.ingest import UploadOptions, preview_portfolio, read_dataset, read_portfolio
from tests.support import problems_of


def read_with(read, content, mapping=None, context=None, **options):
    options = UploadOptions(mapping=mapping, **options)
    if isinstance(content, Path):
        return read(content, options, context or Context())
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "upload"
        file.write_bytes(content.encode() if isinstance(content, str) else content)
        return read(file, options, context or Context())


def upload(content, mapping=None, context=None, **options):
    return read_with(read_portfolio, content, mapping, context, **options)


def dataset(content, mapping=None, context=None):
    return read_with(read_dataset, content, mapping, context).dataset.table


def preview(content, mapping=None, **options):
    return read_with(preview_portfolio, content, mapping, **options)


def column(name, content, mapping=None, **options):
    return upload(content, mapping, **options).portfolio.table[name].to_list()


def first_error(content, mapping=None, **options):
    """Return the first error of an upload that is rejected."""
    return problems_of(upload, content, mapping, **options)[0]


def warnings_of(content, mapping=None, **options):
    context = Context()
    upload(content, mapping, context, **options)
    return {notice.code: notice for notice in context.diagnostics.warnings}


def workbook(**sheets):
    """Return an XLSX file. Each sheet is a list of rows."""
    file = io.BytesIO()
    with xlsxwriter.Workbook(file, {"default_date_format": "dd/mm/yy"}) as file_writer:
        for name, rows in sheets.items():
            sheet = file_writer.add_worksheet(name)
            for line, row in enumerate(rows):
                for place, cell in enumerate(row):
                    if isinstance(cell, str) and cell.startswith("#"):
                        sheet.write_formula(line, place, "=1/0", None, cell)
                    else:
                        sheet.write(line, place, cell)
    return file.getvalue()
