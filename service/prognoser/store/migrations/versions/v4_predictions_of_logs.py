"""The predictions on which an uploaded log was scored."""

import sqlalchemy as sa
from alembic import op

revision = "4"
down_revision = "3"


def upgrade() -> None:
    op.add_column("runs", sa.Column("predictions", sa.LargeBinary))
