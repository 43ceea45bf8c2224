"""The `prognoser-rover` command."""

from typing import Annotated

import typer

from prognoser_client import Client, __version__
from prognoser_client.address import DEFAULT_URL
from prognoser_client.client import RETRY_FOR_S
from prognoser_client.feeding import exit_on_error
from prognoser_rover.options import WATCHING_SPEED, Scenario, ScenarioChoice, Seed, Speed, WeakCell

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"prognoser-rover {__version__}")
        raise typer.Exit


@app.command()
def rover(
    url: Annotated[str, typer.Option(help="The service. Its key is read from PROGNOSER_API_KEY.")] = DEFAULT_URL,
    battery: Annotated[str, typer.Option(help="The battery's id. If it has telemetry, a new run starts.")] = "rover-1",
    speed: Speed = WATCHING_SPEED,
    seed: Seed = 0,
    scenario: ScenarioChoice = Scenario.MIXED_SPEEDS,
    weak_cell: WeakCell = None,
    retry_for_s: Annotated[float, typer.Option(min=0, help="How long to wait for an absent service.")] = RETRY_FOR_S,
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Drive a simulated rover until its battery is empty, sending its telemetry to a service."""
    from prognoser_rover.drive import drive, enrol
    from prognoser_rover.mission import simulate

    with exit_on_error(), Client(url, retry_for_s=retry_for_s) as client:
        mission = simulate(scenario, seed=seed, weak_cell=weak_cell)
        enrol(client, battery, mission)
        drive(client, battery, mission, speed)


if __name__ == "__main__":
    app()
