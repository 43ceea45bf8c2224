"""The short cut for routine samples must store just what the long way does."""

import random

from prognoser.battery.samples import concatenate
from prognoser.store.batteries import lifecycle
from prognoser.store.errors import Conflict, UnknownBattery
from prognoser.store.groups import groups
from prognoser.store.telemetry import fast_path, ingest
from prognoser.store.telemetry.blocks import STORED_AT
from tests.databases import run_sql
from tests.discharges import CONFIG, discharge
from tests.store.driver import NO_LIMIT, counts, upload

STORED = (
    "SELECT run, samples, due, newest_s, earlier_s, content FROM batteries, trackers WHERE battery = key AND key = {}",
    "SELECT sequence, run, time_s, tracker FROM snapshots WHERE battery = {} ORDER BY sequence",
)


def eventful_batches(seed):
    """Small batches with resends, late samples, gaps, wild times, missing readings and a restarted clock."""
    rng, stream, batches = random.Random(seed), discharge(200, step_s=8.0, current_a=3.0), []
    stream += [each | {"voltage_v": each["voltage_v"] + 0.001} for each in discharge(30, step_s=8.0)]
    while stream:
        size = rng.choice([1, 1, 1, 2, 3])
        batch, stream = stream[:size], stream[size + 7 * (rng.random() < 0.04) :]
        mishap = [{"time_s": batch[0]["time_s"] + error_s} for error_s in (-30, 90)] + [
            {"voltage_v": None},
            {"current_a": None},
        ]
        batches += [[batch[0] | rng.choice(mishap), *batch[1:]] if rng.random() < 0.15 else batch]
        batches += [rng.choice(batches)] * (rng.random() < 0.1)
    return batches


def stored_samples(store, name):
    """With their numbers and the predictions that they made due."""
    runs = []
    for run in range(1, store.record(name).run + 1):
        samples = concatenate(list(store.span(name, run).reader(store.db).in_order_of_arrival()))
        extras = {name: values.tobytes() for name, values in samples.extras.items() if name != STORED_AT}
        runs.append((samples.rows.tobytes(), extras))
    return runs


def test_it_stores_what_the_long_way_does(store, monkeypatch):
    taken, real = [], fast_path.take_routinely
    monkeypatch.setattr(fast_path, "take_routinely", lambda *given: taken.append(real(*given)) or taken[-1])
    for seed, changes in enumerate([{}, {"alerts": {"reserve_s": 900}, "runs": "auto"}]):
        outcomes = []
        for name, most_samples in ((f"short-{seed}", 50), (f"long-{seed}", 0)):
            monkeypatch.setattr(fast_path, "_MOST_SAMPLES", most_samples)
            store.put(name, **changes)
            receipts = [store.send(batch, name) for batch in eventful_batches(seed)]
            store.restart()
            store.sweep()
            tables = [run_sql(store.location, query.format(store.record(name).key)) for query in STORED]
            outcomes.append(
                ([(*counts(each), each.predictions) for each in receipts], tables, stored_samples(store, name))
            )
        assert outcomes[0] == outcomes[1]
    assert sum(taken) > 30


def test_the_routine_part_of_a_refused_upload_is_not_stored(store):
    stream = discharge(5, step_s=1.0)
    for name in "abc":
        store.put(name)
        store.send(stream[:3], name)
    uploads = [upload(a=stream[3:], nobody=stream), upload(run=2, b=stream[3:]), upload(c=stream[3:])]
    unknown, conflict, accepted = ingest.ingest_shared(store.db, uploads, NO_LIMIT)
    assert isinstance(unknown, UnknownBattery) and isinstance(conflict, Conflict)
    assert counts(accepted["c"]) == (2, 0, 0)
    assert [store.record(name).samples for name in "abc"] == [3, 3, 5]


def test_a_member_follows_its_groups_new_config_with_its_next_sample(store):
    groups.put_group(store.db, "g", CONFIG)
    lifecycle.put_battery(store.db, "a", {"group": "g"})
    stream = discharge(12, step_s=1.0)
    store.send(stream[:3])
    groups.put_group(store.db, "g", CONFIG | {"prediction": {"every_s": 5}})
    for sample in stream[3:]:
        store.send([sample])
    assert [each["time_s"] for each in store.published()] == [5, 10]


def test_unlike_batteries_in_one_upload_each_get_their_own_filter(store):
    """One tracker's memory serves them in turn, whatever their size and whatever became of the one before."""
    stream = discharge(9, step_s=1.0)
    with_cells = [each | {"cell_voltages_v": [each["voltage_v"]] * 2, "voltage_v": None} for each in stream]
    jumping = [*stream[:7], *(each | {"time_s": each["time_s"] + 80} for each in stream[7:])]
    streams = {"a": stream, "b": jumping, "c": stream, "d": with_cells, "e": discharge(9, step_s=1.0, current_a=2.0)}
    for name, samples in streams.items():
        for each in (name, f"alone-{name}"):
            store.put(each, series=2 if samples is with_cells else 1)
        store.send(samples, f"alone-{name}")
    for second in range(9):
        ingest.ingest_alone(store.db, upload(**{name: [its[second]] for name, its in streams.items()}), NO_LIMIT)
    for name in streams:
        assert store.tracker(name) == store.tracker(f"alone-{name}")
