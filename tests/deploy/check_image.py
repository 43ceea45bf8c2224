"""`make image-check`: builds the real Dockerfile and uses the image. Its name keeps it out of the other test runs."""

import signal
import subprocess
from contextlib import contextmanager

import pytest

from tests.api.wire import Remote, ok
from tests.deploy.engines import Container, choose_engine
from tests.discharges import CONFIG, discharge, numbers_of, predicted_offline
from tests.live import Server, free_port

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
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@contextmanager
def serving(engine, user, ended_by=signal.SIGTERM):
    """The image's own command, with numba telling of each use of its cache."""
    port = free_port()
    env = {"PROGNOSER_PORT": port, "PROGNOSER_ALLOW_NO_KEY": "true", "NUMBA_DEBUG_CACHE": 1, "PYTHONUNBUFFERED": 1}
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


def test_the_install_stays_small(engine):
    megabytes = int(output_of(engine.command(Container(), "du", "-sm", "/opt/prognoser")).split()[0])
    print(f"The install takes {megabytes} MiB.")
    assert megabytes < 700
