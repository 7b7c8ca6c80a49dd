"""Lays out a stored run for the dashboard and the report."""

from collections.abc import Mapping
from typing import Any

from tailcap.catalogue import CALCULATIONS
from tailcap.runs.service import Service
from tailcap.store import uploads
from tailcap.web.layout import Layout, run_layout


def layout_of(service: Service, document: Mapping[str, Any]) -> Layout:
    """Return the layout of a run that succeeded, from its document."""
    return run_layout(document, service.cache.load_run(document["id"]) if document["model"] in CALCULATIONS else None)


def subject_name(service: Service, document: Mapping[str, Any]) -> str | None:
    """Return the name of the run's stored portfolio or dataset, if it has one."""
    kind: uploads.UploadKind = "portfolio" if document["portfolio_id"] else "dataset"
    if (id := document[f"{kind}_id"]) is None:
        return None
    with service.database.read() as connection:
        return uploads.get_upload(connection, kind, id).name
