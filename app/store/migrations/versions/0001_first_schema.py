"""Create the first schema."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "calibrators",
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("name", sa.Text, nullable=False, unique=True),
        sa.Column("settings", sa.Text, nullable=False),
        sa.Column("grouped", sa.Boolean, nullable=False),
        sa.Column("scaled", sa.Boolean, nullable=False),
        sa.Column("origin", sa.BigInteger, nullable=False),
        sa.Column("start", sa.BigInteger, nullable=False),
        sa.Column("stop", sa.BigInteger, nullable=False),
        sa.Column("published", sa.BigInteger, nullable=False),
        sa.Column("scored", sa.BigInteger, nullable=False),
        sa.Column("pending", sa.BigInteger, nullable=False),
        sa.Column("table_rows", sa.BigInteger, nullable=False),
        sa.Column("latest_version", sa.BigInteger, nullable=False),
        sa.Column("pinned_version", sa.BigInteger),
        sa.Column("revision", sa.BigInteger, nullable=False),
        sa.Column("calibrated_at", sa.Double, nullable=False),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "retired_names",
        sa.Column("name", sa.Text, primary_key=True),
        sa.Column("latest_version", sa.BigInteger, nullable=False),
    )
    op.create_table(
        "versions",
        sa.Column("calibrator_id", sa.Integer, primary_key=True),
        sa.Column("version", sa.BigInteger, primary_key=True),
        sa.Column("made_by", sa.Text, nullable=False),
        sa.Column("settings", sa.Text, nullable=False),
        sa.Column("grouped", sa.Boolean, nullable=False),
        sa.Column("scaled", sa.Boolean, nullable=False),
        sa.Column("start", sa.BigInteger, nullable=False),
        sa.Column("stop", sa.BigInteger, nullable=False),
        sa.Column("multiplier", sa.Double, nullable=False),
        sa.Column("warnings", sa.Text, nullable=False),
        sa.Column("created_at", sa.Double, nullable=False),
    )
    op.create_table(
        "chunks",
        sa.Column("calibrator_id", sa.Integer, primary_key=True),
        sa.Column("start", sa.BigInteger, primary_key=True),
        sa.Column("stop", sa.BigInteger, nullable=False),
        sa.Column("predictions", sa.LargeBinary, nullable=False),
        sa.Column("outcomes", sa.LargeBinary, nullable=False),
        sa.Column("scales", sa.LargeBinary),
        sa.Column("codes", sa.LargeBinary),
        sa.Column("labels", sa.Text),
    )
    op.create_table(
        "labels",
        sa.Column("calibrator_id", sa.Integer, primary_key=True),
        sa.Column("label", sa.Text, primary_key=True),
        sa.Column("code", sa.Integer, nullable=False),
    )
    op.create_table(
        "records",
        sa.Column("calibrator_id", sa.Integer, primary_key=True),
        sa.Column("id", sa.Text, primary_key=True),
        sa.Column("position", sa.BigInteger, nullable=False),
        sa.Column("created_at", sa.Double, nullable=False),
        sa.Column("prediction", sa.Double, nullable=False),
        sa.Column("label", sa.Text),
        sa.Column("scale", sa.Double),
        sa.Column("outcome", sa.Double),
        sa.Column("served", sa.LargeBinary),
        sa.Index("records_by_age", "calibrator_id", "position", "created_at"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "scores",
        sa.Column("calibrator_id", sa.Integer, primary_key=True),
        sa.Column("start", sa.BigInteger, primary_key=True),
        sa.Column("stop", sa.BigInteger, nullable=False),
        sa.Column("packed", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "monitors",
        sa.Column("calibrator_id", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("folded", sa.BigInteger, nullable=False),
        sa.Column("summary", sa.Text, nullable=False),
        sa.Column("state", sa.LargeBinary, nullable=False),
    )
