"""Add bookings, and the request of a kept query"""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade():
    op.add_column("runs", sa.Column("request", sa.JSON(none_as_null=True), nullable=True))
    op.create_table(
        "bookings",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("quote_id", sa.Text(), nullable=False),
        sa.Column("loan_id", sa.Text(), nullable=False),
        sa.Column("reference", sa.Text(), nullable=True),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("label", sa.Text(), nullable=True),
        sa.Column("portfolio_id", sa.Text(), nullable=False),
        sa.Column("absorbed_in", sa.Text(), nullable=True),
        sa.Column("content", sa.JSON(none_as_null=True), nullable=False),
        sa.Column("summary", sa.JSON(none_as_null=True), nullable=False),
        sa.Column("override_reason", sa.Text(), nullable=True),
        sa.Column("created_at", sa.Double(), nullable=False),
        sa.Column("created_by", sa.Text(), nullable=True),
        sa.Column("quoted_by", sa.Text(), nullable=True),
        sa.Column("cancelled_at", sa.Double(), nullable=True),
        sa.Column("cancelled_by", sa.Text(), nullable=True),
        sa.Column("cancel_reason", sa.Text(), nullable=True),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_bookings")),
        sa.UniqueConstraint("quote_id", name=op.f("uq_bookings_quote_id")),
    )
    for column in ("loan_id", "reference", "status", "absorbed_in"):
        op.create_index(op.f(f"ix_bookings_{column}"), "bookings", [column])
    op.create_table(
        "booking_portfolios",
        sa.Column("booking_id", sa.Text(), nullable=False),
        sa.Column("portfolio_id", sa.Text(), nullable=False),
        sa.Column("revision", sa.Integer(), nullable=False),
        sa.ForeignKeyConstraint(["booking_id"], ["bookings.id"], name=op.f("fk_booking_portfolios_booking_id")),
        sa.PrimaryKeyConstraint("booking_id", "portfolio_id", name=op.f("pk_booking_portfolios")),
    )
    op.create_index("ix_booking_portfolios_portfolio_id", "booking_portfolios", ["portfolio_id", "revision"])
