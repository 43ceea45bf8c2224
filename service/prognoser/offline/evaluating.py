"""How well a model's predictions held on logs whose end is known."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from prognoser.learning.evaluation import Evaluation, UnscorableError, score, to_true_end
from prognoser.learning.exploration import depth_seen
from prognoser.learning.knowledge import Knowledge
from prognoser.learning.obeying import Sortie, compare
from prognoser.learning.playback import Playback
from prognoser.learning.run import Run
from prognoser.learning.season import play, play_obeying
from prognoser.learning.track_record import track_record
from prognoser.logs import Log
from prognoser.logs.seasons import read_season
from prognoser.offline.fitting import Model
from prognoser.offline.listener import Listener, UsageError, Warnings
from prognoser.offline.reading import LogReader, telemetry
from prognoser.offline.report import Criteria, Learning, Report
from prognoser.offline.settings import Settings
from prognoser.prediction.predict import bound_probabilities
from prognoser.prognosis import Battery, Prediction

# Coverage that is this far under the confidence earns a warning.
_COVERAGE_SHORTFALL = 0.1


@dataclass(frozen=True, kw_only=True)
class Season:
    """Whether and how to replay logs as a group would take them. Each field is the flag of its name."""

    learn: bool = False
    runs: Path | None = None
    warm_up: int = 0
    obey: float | None = None
    """The seconds to home, for a fleet that turns back when told."""


class Listed(NamedTuple):
    """A log, and the pack or vehicle that it came from."""

    log: Path | Log
    battery: str | None
    same_pack: bool


def listed(sources: Sequence[Path | Log], season: Season, settings: Settings) -> list[Listed]:
    """The logs in order. With no table of runs, they are all one battery's."""
    if not season.learn and (season.runs or season.warm_up):
        raise UsageError("--runs and --warm-up need --learn")
    if season.obey is not None and not (season.learn and 0 < season.obey < math.inf):
        raise UsageError("--obey needs --learn, and takes the seconds to home, more than 0")
    if season.learn and settings.keep_health:
        raise UsageError("--learn carries each pack's health by itself; leave out --keep-health")
    if bool(sources) == bool(season.runs):
        raise UsageError("give either logs, or --learn and a table of them with --runs")
    if season.runs:
        return [Listed(*run) for run in read_season(season.runs)]
    same_pack = settings.battery_config().same_pack
    return [Listed(source, "battery", same_pack) for source in sources]


def evaluate(
    logs: Sequence[Listed], reading: LogReader, settings: Settings, season: Season, criteria: Criteria
) -> Report:
    listener, config = reading.listener, settings.battery_config()
    scoring = _Scoring(Battery(config), criteria, listener)
    discharges = [(log, each) for each in logs for log in reading.discharges(each.log)]
    samples = telemetry([log for log, _ in discharges], config, settings.send, listener)
    runs = [
        (log, Run(each.battery, config, rows, each.same_pack))
        for (log, each), rows in zip(discharges, samples, strict=True)
    ]
    learning = None
    with listener.progress("Evaluating", sum(map(len, samples))) as advance:
        if season.learn:
            learning = _while_learning(runs, scoring, season, advance)
        else:
            _with_one_model(runs, scoring, settings.keep_health, advance)
    scoring.warnings.tell(listener)
    confidence = config.prediction.confidence
    report = Report(scoring.scored, scoring.unscored, confidence, criteria, learning)
    if report.discharges and (held := report.mean["coverage"]) is not None and held < confidence - _COVERAGE_SHORTFALL:
        listener.note(
            f"Warning: the {confidence:.0%} bounds held in only {held:.0%} of predictions. Fit on more logs, of "
            "batteries and loads like these, or widen the config's tolerances."
        )
    return report


@dataclass
class _Scoring:
    """The scores so far, and the discharges that have none."""

    battery: Battery
    criteria: Criteria
    listener: Listener
    scored: list[Evaluation] = field(default_factory=list)
    unscored: list[dict[str, str]] = field(default_factory=list)
    warnings: Warnings = field(default_factory=Warnings)

    def to_true_end(self, log: Log) -> Log | None:
        config = self.battery.config
        with self._unless_unscorable(log):
            return to_true_end(log.for_pack(config.series, config.parallel), self.battery.cutoff_v, config.series)
        return None

    def add(self, ended: Log, predictions: list[Prediction]) -> None:
        self.warnings.count(ended.name, *(each for each in predictions if (each.time_s or 0.0) <= ended.time_s[-1]))
        with self._unless_unscorable(ended):
            self.scored.append(score(ended, predictions, self.criteria.alpha, self.criteria.lambda_))

    @contextmanager
    def _unless_unscorable(self, log: Log) -> Iterator[None]:
        try:
            yield
        except UnscorableError as error:
            self.unscored.append({"name": log.name, "reason": str(error)})
            self.listener.note(f"{log.name} is not scored: {error}")


def _with_one_model(
    runs: list[tuple[Log, Run]], scoring: _Scoring, keep_health: bool, advance: Callable[[float], None]
) -> None:
    playback = Playback(scoring.battery, keep_health, advance)
    for log, run in runs:
        if (ended := scoring.to_true_end(log)) is None:
            playback.follow(run.samples)
        else:
            scoring.add(ended, list(playback.predictions(run.samples[: len(ended)])))
            advance(len(log) - len(ended))


def _while_learning(
    runs: list[tuple[Log, Run]], scoring: _Scoring, season: Season, advance: Callable[[float], None]
) -> Learning:
    warm_up, config, sorties = season.warm_up, scoring.battery.config, []
    if not 0 <= warm_up < len(runs):
        raise UsageError(f"--warm-up {warm_up} leaves none of the {len(runs)} discharges to score")
    knowledge, summaries, refused = Knowledge.of(config), [], []
    for number, (log, run) in enumerate(runs):
        if season.obey is None:
            knowledge, predictions, summary = play(knowledge, run, advance)
        else:
            (knowledge, predictions, summary), turn_s = play_obeying(knowledge, run, season.obey)
            sorties.append(Sortie(run, turn_s))
            advance(len(run.samples))
        summaries.append(summary)
        if knowledge.refusal:
            refused.append({"name": log.name, "reason": knowledge.refusal})
            scoring.listener.note(f"{log.name} taught nothing: {knowledge.refusal}")
        if number >= warm_up and (ended := scoring.to_true_end(log)):
            scoring.add(ended, predictions)
    obeyed = None
    if season.obey is not None:
        obeyed = compare(sorties, warm_up, season.obey, most_stranded=bound_probabilities(config.prediction)[0])
        if obeyed is None:
            raise UsageError(
                f"--obey needs a log after the warm-up that reaches the cut-off, and lasts over {2 * season.obey:g} s"
            )
    records = track_record(summaries[warm_up:]), track_record(summaries[:warm_up])
    return Learning(Model(knowledge.model()), *records, refused, depth_seen(knowledge, config), obeyed)
