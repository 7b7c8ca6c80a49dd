"""Reads users' files into portfolios and datasets: formats, mappings, previews and reconciliation."""

from tailcap.ingest.assumptions import read_assumption_table
from tailcap.ingest.filters import apply_filter, describe_filter
from tailcap.ingest.mapping import MAPPING, FileMapping, RowFilter, UploadOptions
from tailcap.ingest.preview import UploadPreview, preview_dataset, preview_portfolio
from tailcap.ingest.reconciliation import Exclusion, Reconciliation
from tailcap.ingest.upload import DatasetUpload, PortfolioUpload, read_dataset, read_portfolio

__all__ = [
    "MAPPING",
    "DatasetUpload",
    "Exclusion",
    "FileMapping",
    "PortfolioUpload",
    "Reconciliation",
    "RowFilter",
    "UploadOptions",
    "UploadPreview",
    "apply_filter",
    "describe_filter",
    "preview_dataset",
    "preview_portfolio",
    "read_assumption_table",
    "read_dataset",
    "read_portfolio",
]
