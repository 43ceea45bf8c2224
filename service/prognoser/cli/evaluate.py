"""`prognoser evaluate`: how well a model's predictions held on logs whose end is known."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from prognoser.cli.common import (
    BatteryFlags,
    CommandError,
    LogFlags,
    Warnings,
    check_output,
    check_plot_format,
    clock,
    command,
    note,
    printable,
    progress,
    write_model,
)

if TYPE_CHECKING:
    from prognoser.learning.evaluation import Evaluation, Scores
    from prognoser.learning.run import Run
    from prognoser.logs import Log
    from prognoser.logs.seasons import SeasonRun
    from prognoser.prognosis import Battery, Prediction

COLUMNS: dict[str, tuple[str, Callable[[float], str]]] = {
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
_COVERAGE_SHORTFALL = 0.1


def _season_flag(*names: str, help: str, **more: Any) -> Any:
    return typer.Option(*names, help=help, rich_help_panel="A season", show_default=False, **more)


@dataclass(frozen=True, kw_only=True)
class SeasonFlags:
    """How to replay logs as a group would take them."""

    learn: Annotated[
        bool, _season_flag("--learn", help="Learn from each discharge before the next, as a group does.")
    ] = False
    runs: Annotated[
        Path | None, _season_flag(metavar="FILE", help="In place of LOG...: a CSV with columns log, pack and vehicle.")
    ] = None
    warm_up: Annotated[
        int, _season_flag(metavar="N", min=0, help="Leave the first N discharges out of the scores.")
    ] = 0
    output: Annotated[Path | None, _season_flag(metavar="FILE", help="Write the model that was learned.")] = None


@dataclass
class _Scoring:
    """The scores so far, and the discharges that have none."""

    battery: "Battery"
    alpha: float
    lambda_: float
    scored: list["Evaluation"] = field(default_factory=list)
    unscored: list[dict[str, str]] = field(default_factory=list)
    warnings: Warnings = field(default_factory=Warnings)

    def to_true_end(self, log: "Log") -> "Log | None":
        from prognoser.learning.evaluation import to_true_end

        config = self.battery.config
        with self._unless_unscorable(log):
            return to_true_end(log.for_pack(config.series, config.parallel), self.battery.cutoff_v, config.series)
        return None

    def add(self, ended: "Log", predictions: list["Prediction"]) -> None:
        from prognoser.learning.evaluation import score

        self.warnings.count(ended.name, *(each for each in predictions if (each.time_s or 0.0) <= ended.time_s[-1]))
        with self._unless_unscorable(ended):
            self.scored.append(score(ended, predictions, self.alpha, self.lambda_))

    @contextmanager
    def _unless_unscorable(self, log: "Log") -> Iterator[None]:
        from prognoser.learning.evaluation import UnscorableError

        try:
            yield
        except UnscorableError as error:
            self.unscored.append({"name": log.name, "reason": str(error)})
            note(f"{log.name} is not scored: {error}")


@command
def evaluate(
    *,
    logs: Annotated[
        list[Path] | None, typer.Argument(metavar="LOG...", help="Logs of time, voltage and current.")
    ] = None,
    flags: BatteryFlags,
    reading: LogFlags,
    season: SeasonFlags,
    as_json: Annotated[bool, typer.Option("--json", help="Print the scores as one JSON object.")] = False,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Plot RUL to a .png, .svg or .pdf.")] = None,
    alpha: Annotated[float, typer.Option(help="The error that alpha-lambda and the horizon allow.")] = 0.2,
    lambda_: Annotated[float, typer.Option("--lambda", help="How far to the end alpha-lambda is judged.")] = 0.5,
) -> None:
    """Score predictions against each discharge's own first crossing of the cut-off."""
    from prognoser.learning.evaluation import mean_scores
    from prognoser.learning.run import Run
    from prognoser.prognosis import Battery

    _check(plot, alpha, lambda_)
    scoring = _Scoring(Battery(flags.battery_config()), alpha, lambda_)
    config = scoring.battery.config
    listed = _listed(logs or [], season, flags.keep_health, config.same_pack)
    runs = [
        (log, Run(each.battery, config, flags.samples(log, config), each.same_pack))
        for each in listed
        for log in reading.discharges(each.log)
    ]
    learned: dict[str, Any] = {}
    with progress("Evaluating", sum(len(log) for log, _ in runs)) as advance:
        if season.learn:
            learned = _learning(runs, scoring, season, advance)
        else:
            _with_one_model(runs, scoring, flags.keep_health, advance)
    scoring.warnings.tell()
    scored, confidence = scoring.scored, config.prediction.confidence
    if not scored:
        raise CommandError("no discharge could be scored")

    means = mean_scores(scored)
    if as_json:
        settings = {"confidence": confidence, "alpha": alpha, "lambda": lambda_}
        found = {"mean": means, "discharges": [*map(_record, scored)], "unscored": scoring.unscored}
        print(json.dumps(settings | found | learned))
    else:
        rows = [(evaluation.name, evaluation.scores) for evaluation in scored]
        print(_table(rows + [(f"mean of {len(scored)}", means)] * (len(scored) > 1)))
        if learned:
            print(_track_record_line(learned["track_record"]))
    if (held := means["coverage"]) is not None and held < confidence - _COVERAGE_SHORTFALL:
        note(
            f"Warning: the {confidence:.0%} bounds held in only {held:.0%} of predictions. Fit on more logs, of "
            "batteries and loads like these, or widen the config's tolerances."
        )
    if plot:
        from prognoser.plots import rul

        rul.save(rul.draw(scored, confidence, alpha), plot)
        note(f"Wrote {plot}")


