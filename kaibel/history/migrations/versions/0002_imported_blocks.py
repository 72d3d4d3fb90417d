"""Each imported block names its run, so that an import can be withdrawn."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.add_column("blocks", sa.Column("run_key", sa.Text))
