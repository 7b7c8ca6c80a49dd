"""Reads workbooks. fastexcel gives the values, and a scanner for each format finds what it leaves out."""

from tailcap.ingest.files.workbook.reader import WorkbookReader

__all__ = ["WorkbookReader"]
