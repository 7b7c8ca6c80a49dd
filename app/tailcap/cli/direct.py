"""Calculates a small, short run in memory, which saves the seconds that the in-process service takes to start.

Every other run is left to the service, as is every run that fails here. So errors, settings, the progress bar and
cancellation have one implementation.
"""

import os
import uuid
from pathlib import Path
from typing import Any

from tailcap.client.arguments import encode_json, pop_upload_options
from tailcap.core.calculation import AnyCalculation
from tailcap.core.context import Context
from tailcap.core.documents import parse_json
from tailcap.core.errors import parse
from tailcap.core.job import Job, Threads
from tailcap.core.machine import usable_cores
from tailcap.core.sources import MemorySources
from tailcap.ingest import UploadOptions, read_dataset, read_portfolio
from tailcap.logs import start_logging
from tailcap.portfolio.requests import prepare_request
from tailcap.portfolio.table import Portfolio
from tailcap.registry import find_calculation

_MAX_BYTES = 2**20
"""Bounds the input that is read a second time if the service takes over."""
_MAX_SECONDS = 1
"""A run that is estimated to take longer needs a progress bar."""
_IRRELEVANT_VARIABLES = {"TAILCAP_DATABASE_URL", "TAILCAP_KEY"}


def calculate_directly(model: str, file: Path | None, parameters: dict[str, Any]) -> dict[str, Any] | None:
    """Return the printed fields of a run's document, or None if the service must take the run.

    A model with kernels is left to the service, since compiling them can take long whatever the run's estimate.
    """
    calculation = find_calculation(model)
    if calculation is None or calculation.warm is not None or _has_settings():
        return None
    start_logging("error")
    try:
        return _calculate(calculation, file, parameters)
    except Exception:  # the service meets the same error, and reports it
        return None


def _has_settings() -> bool:
    given = {name.upper() for name, value in os.environ.items() if value} - _IRRELEVANT_VARIABLES
    return any(name.startswith("TAILCAP_") for name in given)


def _calculate(calculation: AnyCalculation, file: Path | None, parameters: dict[str, Any]) -> dict[str, Any] | None:
    body = encode_json(parameters)
    if len(body) + (file.stat().st_size if file else 0) > _MAX_BYTES or (file and calculation.subject is None):
        return None
    sources = MemorySources()
    upload, context, id = Context(sources), Context(sources), uuid.uuid4().hex
    request = parse_json(body, context.limits)
    if file is not None:
        given = {name: each for name, each in pop_upload_options(request).items() if each is not None}
        form = {name: each if isinstance(each, dict) else str(each) for name, each in given.items()}
        if calculation.subject == "portfolio":
            sources.portfolios[id] = read_portfolio(file, parse(UploadOptions, form), upload).portfolio
        else:
            sources.datasets[id] = read_dataset(file, parse(UploadOptions, form), upload).dataset
        request[f"{calculation.subject}_id"] = id
    prepared, _ = prepare_request(calculation, request, context)
    if prepared.cost > _MAX_SECONDS:
        return None
    run = prepared.run(Job(pool=Threads(usable_cores())), id)
    return {
        "currency": prepared.subject.terms.currency if isinstance(prepared.subject, Portfolio) else None,
        "result": run.result_json,
        "warnings": [each.model_dump(mode="json") for each in (*upload.diagnostics.warnings, *run.warnings)],
    }