def _listed(logs: list[Path], season: SeasonFlags, keep_health: bool, same_pack: bool) -> list["SeasonRun"]:
    """The logs in order, each with its battery. With no table, they are all one battery's."""
    from prognoser.logs.seasons import SeasonRun, read_season

    if not season.learn and (season.runs or season.warm_up or season.output):
        raise CommandError("--runs, --warm-up and --output need --learn")
    if season.learn and keep_health:
        raise CommandError("--learn carries each pack's health by itself; leave out --keep-health")
    if bool(logs) == bool(season.runs):
        raise CommandError("give either logs, or --learn and a table of them with --runs")
    listed = read_season(season.runs) if season.runs else [SeasonRun(log, "battery", same_pack) for log in logs]
    if season.output:
        check_output(season.output, [each.log for each in listed] + ([season.runs] if season.runs else []))
    return listed


def _with_one_model(
    runs: list[tuple["Log", "Run"]], scoring: _Scoring, keep_health: bool, advance: Callable[[float], None]
) -> None:
    from prognoser.learning.playback import Playback
    from prognoser.prognosis import Samples

    playback = Playback(scoring.battery, keep_health, advance)
    for log, run in runs:
        if (ended := scoring.to_true_end(log)) is None:
            playback.follow(run.samples)
        else:
            scoring.add(ended, list(playback.predictions(Samples(run.samples.rows[: len(ended)]))))
            advance(len(log) - len(ended))


def _learning(
    runs: list[tuple["Log", "Run"]], scoring: _Scoring, season: SeasonFlags, advance: Callable[[float], None]
) -> dict[str, Any]:
    """Returns what the JSON report gains."""
    from prognoser.learning.knowledge import Knowledge
    from prognoser.learning.season import play
    from prognoser.learning.track_record import track_record

    if season.warm_up >= len(runs):
        raise CommandError(f"--warm-up {season.warm_up} leaves none of the {len(runs)} discharges to score")
    knowledge, summaries, refused = Knowledge.of(scoring.battery.config), [], []
    for number, (log, run) in enumerate(runs):
        knowledge, predictions, summary = play(knowledge, run, advance)
        summaries.append(summary)
        if knowledge.refusal:
            refused.append({"name": log.name, "reason": knowledge.refusal})
            note(f"{log.name} taught nothing: {knowledge.refusal}")
        if number >= season.warm_up and (ended := scoring.to_true_end(log)):
            scoring.add(ended, predictions)
    if season.output:
        write_model(knowledge.model(), season.output)
        note(f"Wrote {season.output}")
    warm_up, after = (
        track_record(part).model_dump() for part in (summaries[: season.warm_up], summaries[season.warm_up :])
    )
    return {"track_record": after, "warm_up": warm_up, "refused": refused}


def _track_record_line(record: dict[str, Any]) -> str:
    names = [name for name in ("early", "late", "interval_score", "usable") if record[name] is not None]
    figures = ", ".join(f"{name.replace('_', ' ')} {record[name]:.3f}" for name in names)
    return f"\nTrack record of {record['runs']} runs, {record['runs_to_cutoff']} of them to the cut-off: {figures}"


def _check(plot: Path | None, alpha: float, lambda_: float) -> None:
    """Refuse now what would otherwise fail after all the work."""
    if not (0 < alpha <= 1 and 0 <= lambda_ <= 1):
        raise CommandError("--alpha and --lambda are fractions: give --alpha 0.2 for 20%")
    check_plot_format(plot)
    if plot and not plot.parent.is_dir():
        raise CommandError(f"--plot {plot}: there is no folder {plot.parent}")


def _record(evaluation: "Evaluation") -> dict[str, Any]:
    trace = evaluation.trace
    extent = {"start_s": trace.start_s, "end_s": trace.end_s, "predictions": len(trace.judged().time_s)}
    return {"name": evaluation.name, **extent, **evaluation.scores}


def _table(rows: list[tuple[str, "Scores"]]) -> str:
    """Plain columns, which no narrow terminal can cut a digit from."""
    lines = [["discharge", *(title for title, _ in COLUMNS.values())]]
    for name, scores in rows:
        cells = ["-" if (value := scores[key]) is None else show(value) for key, (_, show) in COLUMNS.items()]
        lines.append([printable(name), *cells])
    first, *widths = (max(map(len, column)) for column in zip(*lines, strict=True))
    return "\n".join("  ".join([name.ljust(first), *map(str.rjust, cells, widths)]) for name, *cells in lines)
