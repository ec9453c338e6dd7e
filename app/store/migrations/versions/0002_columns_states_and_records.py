"""Add room for more columns and for a method's state. No stored row changes."""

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
