"""Files that cannot be trusted give a clear error, or their readable part with a note."""

import gzip
import io
import os
import random
import re
import sys
import threading
import tomllib
import zipfile
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from prognoser.logs import LogError, archives, read_log, read_log_bytes
from prognoser.logs.confinement import Limits, confined
from prognoser.logs.formats import EXTRAS
from tests.logs import writers
from tests.logs.clean import CLEAN, assert_same, noted, read

TEXT = CLEAN.text()
EXTRA_OF = {
    "bin": "mavlink",
    "tlog": "mavlink",
    "ulg": "ulog",
    "bag": "rosbag",
    "db3": "rosbag",
    "mcap": "rosbag",
    "xlsx": "xlsx",
    "parquet": "parquet",
}


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    return writers.one_of_each(tmp_path_factory.mktemp("files"), CLEAN)


def zipped(members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


@pytest.mark.parametrize(
    "kind", [kind if kind in {"bin", "parquet"} else pytest.param(kind, marks=pytest.mark.slow) for kind in EXTRA_OF]
)
def test_an_upload_is_read_within_the_limits_and_prints_nothing(files, kind, capfd):
    log = read_log_bytes(gzip.compress(files[kind]), "notes.txt")
    assert_same(log, start_s=log.time_s[0], within_s=1e-6)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("kind", ["bin", "tlog", "ulg", "bag", "db3", "mcap"])
def test_a_recording_cut_short_gives_its_start_and_says_so(tmp_path, files, kind, unconfined):
    log = read(tmp_path, files[kind][: len(files[kind]) * 2 // 3 + 1])
    assert 50 < len(log) < len(CLEAN.time_s)
    np.testing.assert_array_equal(log.voltage_v, CLEAN.voltage_v[: len(log)])
    assert noted(log, "damaged or cut short")


@pytest.mark.parametrize("kind", ["xlsx", "parquet"])
def test_a_file_that_needs_its_end_is_refused_without_it(tmp_path, files, kind, unconfined):
    with pytest.raises(LogError, match=r"it is a damaged .* cut short"):
        read(tmp_path, files[kind][:-100])


@pytest.mark.slow
@pytest.mark.parametrize("kind", EXTRA_OF)
def test_random_damage_gives_a_sound_log_or_a_clear_error(files, kind):
    chance = random.Random(kind)
    for _ in range(4):
        data = bytearray(files[kind])
        for _ in range(chance.choice([1, 30])):
            start = chance.randrange(16, chance.choice([400, len(data)]))
            data[start : start + 4] = chance.randbytes(chance.choice([0, 4, 4]))
        try:
            log = read_log_bytes(bytes(data), "upload")
        except LogError as error:
            assert re.match("upload: [^\n]*$", str(error))
            assert "/tmp" not in str(error)
        else:
            assert (np.diff(log.time_s) > 0).all()
            assert not np.isinf([log.voltage_v, log.current_a]).any()


@pytest.mark.parametrize(
    ("read_badly", "cause"),
    [
        (partial(sum, range(10**18)), "far longer"),
        (partial(bytearray, 10**10), "far more memory"),
        (os.abort, "its reader failed"),
    ],
    ids=["loops", "takes all memory", "aborts"],
)
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces both limits")
def test_a_library_that_runs_away_is_stopped(read_badly, cause):
    with pytest.raises(LogError, match=cause):
        confined(read_badly, Limits(cpu_s=2, memory_bytes=10**9))


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit on memory")
@pytest.mark.parametrize(("columns", "cause"), [(16_000, "spans too many cells"), (90, "unpacks to too much")])
def test_a_tiny_workbook_that_spans_a_vast_sheet(columns, cause):
    data = writers.workbook({"log": writers.sheet(CLEAN)}, lambda book: book["log"].cell(1_000_000, columns, 1))
    with pytest.raises(LogError, match=cause):
        read_log_bytes(data, "upload")


@pytest.mark.parametrize(
    "pack", [gzip.compress, lambda data: zipped({"log.csv": data}), lambda data: zipped({"xl/workbook.xml": data})]
)
def test_a_file_that_unpacks_to_far_too_much_is_refused(monkeypatch, pack):
    monkeypatch.setattr(archives, "BASE_UNPACKED_BYTES", 10**6)
    with pytest.raises(LogError, match="unpacks to over 1 MB"):
        read_log_bytes(pack(bytes(3 * 10**6)), "upload")


def test_a_zip_archive_must_hold_one_log(tmp_path):
    assert_same(read(tmp_path, zipped({"../../log.csv": TEXT, "__MACOSX/._log.csv": "\0"})))
    with pytest.raises(LogError, match=r"2 files .* give each by itself"):
        read(tmp_path, zipped({"one.csv": TEXT, "two.csv": TEXT}))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (random.Random(1).randbytes(50_000), "a binary file"),
        (np.arange(5000, dtype=np.int16).tobytes(), "a binary file"),
        (CLEAN.voltage_v.tobytes(), "a binary file"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\0\x01\0\0\0\x01\x08\x02", "a binary file"),
        (gzip.compress(gzip.compress(TEXT.encode())), "a binary file"),
        (b"MATLAB 5.0 MAT-file", "a MATLAB file; save"),
        (bytes(5000), "empty"),
    ],
    ids=["random", "integers", "floats", "picture", "packed twice", "matlab", "zeros"],
)
def test_any_other_binary_file_is_called_that(tmp_path, content, cause):
    with pytest.raises(LogError, match=f"it is {cause}"):
        read(tmp_path, content)


@pytest.mark.parametrize(("kind", "extra"), EXTRA_OF.items())
def test_a_missing_extra_names_the_line_that_installs_it(files, monkeypatch, kind, extra):
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    assert extra in project["optional-dependencies"]["logs"][0]
    brought = " ".join(project["optional-dependencies"][extra]).replace("-", "_")
    assert EXTRAS[extra][0] in brought
    monkeypatch.setitem(sys.modules, EXTRAS[extra][0], None)
    with pytest.raises(LogError, match=re.escape(f'pip install "prognoser[{extra}]"')):
        read_log_bytes(files[kind], "upload")


@pytest.mark.skipif(sys.platform == "win32", reason="it has no named pipes")
def test_a_pipe_is_read_as_a_file_is(tmp_path, unconfined):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_text, args=[TEXT], daemon=True).start()
    assert_same(read_log(pipe))
