"""A log's predictions with no service, through the same two functions that the service calls."""

from collections.abc import Callable, Iterator

from prognoser.battery.results import Prediction
from prognoser.battery.samples import Samples
from prognoser.prognosis import Battery, Tracker, advance, predict, start_run

# Small enough to move a progress bar and to hold few snapshots. The results don't depend on it.
BATCH_ROWS = 500


class Playback:
    """One battery through its discharges, in order."""

    def __init__(self, battery: Battery, keep_health: bool, on_rows: Callable[[float], None] = lambda _: None) -> None:
        self.battery = battery
        self._keep_health = keep_health
        self._on_rows = on_rows
        self.tracker: Tracker | None = None

    def predictions(self, samples: Samples) -> Iterator[Prediction]:
        """Start a new run, and predict whenever it falls due."""
        return (predict(self.battery, snapshot) for snapshot in self._snapshots(samples))

    def follow(self, samples: Samples) -> None:
        """A run with no predictions, for the health that it shows."""
        for _ in self._snapshots(samples):
            pass

    def _snapshots(self, samples: Samples) -> Iterator[Tracker]:
        self.tracker = start_run(self.battery, self.tracker if self._keep_health else None)
        for start in range(0, len(samples), BATCH_ROWS):
            batch = samples[start : start + BATCH_ROWS]
            self.tracker, due = advance(self.battery, self.tracker, batch)
            yield from due
            self._on_rows(len(batch))
