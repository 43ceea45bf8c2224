"""The predictions that a service would make from logs."""

import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import TYPE_CHECKING, Any, NamedTuple

from prognoser.battery.results import Prediction
from prognoser.learning.playback import Playback
from prognoser.logs import Log
from prognoser.offline.listener import Listener, UsageError, Warnings
from prognoser.offline.reading import telemetry
from prognoser.offline.settings import Settings
from prognoser.offline.showing import clock, data_frame, printable, with_notes
from prognoser.prognosis import Battery

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NUMBERS = ("time_s", "rul_lower_s", "rul_median_s", "rul_upper_s", "completion_probability")
_STATES = ("status", "trusted", "provisional")
# A longer table is shown by its two ends.
_MOST_LINES_SHOWN = 40


class Predicted(NamedTuple):
    """A prediction, with the name of its discharge and that discharge's number from 1."""

    name: str
    run: int
    prediction: Prediction


@dataclass(frozen=True, repr=False)
class Predictions:
    """Each prediction in order. It can be indexed and looped over like a list of them."""

    _found: Sequence[Predicted]
    notes: Sequence[str] = ()

    def __len__(self) -> int:
        return len(self._found)

    def __iter__(self) -> Iterator[Prediction]:
        return (each.prediction for each in self._found)

    def __getitem__(self, index: Any) -> Any:
        return list(self)[index]

    def to_frame(self) -> Any:
        """A pandas DataFrame with a row for each prediction. An unknown bound, or one past the horizon, is NaN."""
        rows = [
            [name, run, *(getattr(p, field) for field in _NUMBERS + _STATES), " ".join(w.code for w in p.warnings)]
            for name, run, p in self._found
        ]
        frame = data_frame(rows, ["name", "run", *_NUMBERS, *_STATES, "warnings"])
        return frame.astype(dict.fromkeys(_NUMBERS, float))

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """The bounds over time, with a panel for each discharge. With a path, the figure is also saved."""
        from prognoser.plots import rul

        if not self._found:
            raise UsageError("there is no prediction to plot")
        runs = groupby(self._found, lambda each: (each.run, each.name))
        return rul.draw_bounds([(name, [each.prediction for each in run]) for (_, name), run in runs]).saved(path)

    def __repr__(self) -> str:
        lines = list(table_lines(self._found, named=len({each.run for each in self._found}) > 1))
        if len(lines) > _MOST_LINES_SHOWN:
            lines[_MOST_LINES_SHOWN // 2 : -_MOST_LINES_SHOWN // 2] = [f"{'...':>14}  {len(self)} predictions in all"]
        return with_notes("\n".join(lines).strip("\n") or "No predictions", self.notes)


def predict(battery: Battery, logs: Sequence[Log], settings: Settings, listener: Listener) -> Iterator[Predicted]:
    """Each discharge is a run, and each prediction is given as soon as it is made."""
    runs, warnings = telemetry(logs, battery.config, settings.send, listener), Warnings()
    with listener.progress("Predicting", sum(map(len, runs))) as advance:
        playback = Playback(battery, settings.keep_health, advance)
        for run, (log, samples) in enumerate(zip(logs, runs, strict=True), 1):
            prediction = None
            for prediction in playback.predictions(samples):
                warnings.count(log.name, prediction)
                yield Predicted(log.name, run, prediction)
            if prediction is None:
                span_s = log.time_s[-1] - log.time_s[0]
                listener.note(f"{log.name}: no prediction falls due in its {span_s:.4g} s; lower --every-s")
    warnings.tell(listener)


def table_lines(found: Iterable[Predicted], named: bool) -> Iterator[str]:
    """A table for each discharge, under its name if `named`."""
    last_run = 0
    for name, run, prediction in found:
        if run != last_run:
            title = f"Time left (h:mm:ss), with {100 * prediction.confidence:g}% bounds"
            yield printable(f"\nDischarge {run}, {name}. {title}") if named else title
            yield f"{'time (s)':>14}{'lower':>12}{'median':>12}{'upper':>12}"
        last_run = run
        yield _row(prediction)


def _row(prediction: Prediction) -> str:
    missing = "unknown" if prediction.status == "unknown" else "> horizon"
    bounds = (prediction.rul_lower_s, prediction.rul_median_s, prediction.rul_upper_s)
    remarks = ["depleted"] * (prediction.status == "depleted") + [warning.code for warning in prediction.warnings]
    if prediction.completion_probability is not None:
        remarks.insert(0, f"chance of finishing {prediction.completion_probability:.3f}")
    cells = "".join(f"{missing if rul_s is None else clock(rul_s):>12}" for rul_s in bounds)
    return f"{prediction.time_s:>14.1f}{cells}  {', '.join(remarks)}".rstrip()
