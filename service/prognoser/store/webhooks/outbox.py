"""A transactional outbox: an alert enters it in the commit that publishes it, and leaves once a receiver has taken it.

Whoever posts to an address holds its lease, and takes a battery's oldest alert first, so they arrive in order.
"""

import time
from collections.abc import Collection
from typing import NamedTuple

from sqlalchemy import Connection, bindparam, delete, func, insert, select, true, update

from prognoser.store.database import Database
from prognoser.store.engines.bulk import insert_if_new
from prognoser.store.predictions.tables import events
from prognoser.store.webhooks.tables import outbox, webhooks

# An address that no process has named for this long has been given up, and its alerts are dropped.
FORGOTTEN_AFTER_S = 7 * 86400.0

_ENQUEUE = insert(outbox).from_select(
    outbox.c.keys(),
    select(webhooks.c.digest, *events.c["position", "battery", "body"])
    .join_from(events, webhooks, true())
    .where(events.c.position >= bindparam("first"), events.c.kind == "alert"),
)


class Delivery(NamedTuple):
    """A row of `outbox`, under a lease."""

    webhook: str
    position: int
    battery: int
    body: str
    leased_until: float


def name(db: Database, digest: str) -> None:
    """From now on, alerts are kept for this address. Call it again now and then."""
    with db.write() as connection:
        now = time.time()
        connection.execute(insert_if_new(connection, webhooks), {"digest": digest, "named_at": now, "leased_until": 0})
        connection.execute(update(webhooks).where(webhooks.c.digest == digest).values(named_at=now))


def forget_unnamed(db: Database, now: float) -> None:
    is_unnamed = webhooks.c.named_at < now - FORGOTTEN_AFTER_S
    with db.read() as connection:
        if connection.execute(select(webhooks).where(is_unnamed)).first() is None:
            return
    with db.write() as connection:
        connection.execute(delete(webhooks).where(is_unnamed))
        connection.execute(delete(outbox).where(outbox.c.webhook.not_in(select(webhooks.c.digest))))


def enqueue(connection: Connection, first_position: int) -> None:
    """The alerts among the events that this transaction has appended."""
    connection.execute(_ENQUEUE, {"first": first_position})


def claim(db: Database, digest: str, lease_s: float, but: Collection[int] = ()) -> Delivery | None:
    """Lease an address for its oldest alert, passing over the batteries whose keys are in `but`."""
    oldest = select(outbox).where(outbox.c.webhook == digest, outbox.c.battery.not_in(but))
    oldest, now = oldest.order_by(outbox.c.position).limit(1), time.time()
    is_free = (webhooks.c.digest == digest) & (webhooks.c.leased_until < now)
    with db.read() as connection:
        if connection.execute(oldest.where(select(webhooks).where(is_free).exists())).first() is None:
            return None
    with db.write() as connection:
        until = time.time() + lease_s
        if not connection.execute(update(webhooks).where(is_free).values(leased_until=until)).rowcount:
            return None
        if row := connection.execute(oldest).first():
            return Delivery._make((*row, until))
        _end_lease(connection, digest, until)
    return None


def finish(db: Database, delivery: Delivery, was_taken: bool) -> None:
    with db.write() as connection:
        _end_lease(connection, delivery.webhook, delivery.leased_until)
        if was_taken:
            is_it = (outbox.c.webhook == delivery.webhook) & (outbox.c.position == delivery.position)
            connection.execute(delete(outbox).where(is_it))


def pending(connection: Connection) -> int:
    return int(connection.execute(select(func.count()).select_from(outbox)).scalar_one())


def _end_lease(connection: Connection, digest: str, until: float) -> None:
    """Unless it has run out, and another has taken it."""
    is_own = (webhooks.c.digest == digest) & (webhooks.c.leased_until == until)
    connection.execute(update(webhooks).where(is_own).values(leased_until=0.0))
