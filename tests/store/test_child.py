"""The process that learning runs in."""

import os
import subprocess
import sys
import threading
import time

import psutil
import pytest

from prognoser.worker import child as module
from prognoser.worker.child import Child, Died, TimedOut
from tests.live import until


@pytest.fixture
def child():
    running = Child(timeout_s=30)
    yield running
    running.close()


def test_it_returns_and_raises_what_the_function_does_in_one_other_process(child):
    pid = child.call(os.getpid)
    assert child.call(print, "This must not be taken for an answer.") is None
    assert child.call(bytes, 2**20) == bytes(2**20)
    with pytest.raises(ValueError, match="invalid literal"):
        child.call(int, "x")
    assert child.call(os.getpid) == pid != os.getpid()


def test_a_call_that_ends_the_process_leaves_it_fit_for_the_next(child):
    with pytest.raises(Died):
        child.call(os._exit, 1)
    assert child.call(abs, -1) == 1


def test_a_call_that_takes_too_long_is_ended():
    with pytest.raises(TimedOut):
        Child(timeout_s=0.05).call(time.sleep, 60)


def test_an_idle_child_ends_and_another_takes_the_next_call(child, monkeypatch):
    monkeypatch.setattr(module, "_IDLE_S", 0.01)
    pid = child.call(os.getpid)
    until(lambda: child._process.poll() is not None)
    assert child.call(os.getpid) != pid


def test_closing_ends_a_call_under_way(child):
    threading.Timer(0.2, child.close).start()
    with pytest.raises(Died):
        child.call(time.sleep, 60)


def test_a_busy_child_ends_with_a_parent_that_is_killed():
    work = "import os; print(os.getpid(), flush=True)\nwhile True: pass"
    program = f"from prognoser.worker.child import Child; Child(600).call(exec, {work!r})"
    with subprocess.Popen([sys.executable, "-c", program], stderr=subprocess.PIPE) as parent:
        busy = psutil.Process(int(parent.stderr.readline()))
        parent.kill()
        try:
            until(lambda: not busy.is_running() or busy.status() == psutil.STATUS_ZOMBIE)
        except psutil.NoSuchProcess:
            pass
        except AssertionError:
            busy.kill()
            raise
