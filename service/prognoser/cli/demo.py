"""`prognoser demo`: a service of its own, and a simulated rover to watch."""

import ctypes
import os
import signal
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated

import typer

from prognoser_rover.options import WATCHING_SPEED, Scenario, ScenarioChoice, Seed, Speed, WeakCell

HOST = "127.0.0.1"
USUAL_PORT = 8000
BATTERY = "rover-1"
RETRY_FOR_S = 5.0
PR_SET_PDEATHSIG = 1


def demo(
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, help="Default: 8000, or a free port if that is busy.")
    ] = None,
    speed: Speed = WATCHING_SPEED,
    seed: Seed = 0,
    scenario: ScenarioChoice = Scenario.MIXED_SPEEDS,
    weak_cell: WeakCell = None,
    exit_at_end: Annotated[bool, typer.Option("--exit-at-end", help="Stop when the mission ends.")] = False,
) -> None:
    """Start a service and drive a simulated rover, with its bounds here and on the dashboard. Nothing is kept."""
    from prognoser_client import Client, ServiceError
    from prognoser_client.feeding import exit_on_error, say
    from prognoser_rover.drive import drive, enrol
    from prognoser_rover.mission import simulate

    port = _free_port(port)
    url = f"http://{HOST}:{port}"
    for name in ("SIGTERM", "SIGHUP"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.default_int_handler)
    say("Starting the service. The first start compiles its hot loops, which takes a while.")
    with suppress(KeyboardInterrupt), exit_on_error(), _service(port) as service:
        mission = simulate(scenario, seed=seed, weak_cell=weak_cell)
        _wait_until_ready(url, service)
        with Client(url, api_key="", retry_for_s=RETRY_FOR_S) as client:
            enrol(client, BATTERY, mission)
            say(f"Dashboard: {url}/#/batteries/{BATTERY}")
            say(f"The rover sets off at {speed:g} times real time. Ctrl-C stops.")
            drive(client, BATTERY, mission, speed)
        if not exit_at_end:
            say(f"The dashboard stays up at {url}/#/batteries/{BATTERY} until Ctrl-C.")
            service.wait()
            raise ServiceError("the service has stopped")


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
            # Ctrl-C is for us alone, so that the service outlasts the rover's last request.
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
