import math
from types import SimpleNamespace

import pytest

from prognoser_client import feeding


@pytest.fixture
def clock(monkeypatch):
    fake = SimpleNamespace(now=0.0)
    fake.monotonic = lambda: fake.now
    fake.sleep = lambda seconds: setattr(fake, "now", fake.now + seconds)
    monkeypatch.setattr(feeding, "time", fake)
    return fake


@pytest.mark.parametrize("speed", [0.5, 50, 3000])
def test_samples_are_never_early_and_at_most_a_tick_late(clock, speed):
    samples = [{"time_s": 1.7e9 + t} for t in [*range(900), 5000, 5001]]
    sent = [(sample, clock.now) for batch in feeding.paced(samples, speed) for sample in batch]
    assert [sample for sample, _ in sent] == samples
    assert all(-1e-6 < now - (sample["time_s"] - 1.7e9) / speed < feeding.TICK_S + 1e-6 for sample, now in sent)


def test_full_speed_never_sleeps(clock):
    assert [len(batch) for batch in feeding.paced(({"time_s": t} for t in range(2500)), math.inf)] == [1000, 1000, 500]
    assert clock.now == 0


def test_text_from_elsewhere_cannot_steer_the_terminal(capsys):
    feeding.say("a\x1b[2J [red]é")
    assert capsys.readouterr().out == "a\\x1b[2J [red]é\n"
