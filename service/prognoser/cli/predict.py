"""`prognoser predict`: the predictions for logs, with no service."""

import json
from typing import Annotated

import typer

from prognoser.cli.common import BatteryFlags, LogFlags, LogPaths, command


@command
def predict(
    log: LogPaths,
    flags: BatteryFlags,
    reading: LogFlags,
    as_json: Annotated[bool, typer.Option("--json", help="Print each prediction as a line of JSON.")] = False,
) -> None:
    """Print the predictions that a service would make from logs."""
    from prognoser.offline import predicting
    from prognoser.prognosis import Battery

    settings, reader = flags.settings(), reading.reader()
    battery = Battery(settings.battery_config(reader.listener))
    discharges = reader.discharges(*log)
    found = predicting.predict(battery, discharges, settings, reader.listener)
    if not as_json:
        for line in predicting.table_lines(found, len(discharges) > 1, predicting.ways_of(battery)):
            print(line)
        return
    for sequence, (name, run, prediction) in enumerate(found, 1):
        # With one log, a line has only what the API's predictions have.
        source = {"name": name} if len(log) > 1 else {}
        print(json.dumps(source | {"run": run, "sequence": sequence} | prediction.model_dump(mode="json")))
