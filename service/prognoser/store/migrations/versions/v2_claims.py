"""What the queue must remember to find a snapshot that kills its worker."""

import sqlalchemy as sa
from alembic import op

revision = "2"
down_revision = "1"


def upgrade() -> None:
    for name in ("claimed", "attempts"):
        op.add_column("outlooks", sa.Column(name, sa.BigInteger, nullable=False, server_default="0"))
