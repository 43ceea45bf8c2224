"""The flags that `prognoser-rover` and `prognoser demo` share. Importing this is quick, so that --help is."""

from enum import StrEnum
from typing import Annotated

import typer


class Scenario(StrEnum):
    """The two scenarios of Daigle and Sankararaman 2013, section 4."""

    ONE_SPEED = "one-speed"
    MIXED_SPEEDS = "mixed-speeds"


def check_speed(speed: float) -> float:
    if not speed >= 0.001:
        raise typer.BadParameter("give 0.001 or more, or inf")
    return speed


# A mission of an hour and a half then takes under two minutes.
WATCHING_SPEED = 50.0

Speed = Annotated[float, typer.Option(callback=check_speed, help="Times real time; inf for as fast as it goes.")]
Seed = Annotated[int, typer.Option(min=0, help="Chooses the loads, the cells and the sensors' noise.")]
ScenarioChoice = Annotated[Scenario, typer.Option(help="One speed all the way, or three in turn.")]
WeakCell = Annotated[int | None, typer.Option(min=0, max=23, help="A cell that has lost 5% of its capacity.")]
