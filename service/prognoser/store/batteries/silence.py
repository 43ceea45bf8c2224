"""Finding the batteries that have fallen silent while they discharge.

The verdict is written to the battery's row under its lock, in the commit that queues the alert. So any number of
workers may watch, and each silence is told of once.
"""

import logging

from sqlalchemy import bindparam, select
from sqlalchemy.exc import DBAPIError

from prognoser.store.batteries import fleet
from prognoser.store.batteries.draft import Draft
from prognoser.store.batteries.tables import batteries
from prognoser.store.database import Database
from prognoser.store.engines.bulk import chunks
from prognoser.store.groups.tables import groups
from prognoser.store.predictions import queue
from prognoser.tracking.runs.phase import phase_of

log = logging.getLogger(__name__)

# After a start or an outage, senders get this long to come back, or their `silent_s` if that is less.
RECONNECT_S = 10.0
_STEP_BATTERIES = 50

_GROUP_VERSION = select(groups.c.version).where(groups.c.key == batteries.c.group_key).scalar_subquery()
_IS_OVERDUE = batteries.c.silence.is_(None) & (batteries.c.received_at + batteries.c.silent_s <= bindparam("now"))
# Its group may have taken the alert out, and no sample comes to make it catch up.
_MAY_BE_EXCUSED = (batteries.c.silence == "alerted") & (batteries.c.group_version != _GROUP_VERSION)
_TO_JUDGE = select(batteries.c.id, batteries.c.silent_s).where(
    batteries.c.silent_s.is_not(None), batteries.c.samples > 0, _IS_OVERDUE | _MAY_BE_EXCUSED
)


def watch(db: Database, now: float, listening_since: float) -> bool:
    """Both times are Unix time. True if an alert was queued."""
    with db.read() as connection:
        found = connection.execute(_TO_JUDGE, {"now": now}).all()
    ids = [battery_id for battery_id, silent_s in found if now - listening_since >= min(silent_s, RECONNECT_S)]
    has_news = False
    for chunk in chunks(ids, _STEP_BATTERIES):
        with db.write() as connection:
            drafts = []
            for record in fleet.lock_named(connection, chunk, wait=False):
                try:
                    drafts.append(_judged(Draft(db, connection, record), now))
                except DBAPIError:
                    raise
                except Exception:
                    # Its model may be uninstalled here, which its readers report.
                    log.debug("A battery's silence could not be judged", extra={"battery": record.id}, exc_info=True)
            queue.lock_outlooks(connection, [draft.record.key for draft in drafts if draft.changes_outlook])
            Draft.save(connection, drafts)
        has_news |= any(draft.news for draft in drafts)
    return has_news


def _judged(draft: Draft, now: float) -> Draft:
    """It looks again, since a sample or another worker may have come before the lock."""
    draft.follow_group()
    record, silent_s = draft.record, draft.battery.config.alerts.silent_s
    quiet_s = now - (record.received_at or now)
    if record.silence is None and silent_s is not None and quiet_s >= silent_s:
        # Where the readings cannot tell, it may well be at work.
        if phase_of(draft.battery, draft.tracker) in ("discharging", None):
            draft.raise_silence(round(quiet_s, 3))
        else:
            draft.record = record._replace(silence="expected")
    draft.finish()
    return draft
