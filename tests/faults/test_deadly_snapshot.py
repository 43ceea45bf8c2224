"""A model that really kills whichever process predicts with it."""

import signal
from pathlib import Path

import pytest

from tests.api.wire import Remote, codes
from tests.discharges import CONFIG, discharge, numbers_of, predicted_offline
from tests.live import Server, Worker, until

EXAMPLE = Path(__file__).parents[2] / "examples" / "linear_cell.py"
# Only the worker has this variable, so the server's filter lives. The shortest steps are those of loading the model.
DEADLY = """
import os

class Deadly(LinearCell):
    def step(self, state, load, dt_s):
        if dt_s > 1 and "DEADLY" in os.environ:
            os.kill(os.getpid(), 9)
        return super().step(state, load, dt_s)
"""


@pytest.mark.slow
def test_a_snapshot_that_kills_its_process_is_given_up_and_its_neighbours_are_not(tmp_path):
    (tmp_path / "deadly.py").write_text(EXAMPLE.read_text() + DEADLY)
    (metadata := tmp_path / "deadly-1.dist-info").mkdir()
    (metadata / "METADATA").write_text("Metadata-Version: 2.1\nName: deadly\nVersion: 1\n")
    (metadata / "entry_points.txt").write_text("[prognoser.models]\ndeadly = deadly:Deadly\n")
    database, env, stream, deaths = tmp_path / "a.db", {"PYTHONPATH": str(tmp_path)}, discharge(21), []
    with Server(database, "--no-worker", env=env) as server, Worker(database, env=env | {"DEADLY": "1"}) as worker:
        guilty, innocent = Remote(server, "guilty").create({"model": "deadly"}), Remote(server, "other").create(CONFIG)
        guilty.send(stream)
        innocent.send(stream)

        def has_caught_up():
            if worker.process.poll() is not None:
                deaths.append(worker.process.returncode)
                worker.launch()
            return not guilty.get()["pending_predictions"] and not innocent.get()["pending_predictions"]

        until(has_caught_up, 240)
        assert deaths == [-signal.SIGKILL] * 3
        assert [(p["status"], "prediction_failed" in codes(p)) for p in guilty.predictions()] == [("unknown", True)] * 2
        assert numbers_of(innocent.predictions()) == predicted_offline(CONFIG, stream)
