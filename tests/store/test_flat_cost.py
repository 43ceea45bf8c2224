"""Cost is counted in SQLite's own instructions, which unlike time do not depend on the machine."""

from sqlalchemy import event

from prognoser.store.batteries import fleet
from prognoser.store.groups import learning_queue
from prognoser.store.predictions import events
from prognoser.store.telemetry import blocks, history
from prognoser.worker import publishing
from tests.databases import new_database
from tests.discharges import discharge
from tests.store.driver import Store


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

        def count():
            counts[name] += 1

        for engine in (store.db._readers, store.db._writers):
            event.listen(engine, "checkout", lambda connection, *_: connection.set_progress_handler(count, 1))
        for name, task in tasks.items():
            counts[name] = 0
            task()
        return counts


def test_no_task_costs_more_when_history_and_fleet_grow_tenfold(tmp_path, monkeypatch):
    # So that even the short history has many more blocks than any task needs.
    monkeypatch.setattr(blocks, "BLOCK_SAMPLES", 10)
    small, large = instructions_by_task(tmp_path, 5), instructions_by_task(tmp_path, 50)
    assert min(small.values()) > 0
    assert {name: (small[name], count) for name, count in large.items() if count > 1.1 * small[name]} == {}
