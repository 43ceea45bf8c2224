"""What counts as sent before: the same time with the same readings, and nothing else."""

import itertools
import math
import time

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from prognoser.prognosis import Samples, describe
from prognoser.store.batteries import trackers
from prognoser.store.errors import Conflict, UnknownBattery
from prognoser.store.telemetry import blocks, history, ingest, retention
from tests.discharges import CONFIG, discharge, numbers_of, predicted_offline
from tests.store.driver import NO_LIMIT, counts, upload

STREAM = discharge(41)
_names = (f"battery-{number}" for number in itertools.count())


def arrived(store, battery="a", run=None):
    samples = history.in_order_of_arrival(store.db, store.span(battery, run))
    return [{name: value for name, value in sample.items() if value is not None} for sample in samples]


def expire_all(store):
    store.teach()
    list(retention.expire(store.db, time.time() + 1))


def test_a_restarted_sender_loses_nothing_and_its_order_is_kept(store):
    again = discharge(30, current_a=2.0)
    store.put()
    store.send(STREAM)
    receipt = store.send(again)
    assert (receipt.duplicates, store.record().samples) == (0, 71) and receipt.late > 0
    assert counts(store.send(STREAM + again)) == (0, 71, 0)
    assert arrived(store) == STREAM + again
    assert (
        history.as_they_came(store.db, store.span(), 1).rows.tobytes()
        == Samples.from_records(STREAM + again).rows.tobytes()
    )
    assert history.as_they_came(store.db, store.span(), 40).rows[:, 0].tolist() == [0, 400]


