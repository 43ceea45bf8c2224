"""Posts alerts to the addresses that the operator has named, signed as Standard Webhooks specifies."""

import base64
import hmac
import logging
import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import httpx

from prognoser.observing import monitoring
from prognoser.settings import ProcessSettings
from prognoser.store.batteries.configs import digest_of
from prognoser.store.database import Database
from prognoser.store.errors import Unavailable, Unusable
from prognoser.store.webhooks import outbox

log = logging.getLogger(__name__)

_TIMEOUT_S = 5.0
# Time to connect, to send and to be answered.
_LEASE_S = 3 * _TIMEOUT_S
_POLL_S = 0.1
# A battery whose alert was not taken waits this long, and twice as long after each further failure.
_FIRST_WAIT_S, _LAST_WAIT_S = 0.5, 30.0
_NAME_EVERY_S = 3600.0


class _Retry(NamedTuple):
    wait_s: float
    at: float


def signature(secret: bytes, message_id: str, timestamp: int, body: str) -> str:
    signed = hmac.digest(secret, f"{message_id}.{timestamp}.{body}".encode(), "sha256")
    return f"v1,{base64.b64encode(signed).decode()}"


class Poster:
    """Serves one address. Each has a thread of its own, so a slow receiver delays nothing else."""

    def __init__(self, db: Database, url: str, secret: bytes | None) -> None:
        self._db, self._url, self._secret, self._digest = db, url, secret, digest_of(url.encode())
        self._http = httpx.Client(timeout=_TIMEOUT_S, trust_env=False)
        self._retries: dict[int, _Retry] = {}
        self._named_at = -math.inf
        self._keep_named()

    def close(self) -> None:
        self._http.close()

    def serve(self, stopping: threading.Event) -> None:
        while not stopping.is_set():
            try:
                self._keep_named()
                if not self.post_next():
                    stopping.wait(_POLL_S)
            except Exception as error:
                # Whoever else uses the database reports an outage.
                if not isinstance(error, Unavailable):
                    log.exception("Posting alerts failed, and will be tried again")
                stopping.wait(_FIRST_WAIT_S)
        self.close()

    def post_next(self) -> bool:
        """True if an alert was delivered."""
        waiting = [key for key, retry in self._retries.items() if retry.at > time.monotonic()]
        if (delivery := outbox.claim(self._db, self._digest, _LEASE_S, waiting)) is None:
            return False
        failure = self._post(delivery)
        outbox.finish(self._db, delivery, was_taken=failure is None)
        monitoring.WEBHOOK_POSTS.labels("failed" if failure else "delivered").inc()
        last = self._retries.pop(delivery.battery, None)
        if failure:
            wait_s = min(2 * last.wait_s, _LAST_WAIT_S) if last else _FIRST_WAIT_S
            self._retries[delivery.battery] = _Retry(wait_s, time.monotonic() + wait_s)
            if last is None:
                # The rest of an address may be a secret.
                context = {"host": httpx.URL(self._url).host, "cause": failure}
                log.warning("A webhook did not take an alert, which will be sent again", extra=context)
        return failure is None

    def _post(self, delivery: outbox.Delivery) -> str | None:
        """What went wrong, if anything did."""
        message_id, now, body = f"alert_{delivery.position}", int(time.time()), f'{{"type":"alert",{delivery.body[1:]}'
        headers = {"content-type": "application/json", "webhook-id": message_id, "webhook-timestamp": str(now)}
        if self._secret:
            headers["webhook-signature"] = signature(self._secret, message_id, now, body)
        try:
            # As a stream, so that the body of the reply, however long, is never read.
            with self._http.stream("POST", self._url, content=body, headers=headers) as reply:
                return None if reply.is_success else f"status {reply.status_code}"
        except httpx.HTTPError as error:
            return type(error).__name__

    def _keep_named(self) -> None:
        if time.time() - self._named_at > _NAME_EVERY_S:
            outbox.name(self._db, self._digest)
            self._named_at = time.time()


@contextmanager
def posting(db: Database, settings: ProcessSettings) -> Iterator[None]:
    """Enter this before anything is published, since alerts are kept for an address only once it is named."""
    if settings.webhook and not settings.webhook_secret:
        log.warning("Webhooks are sent unsigned. Set PROGNOSER_WEBHOOK_SECRET to sign them.")
    try:
        posters = [Poster(db, url, settings.signing_key) for url in settings.webhook]
    except Unavailable as error:
        raise Unusable(f"Cannot register the webhooks in the database {db.name}: {error}.") from error
    stopping = threading.Event()
    threads = [threading.Thread(target=poster.serve, args=(stopping,), daemon=True) for poster in posters]
    for thread in threads:
        thread.start()
    try:
        yield
    finally:
        stopping.set()
        for thread in threads:
            thread.join(_TIMEOUT_S)
