"""The result of an evaluation, as text, JSON, a DataFrame or a plot."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import TYPE_CHECKING, Any, NamedTuple

from prognoser.learning.evaluation import Evaluation, Scores, mean_scores
from prognoser.learning.exploration import Depth
from prognoser.learning.obeying import Comparison
from prognoser.learning.track_record import TrackRecord
from prognoser.learning.ways_taken import WAYS, WayScores
from prognoser.offline.fitting import Model
from prognoser.offline.listener import UsageError
from prognoser.offline.showing import clock, data_frame, table, with_notes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS: dict[str, tuple[str, Callable[[float], str]]] = {
    "relative_accuracy": ("accuracy", "{:.3f}".format),
    "coverage": ("coverage", "{:.2f}".format),
    "width": ("width", "{:.2f}".format),
    "relative_deviation": ("deviation", "{:.3f}".format),
    "alpha_lambda": ("alpha-lambda", lambda share: {0.0: "no", 1.0: "yes"}.get(share, f"{share:.0%}")),
    "prognostic_horizon_s": ("horizon", clock),
    "convergence_s": ("convergence", clock),
    "early": ("early", "{:.2f}".format),
    "late": ("late", "{:.2f}".format),
    "interval_score": ("interval score", "{:.3f}".format),
}


@dataclass(frozen=True)
class Criteria:
    """The error that alpha-lambda and the horizon allow, and how far to the end alpha-lambda is judged."""

    alpha: float
    lambda_: float

    def __post_init__(self) -> None:
        if not (0 < self.alpha <= 1 and 0 <= self.lambda_ <= 1):
            raise UsageError("--alpha and --lambda are fractions: give --alpha 0.2 for 20%")


class Learning(NamedTuple):
    """What a season adds to a report."""

    model: Model
    track_record: TrackRecord
    warm_up: TrackRecord
    refused: list[dict[str, str]]
    depth: Depth | None
    obeyed: Comparison | None


@dataclass(frozen=True, repr=False)
class Report:
    """The scores of each discharge that has a known end, and the reason why each other one has none."""

    discharges: Sequence[Evaluation]
    unscored: Sequence[dict[str, str]]
    confidence: float
    criteria: Criteria
    learning: Learning | None
    notes: Sequence[str] = ()
    ways: Sequence[dict[str, Any]] = ()
    """A row for each way that a discharge took: its `name`, the `way`, and the scores of what that was said to cost."""

    @property
    def mean(self) -> Scores:
        """Each score by its name, with each discharge weighing the same."""
        return mean_scores(self.discharges) if self.discharges else dict.fromkeys(_COLUMNS)

    @property
    def way_means(self) -> dict[str, dict[str, float]]:
        """For `to_finish` and `to_home`, where any was scored: the number of `runs`, and each score's mean."""
        taken = {way: [row for row in self.ways if row["way"] == way] for way in WAYS}
        return {
            way: {"runs": len(rows)} | {name: fmean(row[name] for row in rows) for name in WayScores.model_fields}
            for way, rows in taken.items()
            if rows
        }

    @property
    def model(self) -> Model | None:
        """What a season had taught by its end. None without `learn`."""
        return self.learning.model if self.learning else None

    def to_dict(self) -> dict[str, Any]:
        """What `prognoser evaluate --json` prints."""
        found = {"confidence": self.confidence, "alpha": self.criteria.alpha, "lambda": self.criteria.lambda_}
        scores = {"mean": self.mean, "discharges": [*map(_record, self.discharges)], "unscored": list(self.unscored)}
        if self.ways:
            scores |= {"ways": list(self.ways), "way_means": self.way_means}
        if not (learning := self.learning):
            return found | scores
        records = {"track_record": learning.track_record.model_dump(), "warm_up": learning.warm_up.model_dump()}
        more = {"depth": learning.depth, "obeyed": learning.obeyed}
        records |= {name: part.model_dump() for name, part in more.items() if part}
        return found | scores | records | {"refused": learning.refused}

    def to_frame(self) -> Any:
        """A pandas DataFrame with a row for each scored discharge. A score with no finite value is NaN."""
        columns = None if self.discharges else ["name", "start_s", "end_s", "predictions", *_COLUMNS]
        return data_frame([*map(_record, self.discharges)], columns).astype(dict.fromkeys(_COLUMNS, float))

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """The bounds against the truth, with a panel for each discharge. With a path, the figure is also saved."""
        from prognoser.plots import rul

        if not self.discharges:
            raise UsageError("no discharge reaches the cut-off, so there is no true time left to plot")
        return rul.draw(self.discharges, self.confidence, self.criteria.alpha).saved(path)

    def __repr__(self) -> str:
        rows = [(evaluation.name, evaluation.scores) for evaluation in self.discharges]
        rows += [(f"mean of {len(rows)}", self.mean)] * (len(rows) > 1)
        lines = [["discharge", *(title for title, _ in _COLUMNS.values())]]
        for name, scores in rows:
            cells = ["-" if (value := scores[key]) is None else show(value) for key, (_, show) in _COLUMNS.items()]
            lines.append([name, *cells])
        parts = [table(lines)] * bool(rows)
        parts += [self._way_table(way, means) for way, means in self.way_means.items()]
        if learning := self.learning:
            parts += [_depth_line(learning.depth)] if learning.depth else []
            parts += [_track_record_line(learning.track_record)]
            parts += [_obeyed_table(learning.obeyed)] if learning.obeyed else []
        return with_notes("\n\n".join(parts), self.notes)

    def _way_table(self, way: str, means: dict[str, float]) -> str:
        rows = [row for row in self.ways if row["way"] == way]
        rows += [{"name": f"mean of {len(rows)}", **means}] * (len(rows) > 1)
        names = list(WayScores.model_fields)
        return table([[way, *names], *([row["name"], *(f"{row[name]:.3f}" for name in names)] for row in rows)])


def _record(evaluation: Evaluation) -> dict[str, Any]:
    trace = evaluation.trace
    extent = {"start_s": trace.start_s, "end_s": trace.end_s, "predictions": len(trace.judged().time_s)}
    return {"name": evaluation.name, **extent, **evaluation.scores}


def _track_record_line(record: TrackRecord) -> str:
    values = {name: getattr(record, name) for name in ("early", "late", "interval_score", "usable")}
    figures = ", ".join(f"{name.replace('_', ' ')} {value:.3f}" for name, value in values.items() if value is not None)
    return (
        f"Track record of {record.runs} runs, {record.runs_to_cutoff} of them to the cut-off: {figures}".removesuffix(
            ": "
        )
    )


def _depth_line(depth: Depth) -> str:
    line = (
        f"The deepest run saw {depth.share_seen:.0%} of a discharge, down to {depth.resting_voltage_v:.4g} V at rest."
    )
    gain_s = depth.supervised_run_gain_s or 0.0
    return f"{line} One run to the cut-off would add {clock(gain_s)} to the lower bound." if round(gain_s) else line


def _obeyed_table(obeyed: Comparison) -> str:
    lines = [[f"turning back {obeyed.home_s:g} s from home", "runs", "stranded", "used"]]
    for name, outcome in (
        ("on the lower bound", obeyed.bounds),
        ("on the lower bound, in the warm-up", obeyed.warm_up),
        ("at {:.4g} V, the best in hindsight", obeyed.best_voltage),
        ("at {:.4g} Ah, the best in hindsight", obeyed.best_charge),
    ):
        if outcome:
            lines.append(
                [name.format(outcome.threshold), f"{outcome.runs}", f"{outcome.stranded:.3f}", f"{outcome.used:.3f}"]
            )
    return table(lines)
