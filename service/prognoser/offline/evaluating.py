"""How well a model's predictions held on logs whose end is known, and on the ways that they took."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from prognoser.learning.evaluation import Evaluation, UnscorableError, score, to_true_end
from prognoser.learning.exploration import depth_seen
from prognoser.learning.knowledge import Knowledge
from prognoser.learning.obeying import Sortie, compare
from prognoser.learning.playback import Playback
from prognoser.learning.run import Run
from prognoser.learning.season import play, play_obeying
from prognoser.learning.track_record import track_record
from prognoser.learning.ways_taken import WAYS, Way, WayScores, way_scores
from prognoser.logs import Log
from prognoser.logs.seasons import read_season
from prognoser.offline.fitting import Model
from prognoser.offline.listener import Listener, UsageError, Warnings
from prognoser.offline.predicting import ways_of
from prognoser.offline.reading import LogReader, telemetry
from prognoser.offline.report import Criteria, Learning, Report
from prognoser.offline.settings import Settings
from prognoser.prediction.predict import bound_probabilities
from prognoser.prognosis import Battery, Prediction

# Coverage that is this far under the confidence earns a warning.
_COVERAGE_SHORTFALL = 0.1
_MOST_NAMED = 3
_WAY_NEEDS = {
    "to_finish": "That needs a log whose motion follows the route to its end.",
    "to_home": "That needs a log whose motion ends at home, having come back by the way that --home says.",
}


@dataclass(frozen=True, kw_only=True)
class Season:
    """Whether and how to replay logs as a group would take them. Each field is the flag of its name."""

    learn: bool = False
    runs: Path | None = None
    warm_up: int = 0
    obey: float | None = None
    """The seconds to home, for a fleet that turns back when told."""


class Listed(NamedTuple):
    """A log, the pack or vehicle that it came from, and its route if it has one of its own."""

    log: Path | Log
    battery: str | None
    same_pack: bool
    route: Path | None = None


def listed(sources: Sequence[Path | Log], season: Season, settings: Settings, listener: Listener) -> list[Listed]:
    """The logs in order. With no table of runs, they are all one battery's."""
    if not season.learn and season.warm_up:
        raise UsageError("--output and --warm-up need --learn")
    if season.obey is not None and not (season.learn and 0 < season.obey < math.inf):
        raise UsageError("--obey needs --learn, and takes the seconds to home, more than 0")
    if season.learn and settings.keep_health:
        raise UsageError("--learn carries each pack's health by itself; leave out --keep-health")
    if season.runs and settings.keep_health:
        raise UsageError("--keep-health is for one battery's logs; with --runs, --learn carries each pack's health")
    if bool(sources) == bool(season.runs):
        raise UsageError("give either logs, or a table of them with --runs")
    if season.runs:
        return [Listed(*run) for run in read_season(season.runs, listener.note)]
    same_pack = settings.battery_config().same_pack
    return [Listed(source, "battery", same_pack) for source in sources]


def evaluate(
    logs: Sequence[Listed], reading: LogReader, settings: Settings, season: Season, criteria: Criteria
) -> Report:
    listener, config = reading.listener, settings.battery_config(reading.listener)
    scoring = _Scoring(Battery(config), criteria, listener)
    configs = {
        route: replace(settings, load=None, route=route).battery_config(listener) if route else config
        for route in dict.fromkeys(each.route for each in logs)
    }
    discharges = [(log, each) for each in logs for log in reading.discharges(each.log)]
    samples = telemetry([log for log, _ in discharges], config, settings.send, listener)
    runs = [
        (log, Run(each.battery, configs[each.route], rows, each.same_pack))
        for (log, each), rows in zip(discharges, samples, strict=True)
    ]
    learning = None
    with listener.progress("Evaluating", sum(map(len, samples))) as advance:
        if season.learn:
            learning = _while_learning(runs, scoring, season, advance)
        else:
            _with_one_model(runs, scoring, settings.keep_health, advance)
    scoring.tell()
    confidence = config.prediction.confidence
    report = Report(scoring.scored, scoring.unscored, confidence, criteria, learning, ways=scoring.ways)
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
    ways: list[dict[str, Any]] = field(default_factory=list)
    not_taken: dict[Way, list[str]] = field(default_factory=lambda: {way: [] for way in WAYS})
    """The discharges for which a way was asked for, and has no score."""
    ways_alone: int = 0
    """How many discharges have a score for a way, and no true end."""
    warnings: Warnings = field(default_factory=Warnings)

    def add_ways(self, log: Log, asked: Sequence[Way], found: Mapping[Way, WayScores | None]) -> bool:
        """Whether any of them has a score."""
        for way in asked:
            if scores := found.get(way):
                self.ways.append({"name": log.name, "way": way, **scores.model_dump()})
            else:
                self.not_taken[way].append(log.name)
        return any(map(found.get, asked))

    def to_true_end(self, log: Log, has_ways: bool) -> Log | None:
        config = self.battery.config
        with self._unless_unscorable(log, has_ways):
            return to_true_end(log.for_pack(config.series, config.parallel), self.battery.cutoff_v, config.series)
        return None

    def add(self, ended: Log, predictions: list[Prediction]) -> None:
        self.warnings.count(ended.name, *(each for each in predictions if (each.time_s or 0.0) <= ended.time_s[-1]))
        with self._unless_unscorable(ended):
            self.scored.append(score(ended, predictions, self.criteria.alpha, self.criteria.lambda_))

    def tell(self) -> None:
        self.warnings.tell(self.listener)
        if self.ways_alone:
            self.listener.note(
                f"Only the ways are scored for {self.ways_alone} of the discharges, whose true end is unknown."
            )
        for way, names in self.not_taken.items():
            if names:
                some = ", ".join(names[:_MOST_NAMED]) + f" and {len(names) - _MOST_NAMED} more" * (
                    len(names) > _MOST_NAMED
                )
                self.listener.note(f"{some}: no score for {way}. {_WAY_NEEDS[way]}")

    @contextmanager
    def _unless_unscorable(self, log: Log, has_ways: bool = False) -> Iterator[None]:
        try:
            yield
        except UnscorableError as error:
            self.unscored.append({"name": log.name, "reason": str(error)})
            # A vehicle that does its job lands with charge to spare, so for such a log this is no news.
            self.ways_alone += has_ways
            (self.listener.detail if has_ways else self.listener.note)(f"{log.name} is not scored: {error}")


def _with_one_model(
    runs: list[tuple[Log, Run]], scoring: _Scoring, keep_health: bool, advance: Callable[[float], None]
) -> None:
    playback = Playback(scoring.battery, keep_health, advance)
    for log, run in runs:
        if run.config is not playback.battery.config:
            playback.battery = Battery(run.config)
        asked = ways_of(playback.battery)
        has_ways = scoring.add_ways(log, asked, way_scores(run) if asked else {})
        if (ended := scoring.to_true_end(log, has_ways)) is None:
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
        if number >= warm_up:
            found = {way: getattr(summary, way) for way in WAYS}
            if ended := scoring.to_true_end(log, scoring.add_ways(log, ways_of(Battery(run.config)), found)):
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
