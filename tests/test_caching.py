"""Compiled code is found again wherever it can be read, and no cache is ever a reason to fail."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.measured import unavailable

pytestmark = pytest.mark.slow

PROGRAM = """
from numba import njit
from prognoser.compiled.caching import keep_on_disk

@keep_on_disk
@njit
def double(x):
    return 2 * x

assert double(21) == 42
print("loaded" if double.stats.cache_hits else "compiled")
"""


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    yield tmp_path
    subprocess.run(["chmod", "-R", "u+w", tmp_path], check=True)


def run(folder, *arguments, **variables):
    """As a user whose home is `folder`, and who cannot write what is read-only."""
    humbled = []
    if os.geteuid() == 0:
        if not shutil.which("setpriv"):
            unavailable("root needs setpriv to give up writing read-only files")
        humbled = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"]
    env = {"PATH": os.environ["PATH"], "HOME": str(folder), "NUMBA_CACHE_DIR": "", "NUMBA_CACHE_LOCATOR_CLASSES": ""}
    command = [*humbled, sys.executable, *(arguments or [folder / "program.py"])]
    done = subprocess.run(command, env=env | variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip(), done.stderr


def make_read_only(folder):
    subprocess.run(["chmod", "-R", "a-w", folder], check=True)


@pytest.mark.parametrize("given", [True, False], ids=["NUMBA_CACHE_DIR", "beside the source"])
def test_a_cache_that_can_only_be_read_is_used(folder, given):
    where = {"NUMBA_CACHE_DIR": str(folder / "cache")} if given else {}
    assert run(folder, **where) == ("compiled", "")
    make_read_only(folder)
    assert run(folder, **where) == ("loaded", "")


def test_with_nowhere_to_write_it_compiles_and_says_so(folder):
    make_read_only(folder)
    outcome, log = run(folder, NUMBA_CACHE_DIR=str(folder / "cache"))
    assert outcome == "compiled" and "Set NUMBA_CACHE_DIR" in log


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_file_that_a_power_cut_left_empty_is_replaced(folder, suffix):
    run(folder)
    (file,) = folder.glob(f"__pycache__/*.{suffix}")
    file.write_bytes(b"")
    outcome, log = run(folder)
    assert outcome == "compiled" and "cannot be read" in log
    assert run(folder) == ("loaded", "")
