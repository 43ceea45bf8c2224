"""What the commands that feed a battery share: the simulators, the log replay and the MAVLink bridge."""

import math
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from prognoser_client.blocking import Client
from prognoser_client.bodies import Json
from prognoser_client.errors import NotFoundError, PrognoserError
from prognoser_client.replies import Battery, Prediction, Receipt

# Samples due within this much wall time travel together.
TICK_S = 0.1
MOST_AT_ONCE = 1000


def amend(client: Client, battery: str, changes: Json, new: Json | None = None) -> Battery:
    """Change only the given settings, so that a battery's plan and alerts stay. A `new` one starts from that config."""
    try:
        known = client.battery(battery).config
    except NotFoundError:
        if "model" not in changes:
            raise NotFoundError(f"there is no battery {battery!r} yet; give --model to create it") from None
        known = new or {}
    prediction = {**known.get("prediction", {}), **changes.get("prediction", {})}
    return client.configure(battery, {**known, **changes, "prediction": prediction})


def run_to_send_to(battery: Battery) -> int | None:
    """The `run` for `send`. None where runs end by themselves, since the samples may then rightly start the next."""
    return None if battery.config.get("runs") == "auto" else battery.run


def paced(samples: Iterable[Json], speed: float) -> Iterator[list[Json]]:
    """Batches of samples as they fall due, at `speed` times real time. A slow consumer gets larger batches."""
    batch: list[Json] = []
    started = time.monotonic()
    first_s = math.nan
    reached_s = 0.0  # Wall time since the start, up to which samples are due.
    for sample in samples:
        first_s = sample["time_s"] if math.isnan(first_s) else first_s
        due_s = (sample["time_s"] - first_s) / speed
        if due_s > reached_s or len(batch) == MOST_AT_ONCE:
            yield batch
            batch = []
            if due_s > reached_s:
                time.sleep(max(0.0, max(due_s, reached_s + TICK_S) - (time.monotonic() - started)))
            reached_s = max(due_s, time.monotonic() - started)
        batch.append(sample)
    if batch:
        yield batch


def holds(prediction: Prediction, end_s: float) -> bool:
    """Whether its bounds hold the true end of the discharge, which a simulator knows."""
    if prediction.time_s is None or prediction.rul_lower_s is None:
        return False
    true_s = max(0.0, end_s - prediction.time_s)
    return prediction.rul_lower_s <= true_s and (prediction.rul_upper_s is None or true_s <= prediction.rul_upper_s)


def say(line: str) -> None:
    print(_harmless(line), flush=True)


class Report:
    """Prints each prediction on a line, and each warning when it first appears."""

    def __init__(self, tell: Callable[[str], None] = say) -> None:
        self._tell = tell
        self.accepted = self.duplicates = self.late = 0
        self.predictions: list[Prediction] = []
        self._warned: set[str] = set()

    def add(self, receipt: Receipt) -> None:
        self.accepted += receipt.accepted
        self.duplicates += receipt.duplicates
        self.late += receipt.late
        for prediction in receipt.predictions:
            self.predictions.append(prediction)
            self._tell(str(prediction))
            for warning in prediction.warnings:
                if warning.code not in self._warned:
                    self._warned.add(warning.code)
                    self._tell(f"  warning {warning.code}: {warning.message}")

    def __str__(self) -> str:
        return f"{self.accepted} samples accepted, {self.duplicates} already stored, {self.late} late."


@contextmanager
def exit_on_error() -> Iterator[None]:
    """End a command with the cause of a failed request, and no traceback."""
    try:
        yield
    except PrognoserError as error:
        print(_harmless(f"Error: {error}"), file=sys.stderr)
        raise SystemExit(1) from None


def _harmless(line: str) -> str:
    """Text from elsewhere must not steer the terminal."""
    return "".join(character if character.isprintable() else ascii(character)[1:-1] for character in line)
