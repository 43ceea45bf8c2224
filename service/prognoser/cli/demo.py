"""`prognoser demo`: a service of its own, and a simulated rover, fleet or drone to watch."""

import ctypes
import os
import signal
import socket
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from prognoser_rover.options import WATCHING_SPEED, Scenario, ScenarioChoice, Seed, WeakCell, check_speed

if TYPE_CHECKING:
    from prognoser_client import Client

HOST = "127.0.0.1"
USUAL_PORT = 8000
BATTERY, DRONE = "rover-1", "drone-1"
# The last sortie, of about seven minutes, then takes 40 s.
SORTIE_SPEED = 10.0
RETRY_FOR_S = 5.0
PR_SET_PDEATHSIG = 1


def demo(
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, help="Default: 8000, or a free port if that is busy.")
    ] = None,
    speed: Annotated[
        float | None,
        typer.Option(
            callback=lambda speed: None if speed is None else check_speed(speed),
            help="Times real time; inf for as fast as it goes. Default: 50, or 10 with --sortie.",
        ),
    ] = None,
    seed: Seed = 0,
    scenario: ScenarioChoice = Scenario.MIXED_SPEEDS,
    weak_cell: WeakCell = None,
    exit_at_end: Annotated[bool, typer.Option("--exit-at-end", help="Stop when the mission ends.")] = False,
    fleet: Annotated[
        bool, typer.Option("--fleet", help="In place of the rover, a fleet of drones that learns from its flights.")
    ] = False,
    sortie: Annotated[
        bool, typer.Option("--sortie", help="In place of the rover, a drone that flies out until it is told to turn.")
    ] = False,
    write_logs: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="With --fleet or --sortie: only write its logs, to a new folder."),
    ] = None,
) -> None:
    """Start a service and simulate vehicles, with their bounds here and on the dashboard. Nothing is kept."""
    if fleet and sortie:
        raise typer.BadParameter("give it or --fleet, and not both", param_hint="--sortie")
    if (fleet or sortie) and (weak_cell is not None or scenario is not Scenario.MIXED_SPEEDS):
        hint = "--fleet" if fleet else "--sortie"
        raise typer.BadParameter("--scenario and --weak-cell are the rover's", param_hint=hint)
    if write_logs and not (fleet or sortie):
        raise typer.BadParameter("it needs --fleet or --sortie", param_hint="--write-logs")
    speed = speed or (SORTIE_SPEED if sortie else WATCHING_SPEED)
    if write_logs:
        try:
            (_write_fleet_logs if fleet else _write_sortie_logs)(seed, write_logs)
        except OSError as error:
            raise typer.BadParameter(str(error), param_hint="--write-logs") from None
    elif fleet:
        _show(partial(_fly_fleet, seed=seed, speed=speed), "/#/", port, exit_at_end)
    elif sortie:
        _show(partial(_fly_sorties, seed=seed, speed=speed), f"/#/batteries/{DRONE}", port, exit_at_end)
    else:
        rover = partial(_drive_rover, scenario=scenario, seed=seed, weak_cell=weak_cell, speed=speed)
        _show(rover, f"/#/batteries/{BATTERY}", port, exit_at_end)


def _show(simulation: Callable[["Client", str], None], page: str, port: int | None, exit_at_end: bool) -> None:
    """Run a simulation against a service of its own. It gets a client, and the address of the dashboard's `page`."""
    from prognoser_client import Client, ServiceError
    from prognoser_client.feeding import exit_on_error, say

    port = _free_port(port)
    url = f"http://{HOST}:{port}"
    for name in ("SIGTERM", "SIGHUP"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.default_int_handler)
    say("Starting the service. The first start compiles its hot loops, which takes a while.")
    with suppress(KeyboardInterrupt), exit_on_error(), _service(port) as service:
        _wait_until_ready(url, service)
        with Client(url, api_key="", retry_for_s=RETRY_FOR_S) as client:
            simulation(client, url + page)
        if not exit_at_end:
            say(f"The dashboard stays up at {url}{page} until Ctrl-C.")
            service.wait()
            raise ServiceError("the service has stopped")


