"""Cost is counted in SQLite's own instructions, which unlike time do not depend on the machine."""

from sqlalchemy import event

from prognoser.prognosis import BatteryConfig
from prognoser.store.batteries import configs, draft, fleet, lifecycle
from prognoser.store.groups import learning_queue
from prognoser.store.predictions import events
from prognoser.store.telemetry import blocks, history
from prognoser.worker import publishing
from tests.databases import new_database
from tests.discharges import CONFIG, discharge
from tests.store.driver import Store


class Instructions:
    def __init__(self, store):
        self._count = 0
        for engine in (store.db._readers, store.db._writers):
            event.listen(engine, "checkout", lambda connection, *_: connection.set_progress_handler(self._add, 1))

    def _add(self):
        self._count += 1

    def of(self, task):
        self._count = 0
        task()
        return self._count


def instructions_by_task(folder, size):
    """With `size` other batteries, and a history in proportion."""
    stream, counts = discharge(100 * size + 20, step_s=1, current_a=0.1), {}
    with Store(new_database("sqlite", folder)) as store:
        for number in range(size):
            store.put(f"other-{number}")
            store.send(stream[:1], f"other-{number}")
            store.end_run(f"other-{number}")
        store.teach()
        store.put(prediction={"every_s": 10}, alerts={"reserve_s": 1e7})
        store.send(stream[:-20])
        store.work()
        record, span = store.record(), store.span()
        tasks = {
            "send": lambda: store.send(stream[-20:]),
            "resend": lambda: store.send(stream[:1] + stream[-1:]),
            "same tick": lambda: store.send([stream[-1] | {"voltage_v": 4.0}]),
            "predict": lambda: publishing.work(store.db, False, lease_s=60),
            "battery": store.record,
            "fleet page": lambda: fleet.page(store.db, "", 3),
            "history page": lambda: history.page(store.db, store.span(from_s=0, after_s=len(stream) - 50), 10),
            "predictions": lambda: events.of_run(store.db, "prediction", record.key, 1, record.due - 5, 3),
            "lock-step": lambda: events.predictions_numbered(
                store.db, record.key, [0, 1], [record.due - 1, record.due]
            ),
            "latest": lambda: events.last_prediction(store.db, record.key, 1),
            "alerts": lambda: events.of_run(store.db, "alert", record.key, 1, 0, 10),
            "subscriber": lambda: events.following(store.db, record.key, 1, record.due - 5, 10),
            "fleet's stream": lambda: events.of_fleet(store.db, record.due - 5, 3),
            "runs": lambda: store.runs("other-1"),
            "idle learner": lambda: (learning_queue.unsummarised(store.db, 1), learning_queue.claim(store.db, 60)),
            "new run": lambda: store.end_run("other-2"),
            "thinned": lambda: history.thinned(store.db, span, 10),
        }

        counter = Instructions(store)
        for name, task in tasks.items():
            counts[name] = counter.of(task)
        return counts


def test_no_task_costs_more_when_history_and_fleet_grow_tenfold(tmp_path, monkeypatch):
    # So that even the short history has many more blocks than any task needs.
    monkeypatch.setattr(blocks, "BLOCK_SAMPLES", 10)
    small, large = instructions_by_task(tmp_path, 5), instructions_by_task(tmp_path, 50)
    assert min(small.values()) > 0
    assert {name: (small[name], count) for name, count in large.items() if count > 1.1 * small[name]} == {}


def test_ten_times_the_runs_each_with_its_own_config_cost_ten_times_as_much(tmp_path, monkeypatch):
    """As a member's do, whose model is another in every run."""
    monkeypatch.setattr(draft, "_HISTORY_A_CHANGE", 2)

    def fly(name, runs):
        store.put(name)
        for run in range(runs):
            for unused in (True, False):
                lifecycle.patch_battery(store.db, name, {"cutoff_v": 3 + run / 1000 + unused / 10_000})
            store.send(discharge(2), name)
            store.end_run(name)

    with Store(new_database("sqlite", tmp_path)) as store:
        counter = Instructions(store)
        assert counter.of(lambda: fly("old", 100)) < 11 * counter.of(lambda: fly("young", 10))
        assert store.count("configs") < 1.5 * 110


def test_configs_that_are_used_in_turn_stay_in_a_cache_that_is_too_small_until_they_fall_idle(monkeypatch):
    monkeypatch.setattr(configs, "_CAPACITY", 4 * configs._LEAST_SIZE)
    cache, digests = configs.ConfigCache(), []

    def kept_after_adding(count):
        for _ in range(count):
            digests.append(cache.resolve(BatteryConfig(**CONFIG, series=1 + len(digests))).digest)
        return sum(cache.get(digest) is not None for digest in digests)

    assert kept_after_adding(10) == 10
    assert kept_after_adding(10) == 4 * configs._OVERFILL
    monkeypatch.setattr(configs, "_IN_USE_S", 0)
    assert kept_after_adding(1) == 4
