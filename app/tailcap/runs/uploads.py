"""Stores what users upload: portfolios, datasets and assumptions."""

from importlib.resources import as_file, files
from pathlib import Path
from typing import Any

from pydantic import JsonValue, ValidationError

from tailcap.catalogue import ASSUMPTION_KINDS
from tailcap.core.assumptions import AssumptionKind, adapter
from tailcap.core.context import Context
from tailcap.core.dataset import Subject
from tailcap.core.documents import parse_json
from tailcap.core.errors import InputError
from tailcap.ingest import (
    DatasetUpload,
    PortfolioUpload,
    UploadOptions,
    read_assumption_table,
    read_dataset,
    read_portfolio,
)
from tailcap.runs.cache import build_header
from tailcap.runs.service import Service
from tailcap.store import assumptions, bundles, uploads
from tailcap.store.audit import Caller
from tailcap.store.runs import dump_all


def store_upload(
    service: Service,
    caller: Caller,
    kind: uploads.UploadKind,
    file: Path,
    options: UploadOptions,
    accepted_at: float | None = None,
) -> str:
    """Read a file into a portfolio or a dataset, store it with its reconciliation, and return its id."""
    context, sources = service.create_context(accepted_at)
    upload = read_portfolio(file, options, context) if kind == "portfolio" else read_dataset(file, options, context)
    subject, summary = _summarise(upload)
    summary |= {
        "columns": subject.table.columns,
        "excluded": dump_all(upload.reconciliation.excluded),
        "reconciliation": upload.reconciliation.model_dump(mode="json"),
        "mapping": upload.mapping.model_dump(mode="json", exclude_defaults=True),
        "assumptions": dump_all(context.assumptions),
        "warnings": dump_all(context.diagnostics.warnings),
    }
    tables = bundles.stage_bundle(service.database, {"rows": subject.table, "excluded": upload.excluded_rows})
    with service.database.write() as connection:
        id = uploads.add_upload(connection, caller, upload.name, tables, build_header(subject), summary)
        uploads.link_upload(connection, id, sources.used_uploads, sources.used_runs)
    service.cache.put_table(tables.id, "rows", subject.table)
    return id


def store_sample(service: Service) -> None:
    """Store the sample portfolio, unless one named `sample` exists."""
    with service.database.read() as connection:
        stored, _ = uploads.list_uploads(connection, "portfolio", name="sample", cursor=None, limit=1)
    if not stored:
        with as_file(files("tailcap.portfolio") / "sample.csv") as file:
            store_upload(service, Caller(), "portfolio", file, UploadOptions(name="sample"))


def _summarise(upload: PortfolioUpload | DatasetUpload) -> tuple[Subject, dict[str, Any]]:
    if isinstance(upload, DatasetUpload):
        dataset = upload.dataset
        return dataset, {"row_count": dataset.table.height, "currencies": dict(dataset.currencies)}
    portfolio = upload.portfolio
    figures = {"exposure_count": len(portfolio), "total_ead": upload.total_ead}
    return portfolio, figures | portfolio.terms.model_dump(mode="json")


def get_assumption_kind(name: str) -> AssumptionKind[Any]:
    """Return the kind of assumption with this name, or raise InputError."""
    if name not in ASSUMPTION_KINDS:
        remedy = f"The kinds are: {', '.join(ASSUMPTION_KINDS)}."
        raise InputError.of("unknown_kind", "Unknown kind of assumption.", parameter="kind", value=name, remedy=remedy)
    return ASSUMPTION_KINDS[name]


def read_assumption(kind: AssumptionKind[Any], file: Path, options: UploadOptions, context: Context) -> Any:
    """Return the value in a file, which is a JSON object or a table in any format that datasets accept."""
    with file.open("rb") as opened:
        is_object = opened.read(4096).lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"{")
    if is_object:
        context.limits.check("max_json_bytes", file.stat().st_size)
        if options.mapping is not None:
            message = "The file is a JSON object, so the mapping is not used."
            context.diagnostics.warn("parameters_not_used", message, severity="high")
        return parse_json(file.read_bytes(), context.limits)
    if kind.from_table is None:
        raise InputError.of("invalid_json", f"A {kind.name} must be a JSON object, not a table.")
    return read_assumption_table(file, options, kind.from_table, context)


def validate_assumption(kind: AssumptionKind[Any], name: str, given: Any, context: Context) -> JsonValue:
    """Return a value as the JSON that is saved under this name, or raise InputError. Warnings go to the context."""
    if name in kind.presets:
        raise InputError.of("reserved_name", "A preset has this name.", parameter="name", value=name)
    schema = adapter(kind.schema)
    try:
        value = schema.validate_python(given)
    except ValidationError as error:
        raise InputError.from_validation(error, given, under="value") from None
    if kind.check is not None:
        kind.check(value, context.diagnostics)
    stored: JsonValue = schema.dump_python(value, mode="json", exclude_unset=True)
    return stored


def store_assumption(
    service: Service, caller: Caller, kind: AssumptionKind[Any], name: str, value: JsonValue, source: str | None
) -> str:
    """Store a value from `validate_assumption` as the next version of its name, and return its id."""
    with service.database.write() as connection:
        return assumptions.add_assumption(connection, caller, kind=kind.name, name=name, value=value, source=source)
