"""Predictions that another process makes."""

import os
import signal
import time
from contextlib import closing

import pytest

from prognoser.settings import WorkerSettings
from prognoser.worker.helpers import Helper, Helpers, usable_cores
from tests.discharges import CONFIG, discharge, numbers_of, predicted_offline
from tests.live import until

STREAM = discharge(300)


def test_a_helper_publishes_the_same_and_after_its_death_this_process_goes_on(store):
    expected = predicted_offline(CONFIG, STREAM)
    store.put()
    store.send(STREAM[:150])
    with closing(Helper(WorkerSettings(database=store.location))) as helper:
        helper.start()
        told = [each for published in iter(helper.work, None) for each in published]
        assert [(each.key, each.status) for each in told] == [(store.record().key, "ok")] * 14
        assert store.record().published == 14
        os.kill(helper._child._process.pid, signal.SIGKILL)
        until(lambda: not helper.is_ready)
    store.send(STREAM[150:])
    assert numbers_of(store.published()) == expected


def test_the_first_starts_once_this_process_is_busy_and_the_next_once_that_one_is(monkeypatch):
    monkeypatch.setattr(Helper, "is_ready", property(lambda helper: helper._is_warm))
    monkeypatch.setattr(Helper, "start", lambda helper: setattr(helper, "_is_warm", True))
    used_s = [0.0]
    monkeypatch.setattr(time, "process_time", lambda: used_s[0])
    pool = Helpers(WorkerSettings(helpers=3))

    def ready_after(more_used_s):
        used_s[0] += more_used_s
        pool.watch()
        return sum(helper.is_ready for helper in pool.all)

    assert [ready_after(0), ready_after(1000), ready_after(1000)] == [0, 1, 1]
    pool.all[0].is_behind = True
    assert [ready_after(0), ready_after(0)] == [2, 2]


@pytest.mark.parametrize(("quota", "cores"), [("max 100000\n", 16), ("150000 100000\n", 2), ("50000 100000\n", 1)])
def test_a_containers_quota_limits_the_cores(tmp_path, monkeypatch, quota, cores):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16), raising=False)
    (tmp_path / "cpu.max").write_text(quota)
    assert usable_cores(tmp_path / "cpu.max") == cores
    assert usable_cores(tmp_path / "absent") == 16
