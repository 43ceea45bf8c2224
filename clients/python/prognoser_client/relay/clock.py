"""A vehicle's clock, as seen through messages that may be late, or from after a reboot."""

# Messages overtake each other by less than this.
REORDERING_MS = 3000
# One stale message is no reboot: the clock must run on from there for this long.
REBOOT_PROOF_MS = 1000


class Clock:
    def __init__(self) -> None:
        self.now_ms: float | None = None
        self.restarts = 0
        self.false_restarts = 0
        """How often, since its start, the clock has seemed to start again but then gone on as before."""
        self._restarted_ms: float | None = None

    def tick(self, now_ms: float) -> bool:
        """Whether a message with this time is news, and has moved the clock."""
        if self.now_ms is not None and now_ms < self.now_ms - REORDERING_MS:
            self._restarted_ms = now_ms if self._restarted_ms is None else min(self._restarted_ms, now_ms)
            if now_ms - self._restarted_ms < REBOOT_PROOF_MS:
                return False
            self.restart()
        self.false_restarts += self._restarted_ms is not None
        self._restarted_ms = None
        if self.now_ms is not None and now_ms <= self.now_ms:
            return False
        self.now_ms = now_ms
        return True

    def restart(self) -> None:
        """Forget the time, so that any is news."""
        self.now_ms = self._restarted_ms = None
        self.restarts += 1
        self.false_restarts = 0
