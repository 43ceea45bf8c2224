"""`prognoser evaluate`: how well a model's predictions held on logs whose end is known."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from prognoser.cli.common import (
    BatteryFlags,
    CommandError,
    LogFlags,
    LogPaths,
    Warnings,
    check_plot_format,
    clock,
    command,
    note,
    printable,
    progress,
)

if TYPE_CHECKING:
    from prognoser.learning.evaluation import Evaluation, Scores

COLUMNS: dict[str, tuple[str, Callable[[float], str]]] = {
    "relative_accuracy": ("accuracy", "{:.3f}".format),
    "coverage": ("coverage", "{:.2f}".format),
    "width": ("width", "{:.2f}".format),
    "relative_deviation": ("deviation", "{:.3f}".format),
    "alpha_lambda": ("alpha-lambda", lambda share: {0.0: "no", 1.0: "yes"}.get(share, f"{share:.0%}")),
    "prognostic_horizon_s": ("horizon", clock),
    "convergence_s": ("convergence", clock),
}
_COVERAGE_SHORTFALL = 0.1


@command
def evaluate(
    logs: LogPaths,
    flags: BatteryFlags,
    reading: LogFlags,
    as_json: Annotated[bool, typer.Option("--json", help="Print the scores as one JSON object.")] = False,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Plot RUL to a .png, .svg or .pdf.")] = None,
    alpha: Annotated[float, typer.Option(help="The error that alpha-lambda and the horizon allow.")] = 0.2,
    lambda_: Annotated[float, typer.Option("--lambda", help="How far to the end alpha-lambda is judged.")] = 0.5,
) -> None:
    """Score predictions against each discharge's own first crossing of the cut-off."""
    from prognoser.battery.samples import Samples
    from prognoser.learning.evaluation import UnscorableError, mean_scores, score, to_true_end
    from prognoser.learning.playback import Playback
    from prognoser.prognosis import Battery

    _check(plot, alpha, lambda_)
    battery = Battery(flags.battery_config())
    config = battery.config
    discharges = reading.discharges(*logs)
    runs = [flags.samples(log, config) for log in discharges]
    scored, unscored, warnings = [], [], Warnings()
    with progress("Evaluating", sum(map(len, runs))) as advance:
        playback = Playback(battery, flags.keep_health, advance)
        for log, samples in zip(discharges, runs, strict=True):
            ended = None
            try:
                ended = to_true_end(log.for_pack(config.series, config.parallel), battery.cutoff_v, config.series)
                predictions = list(playback.predictions(Samples(samples.rows[: len(ended)])))
                advance(len(log) - len(ended))
                warnings.count(log.name, *predictions)
                scored.append(score(ended, predictions, alpha, lambda_))
            except UnscorableError as error:
                if ended is None:
                    playback.follow(samples)
                unscored.append({"name": log.name, "reason": str(error)})
                note(f"{log.name} is not scored: {error}")
    warnings.tell()
    if not scored:
        raise CommandError("no discharge could be scored")

    confidence, means = config.prediction.confidence, mean_scores(scored)
    if as_json:
        settings = {"confidence": confidence, "alpha": alpha, "lambda": lambda_}
        print(json.dumps(settings | {"mean": means, "discharges": [*map(_record, scored)], "unscored": unscored}))
    else:
        rows = [(evaluation.name, evaluation.scores) for evaluation in scored]
        print(_table(rows + [(f"mean of {len(scored)}", means)] * (len(scored) > 1)))
    if (held := means["coverage"]) is not None and held < confidence - _COVERAGE_SHORTFALL:
        note(
            f"Warning: the {confidence:.0%} bounds held in only {held:.0%} of predictions. Fit on more logs, of "
            "batteries and loads like these, or widen the config's tolerances."
        )
    if plot:
        from prognoser.plots import rul

        rul.save(rul.draw(scored, confidence, alpha), plot)
        note(f"Wrote {plot}")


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
