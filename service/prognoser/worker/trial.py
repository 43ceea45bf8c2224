"""Predicts a suspect snapshot in a process of its own, whose death the worker survives and can be sure of."""

import logging
import subprocess
import sys

from prognoser.prognosis import Battery, BatteryConfig, Prediction, Tracker, predict

log = logging.getLogger(__name__)

# The first process may have been killed from outside, as when the whole service is stopped.
_TRIES = 2
_LOGGED_CHARACTERS = 2000


def predict_on_trial(config_json: str, tracker: bytes) -> Prediction | None:
    """The same numbers as `predict` gives, or None if each process that tried came to an early end."""
    command, snapshot = [sys.executable, "-P", "-m", __name__], config_json.encode() + b"\n" + tracker
    for _ in range(_TRIES):
        ended = subprocess.run(command, input=snapshot, capture_output=True, check=False)
        if ended.returncode == 0 and ended.stdout:
            # A model written in Python may have printed lines of its own first.
            return Prediction.model_validate_json(ended.stdout.splitlines()[-1])
        cause = ended.stderr.decode(errors="replace")[-_LOGGED_CHARACTERS:]
        log.warning("A prediction ended its process", extra={"exit_status": ended.returncode, "cause": cause})
    return None


def _main() -> None:
    config_json, _, tracker = sys.stdin.buffer.read().partition(b"\n")
    prediction = predict(Battery(BatteryConfig.model_validate_json(config_json)), Tracker.from_bytes(tracker))
    sys.stdout.flush()
    sys.stdout.buffer.write(b"\n" + prediction.model_dump_json().encode())


if __name__ == "__main__":
    _main()
