"""The schema. A change here needs a migration. Times are seconds since 1970, by the database's clock."""

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
)

FORMAT_VERSION = 5
"""The version of the JSON and Parquet that uploads and runs hold."""

metadata = MetaData(
    naming_convention={
        "pk": "pk_%(table_name)s",
        "fk": "fk_%(table_name)s_%(column_0_name)s",
        "uq": "uq_%(table_name)s_%(column_0_name)s",
        "ix": "ix_%(table_name)s_%(column_0_name)s",
    }
)
Json = JSON(none_as_null=True)

bundles = Table(
    "bundles",
    metadata,
    Column("id", Text, primary_key=True),
    Column("published", Boolean, nullable=False, index=True),
    Column("touched_at", Double, nullable=False),
    Column("row_counts", Json, nullable=False),
)

chunks = Table(
    "chunks",
    metadata,
    Column("bundle_id", Text, ForeignKey("bundles.id"), primary_key=True),
    Column("name", Text, primary_key=True),
    Column("first_row", BigInteger, primary_key=True),
    Column("parquet", LargeBinary, nullable=False),
)

uploads = Table(
    "uploads",
    metadata,
    Column("id", Text, primary_key=True),
    Column("kind", Text, nullable=False),
    Column("name", Text, index=True),
    Column("version", Integer),
    Column("format_version", Integer, nullable=False),
    Column("created_at", Double, nullable=False),
    Column("created_by", Text),
    Column("bundle_id", Text, ForeignKey("bundles.id"), nullable=False, index=True),
    Column("header", Json, nullable=False),
    Column("summary", Json, nullable=False),
    Column("parent_id", Text, index=True),
)

_RUN_FILTERS = ("model", "status", "upload_id", "reference", "as_of", "portfolio_name")
runs = Table(
    "runs",
    metadata,
    Column("id", Text, primary_key=True),
    Column("model", Text, nullable=False),
    Column("status", Text, nullable=False),
    Column("progress", Double, nullable=False),
    Column("cost", Double, nullable=False),
    Column("attempt", Integer, nullable=False),
    Column("lost_attempts", Integer, nullable=False),
    Column("worker_id", Text),
    Column("lease_until", Double),
    Column("format_version", Integer, nullable=False),
    Column("tailcap_version", Text, nullable=False),
    Column("created_at", Double, nullable=False),
    Column("created_by", Text),
    Column("started_at", Double),
    Column("finished_at", Double),
    Column("locked_at", Double),
    Column("locked_by", Text),
    Column("lock_note", Text),
    Column("upload_id", Text, ForeignKey("uploads.id")),
    Column("subject_bundle_id", Text, ForeignKey("bundles.id"), index=True),
    Column("result_bundle_id", Text, ForeignKey("bundles.id"), index=True),
    Column("header", Json),
    Column("error", Json),
    Column("warnings", Json, nullable=False),
    Column("assumptions", Json, nullable=False),
    Column("parameters", Json, nullable=False),
    Column("result", Json),
    Column("waiting_for", Text),
    Column("reference", Text),
    Column("rerun_of", Text),
    # The list shows these without reading the columns or the upload that they come from.
    Column("as_of", Text),
    Column("regime", Text),
    Column("portfolio_name", Text),
    Column("headline", Json),
    # A kept query's body as it was sent, with its labels and its policy's name. A booking quotes it again.
    Column("request", Json),
    Index("ix_runs_status", "status", "cost", "created_at"),
    *(Index(f"ix_runs_{column}_id", column, "id") for column in _RUN_FILTERS),
)

links = Table(
    "links",
    metadata,
    Column("run_id", Text, ForeignKey("runs.id", ondelete="CASCADE"), primary_key=True),
    Column("position", Integer, primary_key=True),
    Column("to_upload_id", Text, ForeignKey("uploads.id"), index=True),
    Column("to_run_id", Text, ForeignKey("runs.id"), index=True),
)

# What an upload was read with: joined datasets, and the run of its rating scale. These rows keep nothing from being
# deleted. A run that uses the upload copies them to `links`, which does.
upload_links = Table(
    "upload_links",
    metadata,
    Column("upload_id", Text, ForeignKey("uploads.id", ondelete="CASCADE"), primary_key=True),
    Column("position", Integer, primary_key=True),
    Column("to_upload_id", Text, ForeignKey("uploads.id", ondelete="CASCADE"), index=True),
    Column("to_run_id", Text, ForeignKey("runs.id", ondelete="CASCADE"), index=True),
)

# The datasets that a portfolio keeps as its linked tables. These rows keep them from being deleted.
kept_tables = Table(
    "kept_tables",
    metadata,
    Column("upload_id", Text, ForeignKey("uploads.id", ondelete="CASCADE"), primary_key=True),
    Column("name", Text, primary_key=True),
    Column("dataset_id", Text, ForeignKey("uploads.id"), nullable=False, index=True),
)

labels = Table(
    "labels",
    metadata,
    Column("name", Text, primary_key=True),
    Column("needs_approval", Boolean, nullable=False),
)

