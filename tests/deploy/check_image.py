"""`make image-check`: builds the real Dockerfile and uses the image. Its name keeps it out of the other test runs."""

import os
import signal
import subprocess
from contextlib import contextmanager

import pytest

from prognoser import __version__
from tests.api.wire import Remote, ok
from tests.deploy.engines import Container, choose_engine
from tests.discharges import CONFIG, discharge, numbers_of, predicted_offline
from tests.live import Server, free_port, until
from tests.logs import writers
from tests.logs.clean import CLEAN, STEADY, write

# As OpenShift gives it, and as a Kubernetes security context may. The image knows neither.
USERS = {"its own user": None, "any user in the root group": "1000680000:0", "any user and group": "4321:4321"}


@pytest.fixture(scope="module")
def engine(tmp_path_factory):
    chosen = choose_engine(tmp_path_factory.mktemp("image"))
    try:
        chosen.config = chosen.build()
        yield chosen
    finally:
        chosen.close()


@pytest.fixture(autouse=True)
def volume(engine):
    engine.new_volume()


def output_of(command):
    done = subprocess.run(command, capture_output=True, text=True, errors="ignore")
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@contextmanager
def serving(engine, user, ended_by=signal.SIGTERM):
    """The image's own command, with numba telling of each use of its cache."""
    port = free_port()
    env = {"PROGNOSER_PORT": port, "PROGNOSER_ALLOW_NO_KEY": "true", "NUMBA_DEBUG_CACHE": 1, "PYTHONUNBUFFERED": 1}
    # OpenBLAS's kernels differ in the last digit, so the image must use those that this machine is told to use.
    if kernels := os.environ.get("OPENBLAS_CORETYPE"):
        env["OPENBLAS_CORETYPE"] = kernels
    server = Server(None, port=port)
    server.container = Container(user, env, port)
    server.command = engine.command(server.container, *engine.config["Cmd"])
    with server:
        try:
            yield server
        finally:
            engine.signal(server.container, server.process, ended_by)
        assert (server.process.wait(60) == 0) == (ended_by == signal.SIGTERM), server.log
        assert "data loaded from" in server.log
        for trouble in ("compile again", "data saved to", '"warning"', '"error"', "Traceback"):
            assert trouble not in server.log


@pytest.mark.parametrize("user", USERS.values(), ids=USERS)
def test_a_discharge_goes_on_after_a_kill_with_the_numbers_of_this_machine(engine, user):
    stream = discharge(121)
    with serving(engine, user, ended_by=signal.SIGKILL) as server:
        Remote(server, "cell").create(CONFIG).send(stream[:65])
    with serving(engine, user) as server:
        battery = Remote(server, "cell")
        assert battery.send(stream) == {"accepted": 56, "duplicates": 65, "late": 0}
        assert numbers_of(battery.predictions()) == predicted_offline(CONFIG, stream)


def test_the_rover_drives_a_mission_whose_predictions_outlive_a_restart(engine):
    user = USERS["any user and group"]
    with serving(engine, user) as server:
        output_of(engine.command_beside(server.container, *engine.config["Healthcheck"]["Test"][1:]))
        output_of(engine.command_beside(server.container, "prognoser-rover", "--url", server.url, "--speed", "inf"))
        published = Remote(server, "rover-1").predictions()
        assert len(published) > 20 and published[-1]["rul_median_s"] < 0.1 * published[0]["rul_median_s"]
    with serving(engine, user) as server:
        assert Remote(server, "rover-1").predictions() == published
        for page in ("/", "/static/plotly.min.js", "/docs"):
            assert server.http.get(page).is_success
        assert ok(server.http.get("/openapi.json"))["paths"]


def test_a_group_learns_from_a_log_in_every_format(engine, tmp_path):
    with serving(engine, USERS["any user in the root group"]) as server:
        for suffix, content in writers.one_of_each(tmp_path, CLEAN).items():
            ok(server.http.put(f"/v1/groups/{suffix}", json=CONFIG), 201)
            (run,) = ok(server.http.post(f"/v1/groups/{suffix}/logs", content=content), 201)["runs"]
            assert run["samples"] > 0.9 * len(CLEAN.time_s), suffix
        until(lambda: {group["revision"] for group in ok(server.http.get("/v1/groups"))["groups"]} == {1}, 240)


def test_it_has_the_driver_for_postgresql(engine):
    """Only as far as the driver's own complaint, since no server is within a container's reach."""
    command = engine.command(Container(), "prognoser", "worker", "--database", "postgresql://me@%2Fnowhere/fleet")
    assert "Cannot use the database" in subprocess.run(command, capture_output=True, text=True).stderr


def test_the_commands_draw_their_plots(engine, tmp_path):
    tmp_path.chmod(0o755)
    write(tmp_path, STEADY.text())
    container = Container(USERS["any user and group"], inputs=tmp_path)
    evaluate = ["prognoser", "evaluate", "/input/log.csv", "--model", "rover-cell", "--cutoff-v", "3.3"]
    output_of(engine.command(container, *evaluate, "--plot", "plot.png"))
    assert output_of(engine.command(container, "head", "--bytes=4", "plot.png")) == "PNG"


def test_pip_would_add_to_the_install_that_the_service_runs(engine):
    shown = output_of(engine.command(Container(), "pip", "show", "prognoser"))
    assert "Location: /opt/prognoser/" in shown and f"Version: {__version__}\n" in shown


def test_the_install_stays_small(engine):
    megabytes = int(output_of(engine.command(Container(), "du", "-sm", "/opt/prognoser")).split()[0])
    print(f"The install takes {megabytes} MiB.")
    assert megabytes < 700
