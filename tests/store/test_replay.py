"""A tracker that is rebuilt from what is stored has the very bytes of the one that took the samples."""

import random
import time
from contextlib import ExitStack

import pytest

from prognoser.loads.specs import SegmentsLoad
from prognoser.prognosis import Battery, BatteryConfig, Samples, advance, start_run
from prognoser.store.batteries import lifecycle, trackers
from prognoser.store.errors import Conflict, Unavailable
from prognoser.store.telemetry import changes, ingest, journal, retention, sweeping
from tests.databases import fail_writes, run_sql
from tests.discharges import CONFIG, discharge
from tests.store.driver import NO_LIMIT, Store, upload
from tests.store.test_fast_path import eventful_batches

STREAM = discharge(60, step_s=1.0)


def offline(samples):
    battery = Battery(BatteryConfig.model_validate(CONFIG))
    return advance(battery, start_run(battery), Samples.from_records(samples))[0].to_bytes()


def rebuilt(store, run, number):
    record = store.record()
    with store.db.read() as connection:
        config, tracker = trackers.at_sample(store.db, connection, record, run, number)
    return config.digest, tracker.to_bytes()


def send_singly(store, samples):
    for sample in samples:
        store.send([sample])


@pytest.mark.slow
def test_every_state_of_eventful_runs_is_rebuilt_exactly(store, monkeypatch):
    monkeypatch.setattr(changes, "CHECKPOINT_SAMPLES", 50)
    store.put(runs="auto", alerts={"reserve_s": 900})
    seen = {}
    for index, batch in enumerate(eventful_batches(3)):
        before = store.record()
        store.send(batch)
        if index == 30:
            lifecycle.replace_load(store.db, "a", SegmentsLoad(segments=[{"duration_s": 9000, "current_a": 2.0}]))
        if index == 60:
            lifecycle.patch_battery(store.db, "a", {"cutoff_v": 3.1})
        record = store.record()
        if record.run > before.run:  # The sample that ends a run may change what the one before it left.
            del seen[before.run, before.samples]
        seen[record.run, record.samples] = record.digest, store.tracker()
    store.restart()
    assert len({run for run, _ in seen}) > 1 and store.count("checkpoints") < len(seen) / 8
    assert [place for place, state in seen.items() if place[1] and rebuilt(store, *place) != state] == []


def test_a_state_inside_a_batch_or_the_journal_is_that_of_its_samples_alone(store):
    store.put()
    store.send(STREAM[:50])
    store.send(STREAM[50:56])
    store.send(STREAM[56:])
    store.restart()
    assert store.record().packed == 50
    for number in (1, 17, 50, 53, 60):
        assert rebuilt(store, 1, number)[1] == offline(STREAM[:number])
    for run, number in ((1, 61), (2, 1)):
        with pytest.raises(Conflict, match="no such sample"):
            rebuilt(store, run, number)


def test_a_state_whose_history_is_gone_is_refused_and_the_newest_stays(store):
    store.put()
    store.send(STREAM)
    list(retention.expire(store.db, time.time() + 1))
    with pytest.raises(Conflict, match="retention"):
        rebuilt(store, 1, 30)
    assert rebuilt(store, 1, 60)[1] == offline(STREAM)


def test_replicas_that_take_turns_and_restart_have_one_tracker(store, monkeypatch):
    monkeypatch.setattr(journal, "MOST_SAMPLES", 9)
    rng = random.Random(0)
    store.put()
    with ExitStack() as stack:
        replicas = [store, stack.enter_context(Store(store.location))]
        for count, sample in enumerate(STREAM, 1):
            rng.choice(replicas).send([sample])
            if rng.random() < 0.15:
                getattr(rng.choice(replicas), rng.choice(["restart", "sweep"]))()
            if rng.random() < 0.3:
                assert rng.choice(replicas).tracker() == offline(STREAM[:count])
            assert count - store.record().packed <= 9
    assert store.tracker() == offline(STREAM) and len(store.times()) == len(STREAM)


def test_a_new_load_after_a_restart_starts_at_the_newest_sample_in_the_journal(store):
    store.put()
    send_singly(store, STREAM[:9])
    store.restart()
    lifecycle.replace_load(store.db, "a", SegmentsLoad(segments=[{"duration_s": 9000, "current_a": 2.0}]))
    assert trackers.resolve(store.db, store.record())[1].run.progress.start_s == 8
    assert store.times() == list(range(9))


