"""Add labels, webhooks, amendments, kept tables and what the runs list shows"""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


_UNITS_OF_NO_AMOUNT = ("units", "fraction", "percent", "basis_points", "years", "months", "days")
_HEADLINES = {
    **dict.fromkeys(("irb", "standardised", "basel"), "rwa"),
    **dict.fromkeys(("creditriskplus", "creditmetrics"), "es"),
    "solvency2": "scr",
    "impairment": "provision",
    "raroc": "economic_profit",
}


def upgrade():
    _change_schema()
    _fill_in(op.get_bind())


def _change_schema():
    op.create_table(
        "labels",
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("needs_approval", sa.Boolean(), nullable=False),
        sa.PrimaryKeyConstraint("name", name=op.f("pk_labels")),
    )
    op.create_table(
        "webhooks",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("url", sa.Text(), nullable=False),
        sa.Column("events", sa.JSON(none_as_null=True), nullable=False),
        sa.Column("secret", sa.Text(), nullable=False),
        sa.Column("created_at", sa.Double(), nullable=False),
        sa.Column("created_by", sa.Text(), nullable=True),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_webhooks")),
    )
    op.create_table(
        "deliveries",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("webhook_id", sa.Text(), nullable=False),
        sa.Column("body", sa.Text(), nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("created_at", sa.Double(), nullable=False),
        sa.Column("next_attempt_at", sa.Double(), nullable=True),
        sa.Column("failures", sa.Integer(), nullable=False),
        sa.Column("attempts", sa.JSON(none_as_null=True), nullable=False),
        sa.ForeignKeyConstraint(
            ["webhook_id"], ["webhooks.id"], name=op.f("fk_deliveries_webhook_id"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_deliveries")),
    )
    op.create_index("ix_deliveries_next_attempt_at", "deliveries", ["next_attempt_at"])
    op.create_index("ix_deliveries_webhook_id", "deliveries", ["webhook_id", "id"])
    op.create_table(
        "label_versions",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("version", sa.Integer(), nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("as_of", sa.Text(), nullable=True),
        sa.Column("portfolio_id", sa.Text(), nullable=False),
        sa.Column("currency", sa.Text(), nullable=False),
        sa.Column("runs", sa.JSON(none_as_null=True), nullable=False),
        sa.Column("figures", sa.JSON(none_as_null=True), nullable=False),
        sa.Column("confidence", sa.JSON(none_as_null=True), nullable=False),
        sa.Column("scope", sa.JSON(none_as_null=True), nullable=False),
        sa.Column("warnings", sa.JSON(none_as_null=True), nullable=False),
        sa.Column("note", sa.Text(), nullable=True),
        sa.Column("created_at", sa.Double(), nullable=False),
        sa.Column("created_by", sa.Text(), nullable=True),
        sa.Column("decided_at", sa.Double(), nullable=True),
        sa.Column("decided_by", sa.Text(), nullable=True),
        sa.Column("decision_note", sa.Text(), nullable=True),
        sa.ForeignKeyConstraint(["name"], ["labels.name"], name=op.f("fk_label_versions_name")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_label_versions")),
    )
    op.create_index("ix_label_versions_name", "label_versions", ["name", "version"], unique=True)
    op.create_index("ix_label_versions_status", "label_versions", ["status", "name", "as_of"])
    op.create_table(
        "kept_tables",
        sa.Column("upload_id", sa.Text(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("dataset_id", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(["dataset_id"], ["uploads.id"], name=op.f("fk_kept_tables_dataset_id")),
        sa.ForeignKeyConstraint(
            ["upload_id"], ["uploads.id"], name=op.f("fk_kept_tables_upload_id"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("upload_id", "name", name=op.f("pk_kept_tables")),
    )
    op.create_index("ix_kept_tables_dataset_id", "kept_tables", ["dataset_id"])
    op.create_table(
        "label_runs",
        sa.Column("version_id", sa.Text(), nullable=False),
        sa.Column("run_id", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(["run_id"], ["runs.id"], name=op.f("fk_label_runs_run_id"), ondelete="CASCADE"),
        sa.ForeignKeyConstraint(["version_id"], ["label_versions.id"], name=op.f("fk_label_runs_version_id")),
        sa.PrimaryKeyConstraint("version_id", "run_id", name=op.f("pk_label_runs")),
    )
    op.create_index("ix_label_runs_run_id", "label_runs", ["run_id"])
    op.add_column("runs", sa.Column("reference", sa.Text(), nullable=True))
    op.add_column("runs", sa.Column("rerun_of", sa.Text(), nullable=True))
    op.add_column("runs", sa.Column("as_of", sa.Text(), nullable=True))
    op.add_column("runs", sa.Column("regime", sa.Text(), nullable=True))
    op.add_column("runs", sa.Column("portfolio_name", sa.Text(), nullable=True))
    op.add_column("runs", sa.Column("headline", sa.JSON(none_as_null=True), nullable=True))
    op.create_index("ix_runs_as_of_id", "runs", ["as_of", "id"])
    op.create_index("ix_runs_portfolio_name_id", "runs", ["portfolio_name", "id"])
    op.create_index("ix_runs_reference_id", "runs", ["reference", "id"])
    op.add_column("uploads", sa.Column("parent_id", sa.Text(), nullable=True))
    op.create_index("ix_uploads_parent_id", "uploads", ["parent_id"])


def _fill_in(connection):
    """Copy what the new columns show from each run, and how each portfolio's amounts were converted."""
    stored = sa.MetaData()
    runs, uploads = (sa.Table(name, stored, autoload_with=connection) for name in ("runs", "uploads"))
    names, conversions = {}, {}
    for id in connection.scalars(sa.select(uploads.c.id).filter_by(kind="portfolio")).all():
        upload = connection.execute(uploads.select().filter_by(id=id)).one()
        names[id] = upload.name
        conversions[id] = _read_conversion(upload.summary)
        connection.execute(uploads.update().filter_by(id=id).values(header=upload.header | conversions[id]))
    for id in connection.scalars(sa.select(runs.c.id)).all():
        run = connection.execute(runs.select().filter_by(id=id)).one()
        regime = run.parameters.get("regime")
        values = {
            "as_of": (run.header or {}).get("terms", {}).get("as_of"),
            "regime": regime[0] if isinstance(regime, list) else regime,
            "portfolio_name": names.get(run.upload_id),
        }
        if run.upload_id in conversions:
            values["header"] = run.header | conversions[run.upload_id]
        if run.result is not None and run.model in _HEADLINES:
            values["headline"] = _read_headline(_HEADLINES[run.model], run.parameters, run.result)
        connection.execute(runs.update().filter_by(id=id).values(values))


def _read_conversion(summary):
    units = summary["mapping"].get("units", {})
    is_scaled = any(unit not in _UNITS_OF_NO_AMOUNT for unit in units.values())
    unscaled = [name for name in summary["columns"] if is_scaled and name not in units]
    return {"fx_rates": summary["mapping"].get("fx_rates", {}), "unscaled": unscaled}


def _read_headline(measure, parameters, result):
    if measure != "es":
        return {"measure": measure, "value": result[measure], "confidence": None}
    levels = {each["confidence"]: each["es"] for each in result["measures"]}
    confidence = parameters.get("contributions") or max(levels)
    return {"measure": measure, "value": levels[confidence], "confidence": confidence}
