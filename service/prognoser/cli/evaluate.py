"""`prognoser evaluate`: how well a model's predictions held on logs whose end is known."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from prognoser.cli.common import BatteryFlags, LogFlags, check_output, check_plot, command, note
from prognoser.offline.listener import UsageError


def _season_flag(*names: str, help: str, **more: Any) -> Any:
    return typer.Option(*names, help=help, rich_help_panel="A season", show_default=False, **more)


@dataclass(frozen=True, kw_only=True)
class SeasonFlags:
    """How to replay logs as a group would take them."""

    learn: Annotated[
        bool, _season_flag("--learn", help="Learn from each discharge before the next, as a group does.")
    ] = False
    runs: Annotated[
        Path | None, _season_flag(metavar="FILE", help="In place of LOG...: a CSV of log, pack, vehicle and route.")
    ] = None
    warm_up: Annotated[
        int, _season_flag(metavar="N", min=0, help="Leave the first N discharges out of the scores.")
    ] = 0
    obey: Annotated[
        float | None,
        _season_flag(metavar="SECONDS", help="Turn back when told, this far from home, and cut each log there."),
    ] = None
    output: Annotated[Path | None, _season_flag(metavar="FILE", help="Write the model that was learned.")] = None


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
    """Score predictions against each discharge's own first crossing of the cut-off, and the ways it took."""
    from prognoser.offline import evaluating
    from prognoser.offline.report import Criteria

    criteria, settings = Criteria(alpha, lambda_), flags.settings()
    reader = reading.reader()
    check_plot(plot)
    if season.output and not season.learn:
        raise UsageError("--output and --warm-up need --learn")
    replay = evaluating.Season(learn=season.learn, runs=season.runs, warm_up=season.warm_up, obey=season.obey)
    listed = evaluating.listed(logs or [], replay, settings, reader.listener)
    if season.output:
        inputs = [*(path for each in listed for path in (each.log, each.route)), season.runs]
        inputs += [Path(given) for given in (flags.route, flags.home) if given]
        check_output(season.output, [path for path in inputs if isinstance(path, Path)])
    report = evaluating.evaluate(listed, reader, settings, replay, criteria)
    if season.output and report.model:
        report.model.save(season.output)
        note(f"Wrote {season.output}")
    if not (report.discharges or report.ways):
        raise UsageError("no discharge could be scored")
    print(json.dumps(report.to_dict()) if as_json else report)
    if plot:
        report.plot(plot)
        note(f"Wrote {plot}")