def _drive_rover(
    client: "Client", dashboard: str, *, scenario: Scenario, seed: int, weak_cell: int | None, speed: float
) -> None:
    from prognoser_client.feeding import say
    from prognoser_rover.drive import drive, enrol
    from prognoser_rover.mission import simulate

    mission = simulate(scenario, seed=seed, weak_cell=weak_cell)
    enrol(client, BATTERY, mission)
    say(f"Dashboard: {dashboard}")
    say(f"The rover sets off at {speed:g} times real time. Ctrl-C stops.")
    drive(client, BATTERY, mission, speed)


def _fly_fleet(client: "Client", dashboard: str, *, seed: int, speed: float) -> None:
    from prognoser_client.feeding import say
    from prognoser_fleet.fly import enrol, fly
    from prognoser_fleet.season import simulate

    season = simulate(seed)
    enrol(client, season)
    say(f"Dashboard: {dashboard}")
    say(f"{len(season[0])} packs fly once a day at {speed:g} times real time, known only by their label. Ctrl-C stops.")
    fly(client, season, speed)


def _fly_sorties(client: "Client", dashboard: str, *, seed: int, speed: float) -> None:
    from prognoser_client.feeding import say
    from prognoser_fleet.multicopter import simulate_days
    from prognoser_fleet.sorties import enrol, fly

    enrol(client, DRONE)
    say(f"Dashboard: {dashboard}")
    fly(client, DRONE, simulate_days(seed), speed)


def _write_sortie_logs(seed: int, folder: Path) -> None:
    from prognoser_client.feeding import say
    from prognoser_fleet.logs import write_sorties
    from prognoser_fleet.multicopter import simulate_days

    days = simulate_days(seed)
    write_sorties(days, folder)
    say(f"Wrote {len(days)} simulated sorties to {folder}")


def _write_fleet_logs(seed: int, folder: Path) -> None:
    from prognoser_client.feeding import say
    from prognoser_fleet.logs import TABLE, write_logs
    from prognoser_fleet.season import simulate

    season = simulate(seed)
    write_logs(season, folder)
    say(f"Wrote {sum(map(len, season))} simulated flights to {folder}, and a table of them to {folder / TABLE}")


def _free_port(asked: int | None) -> int:
    for port in (USUAL_PORT, 0) if asked is None else (asked,):
        with suppress(OSError), socket.create_server((HOST, port)) as probe:
            return int(probe.getsockname()[1])
    raise typer.BadParameter(f"port {asked} is in use or not allowed", param_hint="--port")


def _wait_until_ready(url: str, service: "subprocess.Popen[bytes]") -> None:
    from prognoser_client import Client, ServiceError, UnavailableError

    with Client(url, api_key="", retry_for_s=0) as client:
        while True:
            with suppress(UnavailableError):
                return client.wait_until_ready()
            with suppress(subprocess.TimeoutExpired):
                service.wait(0.1)
                raise ServiceError("the service did not start")


@contextmanager
def _service(port: int) -> Iterator["subprocess.Popen[bytes]"]:
    """`prognoser serve` on a temporary database. Its log is shown only if it fails."""
    # Settings meant for a real service, such as its database or its keys, must not reach this one.
    environment = {name: value for name, value in os.environ.items() if not name.upper().startswith("PROGNOSER_")}
    with tempfile.TemporaryDirectory(prefix="prognoser-demo-") as folder, Path(folder, "log").open("w+b") as log:
        flags = ["--host", HOST, "--port", str(port), "--database", str(Path(folder, "demo.db"))]
        service = subprocess.Popen(
            [sys.executable, "-m", "prognoser", "serve", *flags],
            cwd=folder,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            # Ctrl-C is for us alone, so that the service outlasts the simulator's last request.
            start_new_session=True,
            preexec_fn=_end_with_parent if sys.platform == "linux" else None,
        )
        try:
            yield service
        finally:
            if service.poll() is not None:
                log.seek(0)
                sys.stderr.write(log.read()[-4000:].decode(errors="replace"))
            # Nothing of it is kept, so there is nothing to drain.
            service.kill()
            service.wait()


def _end_with_parent() -> None:
    """Even a demo that is killed outright leaves no service behind."""
    ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGKILL)
