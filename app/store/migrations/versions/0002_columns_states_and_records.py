"""Add room for more columns, a method's state, ids, times and erasure. No stored row changes."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    for table in ("calibrators", "versions"):
        op.add_column(table, sa.Column("other_columns", sa.Text, nullable=False, server_default=""))
    op.add_column("versions", sa.Column("state", sa.LargeBinary))
    op.add_column("chunks", sa.Column("other_names", sa.Text))
    op.add_column("chunks", sa.Column("other_numbers", sa.LargeBinary))
    op.add_column("records", sa.Column("other_numbers", sa.Text))
    op.add_column("records", sa.Column("notes", sa.LargeBinary))
    for table in ("notes", "inputs"):
        op.create_table(
            table,
            sa.Column("calibrator_id", sa.Integer, primary_key=True),
            sa.Column("start", sa.BigInteger, primary_key=True),
            sa.Column("stop", sa.BigInteger, nullable=False),
            sa.Column("packed", sa.LargeBinary, nullable=False),
        )
    _add_records()


def _add_records() -> None:
    counters = {"calibrators": ("edits", "erased", "indexed"), "versions": ("edits", "left_out")}
    for table, names in counters.items():
        for name in names:
            op.add_column(table, sa.Column(name, sa.BigInteger, nullable=False, server_default="0"))
    op.add_column(
        "calibrators", sa.Column("ids_guessed", sa.Boolean, nullable=False, server_default=sa.false())
    )
    op.add_column("versions", sa.Column("since", sa.Double))
    for name in ("kept", "time_counts", "times", "ids"):
        op.add_column("chunks", sa.Column(name, sa.LargeBinary))
    op.add_column("records", sa.Column("timestamp", sa.Double))
    op.add_column("scores", sa.Column("links", sa.LargeBinary))
    op.create_table(
        "id_buckets",
        sa.Column("calibrator_id", sa.Integer, primary_key=True),
        sa.Column("bucket", sa.Integer, primary_key=True),
        sa.Column("packed", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "upgrade_times",
        sa.Column("calibrator_id", sa.Integer, primary_key=True),
        sa.Column("stop", sa.BigInteger, primary_key=True),
        sa.Column("time", sa.Double, nullable=False),
    )
    op.execute(
        "INSERT INTO upgrade_times "
        "SELECT calibrator_id, stop, min(created_at) FROM versions GROUP BY calibrator_id, stop"
    )
