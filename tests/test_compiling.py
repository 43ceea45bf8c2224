"""The cache of compiled loops must miss after any edit that would change the machine code, and only then."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import prognoser

LOOP = """
from prognoser.compiling import compiled
from prognoser.sample_kernels import scaled

def loop(x):
    return scaled(x)

loop_compiled = compiled(loop)
"""
KERNELS = """
from prognoser import sample_constants
from prognoser.compiling import kernel

@kernel
def scaled(x):
    return sample_constants.FACTOR * x
"""
PROGRAM = "from prognoser.sample_loop import loop_compiled as f; print(f(2.0), sum(f.stats.cache_hits.values()))"


@pytest.mark.slow
def test_an_edit_to_a_constant_two_imports_away_is_noticed(tmp_path):
    package = tmp_path / "prognoser"
    shutil.copytree(Path(prognoser.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    (package / "sample_loop.py").write_text(LOOP)
    (package / "sample_kernels.py").write_text(KERNELS)

    def result_and_cache_hits(name, text):
        (package / name).write_text(text)
        environment = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-B", "-c", PROGRAM]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()

    assert result_and_cache_hits("sample_constants.py", "FACTOR = 3.0") == ["6.0", "0"]
    assert result_and_cache_hits("sample_unrelated.py", "FACTOR = 4.0") == ["6.0", "1"]
    assert result_and_cache_hits("sample_constants.py", "FACTOR = 5.0") == ["10.0", "0"]
