"""Sends from a thread of its own, so that nothing from the vehicle is missed while the service is slow or away."""

import math
import queue
import threading
import time
from collections.abc import Callable, Collection

from prognoser_client.errors import UnavailableError
from prognoser_client.relay.advice import Advice, advise
from prognoser_client.relay.uplink import Stamped, Uplink

# How long a command that is told to stop waits for the service to take what is left.
FLUSH_S = 5.0


class Outbox(threading.Thread):
    """One battery's samples. `connect` may have to wait for the service, so it is called in the thread too."""

    def __init__(self, connect: Callable[[], Uplink]) -> None:
        super().__init__(daemon=True)
        self.failure: Exception | None = None
        """What the service refused. Nothing is sent after it."""
        self.uplink: Uplink | None = None
        self._connect = connect
        self._queue: queue.SimpleQueue[Stamped | None] = queue.SimpleQueue()
        self.start()

    def put(self, stamped: Stamped | None) -> None:
        """Queue a sample, or None for the end."""
        if not self.failure:
            self._queue.put(stamped)

    def advice(self, boot: int, now_s: float, armed_at_s: float = -math.inf, home_since_s: float = -math.inf) -> Advice:
        if self.uplink is None:
            return advise(None, now_s)
        return advise(self.uplink.newest(boot), now_s, armed_at_s, math.inf if self.uplink.lacks_home else home_since_s)

    def run(self) -> None:
        try:
            self.uplink = self._connect()
            while True:
                waiting = [self._queue.get(), *(self._queue.get() for _ in range(self._queue.qsize()))]
                self.uplink.send(stamped for stamped in waiting if stamped is not None)
                if waiting[-1] is None:
                    return
        except Exception as error:  # `flush` raises it again in the main thread.
            self.failure = error


def flush(outboxes: Collection[Outbox]) -> None:
    """End them all, and raise unless the service has acknowledged every sample."""
    deadline_s = time.monotonic() + FLUSH_S
    for outbox in outboxes:
        outbox.put(None)
    for outbox in outboxes:
        outbox.join(max(0.0, deadline_s - time.monotonic()))
    for outbox in outboxes:
        if outbox.failure:
            raise outbox.failure
        if outbox.is_alive():
            raise UnavailableError("stopped with samples that the service has not acknowledged")
