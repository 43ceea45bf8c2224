import random
import time

import pytest

from prognoser.settings import ProcessSettings
from prognoser.store.telemetry import blocks, history, retention
from prognoser.worker.threads import Worker
from tests.discharges import CONFIG, discharge, numbers_of, predicted_offline
from tests.live import until


def test_samples_come_back_exactly_as_sent(store):
    full = {"time_s": 1.7e9 + 0.1, "voltage_v": 8.1 / 3, "power_w": -1e-300, "current_a": 0.0, "temperature_c": 21.5}
    full |= {"leg": 3, "leg_distance_m": 1 / 3, "cell_voltages_v": [4.0123456789012345, None]}
    bare = dict.fromkeys(full) | {"time_s": 1.8e9}
    store.put(series=2)
    store.send([full, bare])
    assert history.page(store.db, store.span(), 10) == [full, bare]
    assert [history.optional_columns(store.db, store.span(from_s=from_s)).cells for from_s in (0, 1.8e9)] == [2, 0]


def test_a_span_has_its_ends_but_not_the_time_it_is_after(store):
    store.put()
    store.send(discharge(10))
    assert store.times(from_s=20, to_s=40) == [20, 30, 40]
    assert store.times(after_s=20, to_s=45) == store.times(from_s=20, after_s=20, to_s=45) == [30, 40]
    assert store.times(from_s=80, after_s=20) == [80, 90]


def test_thinning_keeps_both_ends_and_spreads_the_rest(store):
    def thinned(points, **limits):
        return [sample["time_s"] for sample in history.thinned(store.db, store.span(**limits), points)]

    store.put()
    assert thinned(5) == []
    store.send(discharge(101))
    assert thinned(5) == [0, 250, 500, 750, 1000]
    assert thinned(2, after_s=0, to_s=995) == [10, 990]
    assert thinned(101) == store.times()
    assert len(thinned(100)) == 100


@pytest.mark.parametrize(("step_rows", "block_samples"), [(1, 7), (5000, 200)])
def test_retention_removes_what_is_old_and_changes_no_prediction(store, monkeypatch, step_rows, block_samples):
    monkeypatch.setattr(retention, "_STEP_ROWS", step_rows)
    monkeypatch.setattr(retention, "_STEP_BLOCKS", step_rows)
    monkeypatch.setattr(blocks, "BLOCK_SAMPLES", block_samples)
    stream = discharge(61)
    for name in ("a", "silent"):
        store.put(name)
        store.send(stream[:31], name)
    store.work()
    latest, before = store.record("silent").prediction, time.time()
    store.send(stream[31:51])
    list(retention.expire(store.db, before))
    store.send(stream[51:])
    assert store.times() == [sample["time_s"] for sample in stream[31:]]
    assert numbers_of(store.published()) == predicted_offline(CONFIG, stream)[3:]
    assert (store.times("silent"), store.published("silent"), store.record("silent").prediction) == ([], [], latest)


def test_a_worker_with_retention_removes_history_by_itself(store):
    store.put()
    store.send(discharge(5))
    running = Worker(store.db, ProcessSettings(retention_days=1e-9))
    running.start()
    try:
        until(lambda: not store.times())
    finally:
        running.stop()
    assert store.record().samples == 5


def test_a_stray_time_holds_back_no_retention(store):
    stream = discharge(61, start_s=1.7e9)
    store.put()
    store.send(stream[:50])
    time.sleep(0.002)
    before = time.time()
    store.send([stream[50] | {"time_s": 0.0}, *stream[51:]])
    list(retention.expire(store.db, before))
    assert store.times() == [0, *(sample["time_s"] for sample in stream[51:])]
    assert store.send(stream[:50]).duplicates == 50


def test_retention_reaches_samples_that_are_still_in_the_journal(store):
    store.put()
    for sample in discharge(9, step_s=1):
        store.send([sample])
    tracker = store.tracker()
    assert store.count("journal") > 0
    list(retention.expire(store.db, time.time() + 1))
    store.restart()
    assert (store.times(), store.count("journal"), store.count("checkpoints"), store.tracker()) == ([], 0, 0, tracker)


@pytest.mark.parametrize("seed", range(3))
def test_any_span_of_disordered_samples_reads_as_if_they_were_sorted(store, monkeypatch, seed):
    monkeypatch.setattr(blocks, "BLOCK_SAMPLES", 4)
    rng = random.Random(seed)
    errors_s = [0] * 12 + [-1, -3, -20] * seed
    sent = [{"time_s": float(k + rng.choice(errors_s)), "temperature_c": k / 10} for k in range(120)]
    store.put()
    for start in range(0, len(sent), 3):
        store.send(sent[start : start + 3])
    for from_s, to_s in [(-99, 999), *(sorted(rng.sample(range(120), 2)) for _ in range(6))]:
        wanted = sorted((each for each in sent if from_s <= each["time_s"] <= to_s), key=lambda each: each["time_s"])
        span = store.span(from_s=from_s, to_s=to_s)
        found = history.page(store.db, span, 999)
        assert [each["temperature_c"] for each in found] == [each["temperature_c"] for each in wanted]
        if len(found) > 3:
            middle_s = (found[0]["time_s"] + found[-1]["time_s"]) / 2
            marks_s = found[0]["time_s"], middle_s, found[-1]["time_s"]
            places = {next(k for k, each in enumerate(found) if each["time_s"] >= mark_s) for mark_s in marks_s}
            assert history.thinned(store.db, span, 3) == [found[place] for place in sorted(places)]
