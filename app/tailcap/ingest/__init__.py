"""Reads users' files into portfolios and datasets: formats, mappings, previews and reconciliation."""

from tailcap.ingest.amendments import AmendedPortfolio, Amendment, amend_portfolio
from tailcap.ingest.assumptions import read_assumption_table
from tailcap.ingest.mapping import MAPPING, FileMapping, UploadOptions
from tailcap.ingest.preview import UploadPreview, preview_dataset, preview_portfolio
from tailcap.ingest.reconciliation import Exclusion, Reconciliation
from tailcap.ingest.upload import DatasetUpload, PortfolioUpload, read_dataset, read_portfolio

__all__ = [
    "MAPPING",
    "AmendedPortfolio",
    "Amendment",
    "DatasetUpload",
    "Exclusion",
    "FileMapping",
    "PortfolioUpload",
    "Reconciliation",
    "UploadOptions",
    "UploadPreview",
    "amend_portfolio",
    "preview_dataset",
    "preview_portfolio",
    "read_assumption_table",
    "read_dataset",
    "read_portfolio",
]
