"""`prognoser predict`: a log's predictions, with no service."""

import json
from typing import TYPE_CHECKING, Annotated

import typer

from prognoser.cli.common import BatteryFlags, LogFlags, LogPath, Warnings, clock, command, note, progress

if TYPE_CHECKING:
    from prognoser.battery.results import Prediction


@command
def predict(
    log: LogPath,
    flags: BatteryFlags,
    reading: LogFlags,
    as_json: Annotated[bool, typer.Option("--json", help="Print each prediction as a line of JSON.")] = False,
) -> None:
    """Print the predictions that a service would make from a log."""
    from prognoser.learning.playback import Playback
    from prognoser.prognosis import Battery

    battery = Battery(flags.battery_config())
    settings = battery.config.prediction
    discharges = reading.discharges(log)
    runs = [flags.samples(discharge, battery.config) for discharge in discharges]
    sequence, warnings = 0, Warnings()
    with progress("Predicting", sum(map(len, runs))) as advance:
        playback = Playback(battery, flags.keep_health, advance)
        for run, (discharge, samples) in enumerate(zip(discharges, runs, strict=True), 1):
            before = sequence
            for prediction in playback.predictions(samples):
                if not as_json and sequence == before:
                    print(_heading(run if len(runs) > 1 else None, settings.confidence))
                sequence += 1
                warnings.count(discharge.name, prediction)
                numbered = {"run": run, "sequence": sequence} | prediction.model_dump(mode="json")
                print(json.dumps(numbered) if as_json else _row(prediction))
            if sequence == before:
                span_s = discharge.time_s[-1] - discharge.time_s[0]
                note(f"{discharge.name}: no prediction falls due in its {span_s:.4g} s; lower --every-s")
    warnings.tell()


def _heading(run: int | None, confidence: float) -> str:
    title = f"Time left (h:mm:ss), with {100 * confidence:g}% bounds"
    names = f"{'time (s)':>14}{'lower':>12}{'median':>12}{'upper':>12}"
    return f"{title}\n{names}" if run is None else f"\nDischarge {run}. {title}\n{names}"


def _row(prediction: "Prediction") -> str:
    missing = "unknown" if prediction.status == "unknown" else "> horizon"
    bounds = (prediction.rul_lower_s, prediction.rul_median_s, prediction.rul_upper_s)
    remarks = ["depleted"] * (prediction.status == "depleted") + [warning.code for warning in prediction.warnings]
    if prediction.completion_probability is not None:
        remarks.insert(0, f"chance of finishing {prediction.completion_probability:.3f}")
    cells = "".join(f"{missing if rul_s is None else clock(rul_s):>12}" for rul_s in bounds)
    return f"{prediction.time_s:>14.1f}{cells}  {', '.join(remarks)}".rstrip()