def test_the_journal_gives_back_samples_of_which_only_some_measure_the_cells(store):
    with_cells = [each | {"cell_voltages_v": [each["voltage_v"]] * 2} for each in STREAM[:9]]
    stream = [each | {"voltage_v": 2 * each["voltage_v"]} for each in [*with_cells[:5], STREAM[5], *with_cells[6:]]]
    store.put(series=2)
    send_singly(store, stream)
    tracker = store.tracker()
    store.restart()
    assert store.record().packed < 5 and store.tracker() == tracker
    assert store.send(stream).duplicates == len(stream)


def test_a_sample_that_was_rolled_back_leaves_no_trace_in_memory(store):
    store.put()
    send_singly(store, STREAM[:5])
    mend = fail_writes(store.location, "batteries")
    with pytest.raises(Unavailable):
        store.send([STREAM[5] | {"current_a": 3.0}])
    mend()
    send_singly(store, STREAM[5:9])
    assert store.tracker() == offline(STREAM[:9])


def test_a_reader_whose_row_is_older_than_a_sweep_still_gets_its_tracker(store):
    store.put()
    send_singly(store, STREAM[:9])
    record = store.record()
    store.send(STREAM[9:20])
    store.sweep()
    store.restart()
    assert store.count("journal") == 0
    assert trackers.resolve(store.db, record)[1].to_bytes() == offline(STREAM[:9])


def test_a_sweep_leaves_young_samples_and_passes_over_a_battery_that_cannot_be_read(store):
    for name, cutoff_v in (("broken", 3.1), ("silent", 3.2), ("a", 3.2)):
        before = time.time()
        store.put(name, cutoff_v=cutoff_v)
        for part in (STREAM[:3], STREAM[3:4], STREAM[4:5]):
            store.send(part, name)
    run_sql(store.location, f"UPDATE configs SET body = '{{}}' WHERE battery = {store.record('broken').key}")
    store.restart()
    list(sweeping.sweep(store.db, before))
    assert [store.record(name).packed for name in ("broken", "silent", "a")] == [3, 5, 3]
    assert store.count("journal") == 4
    assert store.times("broken") == store.times("silent") == store.times("a") == [0, 1, 2, 3, 4]


def send_together(store, parts):
    (outcome,) = ingest.ingest_shared(store.db, [upload(**parts)], NO_LIMIT)
    assert isinstance(outcome or ingest.ingest_alone(store.db, upload(**parts), NO_LIMIT), dict)


def test_neighbours_share_rows_and_each_gets_its_own_samples_back(store, monkeypatch):
    """They miss commits and are packed at different times, so their chains part and meet again."""
    monkeypatch.setattr(journal, "MOST_SAMPLES", 7)
    rng, sent = random.Random(0), {f"b{number:02}": [] for number in range(journal.SHARD_KEYS + 4)}
    for name in sent:
        store.put(name)
    for second, sample in enumerate(STREAM[:20]):
        parts = {name: [sample | {"current_a": round(rng.uniform(1, 2), 3)}] for name in sent if rng.random() < 0.8}
        send_together(store, parts)
        for name, part in parts.items():
            sent[name] += part
        list(sweeping.sweep(store.db, 0))
        if second % 6 == 5:
            store.restart()
    store.restart()
    journaled = sum(store.record(name).samples - store.record(name).packed for name in sent)
    assert 0 < store.count("journal") < journaled
    assert {name: store.tracker(name) for name in sent} == {name: offline(samples) for name, samples in sent.items()}
    store.sweep()
    assert (store.count("journal"), store.stored_samples()) == (0, sum(map(len, sent.values())))


def test_a_battery_that_cannot_be_packed_keeps_the_rows_that_it_shares_and_no_later_ones(store):
    store.put("a")
    store.put("broken", cutoff_v=3.1)
    for part in (STREAM[:3], STREAM[3:4], STREAM[4:5]):
        send_together(store, {"a": part, "broken": part})
    send_singly(store, STREAM[5:9])
    run_sql(store.location, f"UPDATE configs SET body = '{{}}' WHERE battery = {store.record('broken').key}")
    store.restart()
    store.sweep()
    assert (store.count("journal"), store.times("broken"), store.record().packed) == (2, [0, 1, 2, 3, 4], 9)
