"""Stores what users upload: portfolios, datasets and assumptions."""

from importlib.resources import as_file, files
from pathlib import Path
from typing import Any

from pydantic import JsonValue, ValidationError

from tailcap.catalogue import ASSUMPTION_KINDS
from tailcap.core.assumptions import AssumptionKind, adapter
from tailcap.core.dataset import Subject
from tailcap.core.documents import parse_json
from tailcap.core.errors import InputError
from tailcap.ingest import DatasetUpload, PortfolioUpload, UploadOptions, read_dataset, read_portfolio
from tailcap.runs.cache import build_header
from tailcap.runs.service import Service
from tailcap.store import assumptions, bundles, uploads
from tailcap.store.audit import Caller
from tailcap.store.runs import dump_all


def store_upload(service: Service, caller: Caller, kind: uploads.UploadKind, file: Path, options: UploadOptions) -> str:
    """Read a file into a portfolio or a dataset, store it with its reconciliation, and return its id."""
    context, _ = service.create_context()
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
        return upload.dataset, {"row_count": upload.dataset.table.height}
    portfolio = upload.portfolio
    figures = {"exposure_count": len(portfolio), "total_ead": upload.total_ead}
    return portfolio, figures | portfolio.terms.model_dump(mode="json")


def get_assumption_kind(name: str) -> AssumptionKind[Any]:
    """Return the kind of assumption with this name, or raise InputError."""
    if name not in ASSUMPTION_KINDS:
        remedy = f"The kinds are: {', '.join(ASSUMPTION_KINDS)}."
        raise InputError.of("unknown_kind", "Unknown kind of assumption.", parameter="kind", value=name, remedy=remedy)
    return ASSUMPTION_KINDS[name]


def read_assumption(service: Service, kind: AssumptionKind[Any], file: Path, options: UploadOptions) -> Any:
    """Return the value in a file, which is a JSON object or a table in any format that datasets accept."""
    with file.open("rb") as opened:
        is_object = opened.read(4096).lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"{")
    if is_object:
        service.limits.check("max_json_bytes", file.stat().st_size)
        return parse_json(file.read_bytes(), service.limits)
    if kind.from_table is None:
        raise InputError.of("invalid_json", f"A {kind.name} must be a JSON object, not a table.")
    table = read_dataset(file, options, service.create_context()[0]).dataset.table
    try:
        return kind.from_table(table)
    except ValidationError as error:
        raise InputError.from_validation(error, under="value") from None


def store_assumption(
    service: Service, caller: Caller, kind: AssumptionKind[Any], name: str, given: Any, source: str | None
) -> str:
    """Validate a value, store it as the next version of its name, and return its id."""
    if name in kind.presets:
        raise InputError.of("reserved_name", "A preset has this name.", parameter="name", value=name)
    schema = adapter(kind.schema)
    try:
        value: JsonValue = schema.dump_python(schema.validate_python(given), mode="json", exclude_unset=True)
    except ValidationError as error:
        raise InputError.from_validation(error, given, under="value") from None
    with service.database.write() as connection:
        return assumptions.add_assumption(connection, caller, kind=kind.name, name=name, value=value, source=source)
