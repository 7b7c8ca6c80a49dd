"""Reads an uploaded file, in any format, into a portfolio or a dataset."""

from dataclasses import dataclass
from pathlib import Path

import polars as pl

from tailcap.core.context import Context
from tailcap.core.dataset import Dataset
from tailcap.ingest.mapping import FileMapping, UploadOptions
from tailcap.ingest.reading.preview import UploadPreview, preview_dataset, preview_portfolio
from tailcap.ingest.reading.steps import Reading
from tailcap.ingest.reconciliation import Reconciliation
from tailcap.portfolio.table import Portfolio

__all__ = [
    "DatasetUpload",
    "PortfolioUpload",
    "UploadOptions",
    "UploadPreview",
    "preview_dataset",
    "preview_portfolio",
    "read_dataset",
    "read_portfolio",
]


@dataclass(frozen=True, eq=False)
class PortfolioUpload:
    name: str | None
    portfolio: Portfolio
    total_ead: float
    reconciliation: Reconciliation
    excluded_rows: pl.DataFrame
    mapping: FileMapping


@dataclass(frozen=True, eq=False)
class DatasetUpload:
    name: str | None
    dataset: Dataset
    reconciliation: Reconciliation
    excluded_rows: pl.DataFrame
    mapping: FileMapping


def read_portfolio(file: Path, options: UploadOptions, context: Context) -> PortfolioUpload:
    """Warnings go to `scope`, whose limits apply."""
    reading = Reading(file, options, context)
    portfolio, ledger = reading.portfolio()
    reconciliation = ledger.reconciliation(reading.mapping)
    context.diagnostics.lines = None  # a calculation in the same scope counts the portfolio's own rows
    total_ead = reconciliation.accepted.amount or 0.0
    return PortfolioUpload(
        reading.options.name, portfolio, total_ead, reconciliation, ledger.excluded_rows(), reading.mapping_as_used()
    )


def read_dataset(file: Path, options: UploadOptions, context: Context) -> DatasetUpload:
    """Warnings go to `scope`, whose limits apply."""
    reading = Reading(file, options, context)
    dataset, ledger = reading.dataset()
    context.diagnostics.lines = None
    reconciliation = ledger.reconciliation(reading.mapping)
    return DatasetUpload(reading.options.name, dataset, reconciliation, ledger.excluded_rows(), reading.mapping)
