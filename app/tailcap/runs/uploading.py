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
from tailcap.runs.service import Service, dumped
from tailcap.runs.subjects import header_of
from tailcap.store import assumptions, bundles, uploads
from tailcap.store.audit import Caller


def store_upload(service: Service, caller: Caller, kind: uploads.Kind, file: Path, options: UploadOptions) -> str:
    context, _ = service.create_context()
    upload = read_portfolio(file, options, context) if kind == "portfolio" else read_dataset(file, options, context)
    subject, summary = _described(upload)
    summary |= {
        "columns": subject.table.columns,
        "excluded": dumped(upload.reconciliation.excluded),
        "reconciliation": upload.reconciliation.model_dump(mode="json"),
        "mapping": upload.mapping.model_dump(mode="json", exclude_defaults=True),
        "assumptions": dumped(context.assumptions),
        "warnings": dumped(context.diagnostics.warnings),
    }
    tables = bundles.stage(service.database, {"rows": subject.table, "excluded": upload.excluded_rows})
    with service.database.write() as connection:
        id = uploads.add(
            connection, caller, kind=kind, name=upload.name, tables=tables, header=header_of(subject), summary=summary
        )
    service.archive.keep(tables.id, "rows", subject.table)
    return id


def store_sample(service: Service) -> None:
    with service.database.read() as connection:
        stored, _ = uploads.listed(connection, "portfolio", name="sample", cursor=None, limit=1)
    if not stored:
        with as_file(files("tailcap.portfolio") / "sample.csv") as file:
            store_upload(service, Caller(), "portfolio", file, UploadOptions(name="sample"))


def _described(upload: PortfolioUpload | DatasetUpload) -> tuple[Subject, dict[str, Any]]:
    if isinstance(upload, DatasetUpload):
        return upload.dataset, {"row_count": upload.dataset.table.height}
    portfolio = upload.portfolio
    figures = {"exposure_count": len(portfolio), "total_ead": upload.total_ead}
    return portfolio, figures | portfolio.terms.model_dump(mode="json")


def assumption_kind(name: str) -> AssumptionKind[Any]:
    if name not in ASSUMPTION_KINDS:
        remedy = f"The kinds are: {', '.join(ASSUMPTION_KINDS)}."
        raise InputError.of(
            "unknown_kind", "There is no such kind of assumption.", parameter="kind", value=name, remedy=remedy
        )
    return ASSUMPTION_KINDS[name]


def assumption_in(service: Service, kind: AssumptionKind[Any], file: Path, options: UploadOptions) -> Any:
    """The value that a file holds: as a JSON object, or as a table in any format that datasets come in."""
    with file.open("rb") as opened:
        is_object = opened.read(4096).lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"{")
    if is_object:
        service.limits.check("max_json_bytes", file.stat().st_size)
        return parse_json(file.read_bytes(), service.limits)
    if kind.from_table is None:
        raise InputError.of("invalid_json", f"A {kind.name} comes as a JSON object, not as a table.")
    table = read_dataset(file, options, service.create_context()[0]).dataset.table
    try:
        return kind.from_table(table)
    except ValidationError as error:
        raise InputError.from_validation(error, under="value") from None


def store_assumption(
    service: Service, caller: Caller, kind: AssumptionKind[Any], name: str, given: Any, source: str | None
) -> str:
    if name in kind.presets:
        raise InputError.of("reserved_name", "A preset has this name.", parameter="name", value=name)
    try:
        value: JsonValue = adapter(kind.schema).dump_python(
            adapter(kind.schema).validate_python(given), mode="json", exclude_unset=True
        )
    except ValidationError as error:
        raise InputError.from_validation(error, given, under="value") from None
    with service.database.write() as connection:
        return assumptions.save(connection, caller, kind=kind.name, name=name, value=value, source=source)
