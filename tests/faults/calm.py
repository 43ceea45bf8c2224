"""What must hold after every fault."""

from tests.discharges import CONFIG, discharge, numbers_of, predicted_offline

STREAM = discharge(121)


def assert_as_in_a_calm_run(battery):
    """Every sample is stored once, and every prediction is published once, in order, with the same numbers."""
    published = battery.predictions()
    assert [each["sequence"] for each in published] == list(range(1, 13))
    assert numbers_of(published) == predicted_offline(CONFIG, STREAM)
    assert [sample["voltage_v"] for sample in battery.get("/telemetry")["samples"]] == [s["voltage_v"] for s in STREAM]
    assert battery.get()["samples"] == len(STREAM)


def assert_saw_each_once(subscriber, battery):
    seen = subscriber.take(12, "prediction", battery=battery.id)
    assert numbers_of(seen) == predicted_offline(CONFIG, STREAM)
