"""The predictions that a service would make from logs."""

import math
import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, product
from typing import TYPE_CHECKING, Any, NamedTuple

from prognoser.battery.results import Cost, Prediction
from prognoser.learning.playback import Playback
from prognoser.learning.ways_taken import Way
from prognoser.logs import Log
from prognoser.offline.listener import Listener, UsageError, Warnings
from prognoser.offline.reading import telemetry
from prognoser.offline.settings import Settings
from prognoser.offline.showing import clock, data_frame, printable, with_notes
from prognoser.prediction.alerts import says_to_turn_back
from prognoser.prognosis import Battery

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NUMBERS = ("time_s", "rul_lower_s", "rul_median_s", "rul_upper_s", "completion_probability")
_STATES = ("status", "trusted", "provisional")
_LEVELS, _AMOUNTS = ("lower", "median", "upper"), {"energy_wh": "wh", "time_s": "s"}
_WAY_TITLES = {"to_finish": "to finish", "to_home": "to home"}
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
    _ways: Sequence[Way] = ()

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
        of_ways = _way_columns(list(self), self._ways)
        return frame.assign(**of_ways).astype(dict.fromkeys([*_NUMBERS, *of_ways], float))

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """The bounds over time, with a panel for each discharge. With a path, the figure is also saved."""
        from prognoser.plots import rul

        if not self._found:
            raise UsageError("there is no prediction to plot")
        runs = groupby(self._found, lambda each: (each.run, each.name))
        return rul.draw_bounds([(name, [each.prediction for each in run]) for (_, name), run in runs]).saved(path)

    def __repr__(self) -> str:
        lines = list(table_lines(self._found, len({each.run for each in self._found}) > 1, self._ways))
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


def ways_of(battery: Battery) -> list[Way]:
    """Those that its predictions are asked to cost."""
    asked: dict[Way, object] = {"to_finish": battery.costed_route, "to_home": battery.homing}
    return [way for way, given in asked.items() if given]


def _way_columns(predictions: Sequence[Prediction], ways: Sequence[Way]) -> dict[str, list[float | None]]:
    names = ("turn_back_s", "home_probability") if "to_home" in ways else ()
    columns = {name: [getattr(each, name) for each in predictions] for name in names}
    for way, (amount, unit), level in product(ways, _AMOUNTS.items(), _LEVELS):
        costs = (getattr(each, way) for each in predictions)
        columns[f"{way}_{level}_{unit}"] = [cost and getattr(getattr(cost, amount), level) for cost in costs]
    return columns


def table_lines(found: Iterable[Predicted], named: bool, ways: Sequence[Way]) -> Iterator[str]:
    """A table for each discharge, under its name if `named`."""
    last_run = 0
    for name, run, prediction in found:
        if run != last_run:
            title = f"Time left (h:mm:ss), with {100 * prediction.confidence:g}% bounds"
            yield printable(f"\nDischarge {run}, {name}. {title}") if named else title
            of_ways = "".join(f"{f'{_WAY_TITLES[way]} (Wh)':>20}{'takes':>10}" for way in ways)
            of_ways += f"{'turn back in':>14}" * ("to_home" in ways)
            yield f"{'time (s)':>14}{'lower':>12}{'median':>12}{'upper':>12}{of_ways}"
        last_run = run
        yield _row(prediction, ways)


def _row(prediction: Prediction, ways: Sequence[Way]) -> str:
    missing = "unknown" if prediction.status == "unknown" else "> horizon"
    bounds = (prediction.rul_lower_s, prediction.rul_median_s, prediction.rul_upper_s)
    remarks = ["depleted"] * (prediction.status == "depleted") + [warning.code for warning in prediction.warnings]
    if prediction.completion_probability is not None:
        remarks.insert(0, f"chance of finishing {prediction.completion_probability:.3f}")
    cells = "".join(f"{missing if rul_s is None else clock(rul_s):>12}" for rul_s in bounds)
    cells += "".join(_cost_cells(getattr(prediction, way)) for way in ways)
    if "to_home" in ways:
        cells += f"{_turn_back_cell(prediction):>14}"
    return f"{prediction.time_s:>14.1f}{cells}  {', '.join(remarks)}".rstrip()


def _cost_cells(cost: Cost | None) -> str:
    """The bounds on its energy, and its median time."""
    if cost is None:
        return f"{'unknown':>20}{'unknown':>10}"
    digits = 0 if abs(cost.energy_wh.upper) >= 1000 else 1 if abs(cost.energy_wh.upper) >= 10 else 2
    energies = f"{cost.energy_wh.lower:.{digits}f} to {cost.energy_wh.upper:.{digits}f}"
    return f" {energies:>19}{clock(cost.time_s.median):>10}"


def _turn_back_cell(prediction: Prediction) -> str:
    if prediction.turn_back_s is None:
        return "unknown"
    return "now" if says_to_turn_back(prediction) else clock(math.floor(prediction.turn_back_s))