@settings(max_examples=10, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck))
@given(st.lists(st.tuples(st.integers(1, 20), st.integers(0, 20)), max_size=8))
def test_a_coarse_clock_gives_the_same_however_it_is_split_and_resent(store, steps):
    distinct = [sample | {"time_s": 30.0 * (index // 3)} for index, sample in enumerate(STREAM)]
    stream = [each for index, sample in enumerate(distinct) for each in [sample] * (1 + (index % 4 == 0))]
    battery, sent = next(_names), 0
    store.put(battery)
    for new, resent in [*steps, (len(stream), 0)]:
        store.send(stream[max(0, sent - resent) : sent + new], battery)
        sent += new
    assert arrived(store, battery) == distinct
    assert numbers_of(store.published(battery)) == predicted_offline(CONFIG, distinct)


@pytest.mark.parametrize(
    ("first", "second", "is_duplicate"),
    [
        ({"current_a": -0.0}, {"current_a": 0.0}, True),
        ({"current_a": -math.nan}, {}, True),
        ({"cell_voltages_v": [None, None]}, {}, True),
        ({"cell_voltages_v": [4.0, None]}, {"cell_voltages_v": [4.0, None]}, True),
        ({"cell_voltages_v": [4.0, None]}, {"cell_voltages_v": [None, 4.0]}, False),
        ({"current_a": 0.0}, {}, False),
        ({"temperature_c": 20.0}, {"temperature_c": 20.000000000000004}, False),
    ],
)
def test_readings_are_compared_by_value(store, first, second, is_duplicate):
    store.put(series=2)
    store.send([{"time_s": 1.7e9} | first])
    assert store.send([{"time_s": 1.7e9} | second]).duplicates == is_duplicate


def test_pages_in_either_order_have_every_sample_of_a_time(store, monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_SAMPLES", 2)
    stream = [{"time_s": time_s, "voltage_v": 4 - index / 100} for index, time_s in enumerate([5, 5, 5, 1, 5, 9, 9])]
    store.put()
    store.send(stream)
    in_time = [sample["voltage_v"] for sample in history.in_order_of_time(store.db, store.span(after_s=1))]
    assert in_time == [sample["voltage_v"] for sample in stream if sample["time_s"] > 1]
    assert arrived(store) == stream
    assert [sample["time_s"] for sample in history.thinned(store.db, store.span(), 3)] == [1, 5, 9]


def test_a_resend_names_the_predictions_that_its_samples_made(store):
    store.put()
    made = store.send(STREAM[:25]).predictions + store.send(STREAM[25:]).predictions
    assert made == sorted(store.send(STREAM).predictions) == [(1, 1), (1, 2), (1, 3), (1, 4)]
    assert store.send(STREAM[15:30]).predictions == [(1, 2)]


def test_a_resend_after_retention_is_still_a_duplicate(store):
    store.put()
    store.send(STREAM)
    expire_all(store)
    assert counts(store.send(STREAM)) == (0, 41, 0)
    assert (store.record().samples, store.times()) == (41, [])
    assert "clock_went_back" not in [
        each.code for each in describe(*trackers.resolve(store.db, store.record())).warnings
    ]
    # A sender that has restarted meanwhile uses the same times, and is not mistaken for a resend.
    assert store.send(discharge(30, current_a=2.0)).duplicates == 0


def test_only_the_last_removed_samples_are_remembered(store, monkeypatch):
    monkeypatch.setattr(retention, "REMEMBERED_SAMPLES", 20)
    store.put()
    for start in range(0, 40, 10):
        store.send(STREAM[start : start + 10])
        expire_all(store)
    assert store.send(STREAM[:40]).duplicates == 20


def test_samples_for_a_run_that_is_over_are_refused(store):
    store.put("a")
    store.put("b")
    store.end_run("b")
    stale, unknown, fine = ingest.ingest_shared(
        store.db, [upload(1, a=STREAM, b=STREAM), upload(x=STREAM, a=STREAM, y=STREAM), upload(2, b=STREAM)], NO_LIMIT
    )
    assert isinstance(stale, Conflict) and "'b' is in run 2, not 1" in str(stale)
    assert isinstance(unknown, UnknownBattery) and unknown.ids == ("x", "y")
    assert (store.times("a"), fine["b"].accepted) == ([], 41)


def flights(count, restarts):
    """Deep discharges, with the battery full again at the start of each."""
    starts = (0.0 if restarts else 1e4 * number for number in range(count))
    return [discharge(41, step_s=50, start_s=start_s, current_a=2 + k / 100) for k, start_s in enumerate(starts)]


@pytest.mark.parametrize("restarts", [False, True], ids=["one clock", "restarting clock"])
def test_a_resend_that_spans_automatic_ends_changes_nothing(store, restarts):
    stream = [sample for flight in flights(3, restarts) for sample in flight]
    store.put(runs="auto")
    store.send(stream[:30])
    first = store.send(stream[30:100])
    store.restart()
    before, again = store.record(), store.send(stream[30:100])
    assert (counts(again), sorted(again.predictions)) == ((0, 70, 0), first.predictions)
    assert store.record() == before and before.run == 3
    assert store.send(stream[30:]).duplicates == 70
    assert [sample for run in (1, 2, 3) for sample in arrived(store, run=run)] == stream
    assert [run.samples for run in store.runs()] == [len(arrived(store, run=run)) for run in (1, 2)]


def test_a_resend_that_goes_on_past_another_end_can_be_sent_again(store):
    stream = [sample for flight in flights(3, restarts=True) for sample in flight]
    store.put(runs="auto")
    store.send(stream[:60])
    assert [store.send(stream[30:]).duplicates for _ in range(2)] == [30, len(stream) - 30]


def test_automatic_ends_are_the_same_in_one_commit_as_in_many(store):
    stream = [sample for flight in flights(3, restarts=True) for sample in flight]
    for name in ("whole", "single", "shared"):
        store.put(name, runs="auto")
    store.send(stream, "whole")
    for sample in stream:
        store.send([sample], "single")
    overlapping = [upload(shared=stream[max(0, start - 10) : start + 25]) for start in range(0, len(stream), 25)]
    assert all(isinstance(outcome, dict) for outcome in ingest.ingest_shared(store.db, overlapping, NO_LIMIT))

    def history_of(name):
        return [(arrived(store, name, run), numbers_of(store.published(name, run))) for run in (1, 2, 3)]

    assert history_of("whole") == history_of("single") == history_of("shared")


def test_a_run_started_by_hand_may_repeat_the_last(store):
    store.put(runs="auto")
    store.send(STREAM)
    store.end_run()
    assert counts(store.send(STREAM)) == (41, 0, 0)
