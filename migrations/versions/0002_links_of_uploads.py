"""Record what each upload was read with, and let the stored runs keep it"""

from collections import defaultdict

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

uploads = sa.table("uploads", sa.column("id", sa.Text), sa.column("summary", sa.JSON))
runs = sa.table("runs", sa.column("id", sa.Text))
links = sa.table("links", *map(sa.column, ("run_id", "position", "to_upload_id", "to_run_id")))


def upgrade():
    upload_links = op.create_table(
        "upload_links",
        sa.Column("upload_id", sa.Text(), nullable=False),
        sa.Column("position", sa.Integer(), nullable=False),
        sa.Column("to_upload_id", sa.Text(), nullable=True),
        sa.Column("to_run_id", sa.Text(), nullable=True),
        *(
            sa.ForeignKeyConstraint([column], [target], name=op.f(f"fk_upload_links_{column}"), ondelete="CASCADE")
            for column, target in (
                ("upload_id", "uploads.id"),
                ("to_upload_id", "uploads.id"),
                ("to_run_id", "runs.id"),
            )
        ),
        sa.PrimaryKeyConstraint("upload_id", "position", name=op.f("pk_upload_links")),
    )
    for column in ("to_upload_id", "to_run_id"):
        op.create_index(op.f(f"ix_upload_links_{column}"), "upload_links", [column])

    connection = op.get_bind()
    origins = read_origins(connection)
    for id, targets in origins.items():
        insert_links(connection, upload_links, {"upload_id": id}, targets, 0)

    held = defaultdict(set)
    for link in connection.execute(sa.select(links)):
        held[link.run_id].add((link.to_upload_id, link.to_run_id))
    for id, targets in held.items():
        found, pending = set(targets), set(targets)
        while pending:
            pending = {origin for upload_id, _ in pending for origin in origins.get(upload_id, ())} - found
            found |= pending
        insert_links(connection, links, {"run_id": id}, found - targets, len(targets))


def read_origins(connection):
    """Return the pairs (dataset, run) that each upload's mapping names, as far as they still exist."""
    upload_ids, run_ids = (set(connection.scalars(sa.select(table.c.id))) for table in (uploads, runs))
    origins = {}
    for id, summary in connection.execute(sa.select(uploads)):
        mapping = summary.get("mapping") or {}
        datasets = {join.get("dataset_id") for join in mapping.get("joins", ())} & upload_ids
        origins[id] = {(dataset_id, None) for dataset_id in datasets}
        scale = mapping.get("rating_scale")
        if isinstance(scale, dict) and scale.get("run_id") in run_ids:
            origins[id].add((None, scale["run_id"]))
    return origins


def insert_links(connection, table, owner, targets, first_position):
    for position, (upload_id, run_id) in enumerate(sorted(targets, key=str), first_position):
        connection.execute(table.insert().values(**owner, position=position, to_upload_id=upload_id, to_run_id=run_id))