label_versions = Table(
    "label_versions",
    metadata,
    Column("id", Text, primary_key=True),
    Column("name", Text, ForeignKey("labels.name"), nullable=False),
    Column("version", Integer, nullable=False),
    Column("status", Text, nullable=False),
    Column("as_of", Text),
    Column("portfolio_id", Text, nullable=False),
    Column("currency", Text, nullable=False),
    Column("runs", Json, nullable=False),
    Column("figures", Json, nullable=False),
    Column("confidence", Json, nullable=False),
    Column("scope", Json, nullable=False),
    Column("warnings", Json, nullable=False),
    Column("note", Text),
    Column("created_at", Double, nullable=False),
    Column("created_by", Text),
    Column("decided_at", Double),
    Column("decided_by", Text),
    Column("decision_note", Text),
    Index("ix_label_versions_name", "name", "version", unique=True),
    Index("ix_label_versions_status", "status", "name", "as_of"),
)

label_runs = Table(
    "label_runs",
    metadata,
    Column("version_id", Text, ForeignKey("label_versions.id"), primary_key=True),
    Column("run_id", Text, ForeignKey("runs.id", ondelete="CASCADE"), primary_key=True, index=True),
)

# A booking outlives its quote and its portfolios, so their ids are not foreign keys.
bookings = Table(
    "bookings",
    metadata,
    Column("id", Text, primary_key=True),
    Column("quote_id", Text, nullable=False, unique=True),
    Column("loan_id", Text, nullable=False, index=True),
    Column("reference", Text, index=True),
    Column("status", Text, nullable=False, index=True),
    Column("label", Text),
    Column("portfolio_id", Text, nullable=False),
    Column("absorbed_in", Text, index=True),
    Column("content", Json, nullable=False),
    Column("summary", Json, nullable=False),
    Column("override_reason", Text),
    Column("created_at", Double, nullable=False),
    Column("created_by", Text),
    Column("quoted_by", Text),
    Column("cancelled_at", Double),
    Column("cancelled_by", Text),
    Column("cancel_reason", Text),
)

# The portfolios that lack a booked loan, and so count its booking. `revision` is that of the row's latest change.
booking_portfolios = Table(
    "booking_portfolios",
    metadata,
    Column("booking_id", Text, ForeignKey("bookings.id"), primary_key=True),
    Column("portfolio_id", Text, primary_key=True),
    Column("revision", Integer, nullable=False),
    Index("ix_booking_portfolios_portfolio_id", "portfolio_id", "revision"),
)

webhooks = Table(
    "webhooks",
    metadata,
    Column("id", Text, primary_key=True),
    Column("url", Text, nullable=False),
    Column("events", Json, nullable=False),
    Column("secret", Text, nullable=False),
    Column("created_at", Double, nullable=False),
    Column("created_by", Text),
)

deliveries = Table(
    "deliveries",
    metadata,
    Column("id", Text, primary_key=True),
    Column("webhook_id", Text, ForeignKey("webhooks.id", ondelete="CASCADE"), nullable=False),
    Column("body", Text, nullable=False),
    Column("status", Text, nullable=False),
    Column("created_at", Double, nullable=False),
    Column("next_attempt_at", Double, index=True),
    Column("failures", Integer, nullable=False),
    Column("attempts", Json, nullable=False),
    Index("ix_deliveries_webhook_id", "webhook_id", "id"),
)

tasks = Table(
    "tasks",
    metadata,
    Column("id", Text, primary_key=True),
    Column("route", Text, nullable=False),
    Column("status", Text, nullable=False),
    Column("created_at", Double, nullable=False),
    Column("created_by", Text),
    Column("finished_at", Double),
    Column("lease_until", Double, nullable=False),
    Column("response_status", Integer),
    Column("response_headers", Json),
)

task_parts = Table(
    "task_parts",
    metadata,
    Column("task_id", Text, ForeignKey("tasks.id"), primary_key=True),
    Column("position", Integer, primary_key=True),
    Column("content", LargeBinary, nullable=False),
)

assumptions = Table(
    "assumptions",
    metadata,
    Column("id", Text, primary_key=True),
    Column("kind", Text, nullable=False),
    Column("name", Text, nullable=False),
    Column("version", Integer, nullable=False),
    Column("source", Text),
    Column("created_at", Double, nullable=False),
    Column("created_by", Text),
    Column("value", Json, nullable=False),
    Index("ix_assumptions_kind", "kind", "name", "version", unique=True),
)

versions = Table(
    "versions",
    metadata,
    Column("kind", Text, primary_key=True),
    Column("name", Text, primary_key=True),
    Column("latest", Integer, nullable=False),
)

keys = Table(
    "keys",
    metadata,
    Column("name", Text, primary_key=True),
    Column("role", Text, nullable=False),
    Column("hash", Text, nullable=False, unique=True),
    Column("created_at", Double, nullable=False),
    Column("revoked_at", Double),
)

audit = Table(
    "audit",
    metadata,
    Column("id", Text, primary_key=True),
    Column("at", Double, nullable=False),
    Column("actor", Text),
    Column("action", Text, nullable=False),
    Column("target", Text, nullable=False, index=True),
    Column("detail", Text),
    Column("request_id", Text),
)

idempotency = Table(
    "idempotency",
    metadata,
    Column("actor", Text, primary_key=True),
    Column("key", Text, primary_key=True),
    Column("fingerprint", Text, nullable=False),
    Column("target", Text, nullable=False),
    Column("created_at", Double, nullable=False, index=True),
)

workers = Table(
    "workers",
    metadata,
    Column("id", Text, primary_key=True),
    Column("alive_until", Double, nullable=False),
)
