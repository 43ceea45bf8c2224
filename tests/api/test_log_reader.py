"""What goes wrong on the machine while a log is read must not be blamed on the log, or leave anything behind."""

import errno
import gzip
import io
import signal
import tempfile
import zipfile
from contextlib import closing
from functools import partial
from pathlib import Path

import psutil
import pytest

from prognoser.api.logs import reader
from prognoser.api.logs.reading import preview
from prognoser.api.web import limits
from prognoser.api.web.errors import Refusal
from prognoser.logs import LogError, LogOptions, archives, read_log_bytes
from prognoser.logs.confinement import Limits, confined
from tests.api.wire import ok
from tests.live import Server
from tests.seasons import GROUP, as_csv, flight
from tests.store.driver import InProcess

CSV = as_csv(flight(1)).encode()


@pytest.fixture
def read(tmp_path, monkeypatch):
    """With the child's part done in this process."""
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.setattr(reader, "Child", lambda _: InProcess())
    yield reader.LogReader().read
    assert not list(tmp_path.iterdir())


def zipped(content):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("log.csv", content)
    return file.getvalue()


@pytest.mark.parametrize("pack", [gzip.compress, zipped])
def test_a_log_that_unpacks_past_the_limit_is_refused(read, monkeypatch, pack):
    monkeypatch.setattr(limits, "UNPACKED_LOG_BYTES", 2**20)
    with pytest.raises(LogError, match="over 1 MiB"):
        read(read_log_bytes, pack(CSV * 1000), "log")


@pytest.mark.parametrize("pack", [gzip.compress, zipped])
def test_a_full_temporary_folder_is_not_a_damaged_file(read, monkeypatch, pack):
    def fill(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(archives._Unpacker, "_save", fill)
    with pytest.raises(Refusal, match="no room") as refusal:
        read(read_log_bytes, pack(CSV), "log")
    assert refusal.value.status == 503


def test_a_killed_reader_is_not_a_damaged_file(read):
    def read_and_be_killed(_):
        tempfile.mkdtemp()
        confined(partial(signal.raise_signal, signal.SIGKILL), Limits(cpu_s=30, memory_bytes=10**9))

    with pytest.raises(Refusal, match="was killed") as refusal:
        read(read_and_be_killed, CSV)
    assert refusal.value.status == 503


def test_a_start_removes_only_the_folders_that_no_server_uses(read, tmp_path):
    (tmp_path / "prognoser-upload-abandoned").mkdir()

    def start_another_server(_):
        own, tempfile.tempdir = tempfile.tempdir, str(tmp_path)
        reader.remove_abandoned_folders()
        return list(tmp_path.iterdir()) == [Path(own)]

    assert read(start_another_server, CSV)


@pytest.mark.slow
def test_the_child_reads_what_this_process_would():
    with closing(reader.LogReader()) as logs:
        assert logs.read(preview, CSV, "log", LogOptions()) == preview(CSV, "log", LogOptions())


@pytest.mark.slow
def test_a_million_rows_take_little_of_the_servers_memory(tmp_path):
    rows = (f"{k / 100:.2f},{4.1 - 0.8e-6 * k:.4f},{0.6 + k % 7 / 100:.2f}\n" for k in range(10**6))
    content = gzip.compress(("time_s,voltage_v,current_a\n" + "".join(rows)).encode(), 1)
    with Server(tmp_path / "a.db", "--no-worker") as server:
        ok(server.http.put("/v1/groups/g", json=GROUP), 201)
        before_bytes = psutil.Process(server.process.pid).memory_info().rss
        [run] = ok(server.http.post("/v1/groups/g/logs", content=content, timeout=600), 201)["runs"]
        peak_kb = Path(f"/proc/{server.process.pid}/status").read_text().partition("VmHWM:")[2].split()[0]
        grown_mb = (1024 * int(peak_kb) - before_bytes) / 1e6
        assert run["samples"] == 10**6 and grown_mb < 100
