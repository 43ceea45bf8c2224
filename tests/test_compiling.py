"""The cache of compiled loops must miss after any edit that would change the machine code, and only then."""

import ast
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from numba import njit

import prognoser
from prognoser.compiled.stack import scratch
from prognoser.prognosis.warming import COMPILING
from tests.discharges import CONFIG, discharge, predicted_offline
from tests.live import PROGNOSER, environment
from tests.seasons import as_csv, flight

LOOP = """
from prognoser.compiled.compiling import compiled
from prognoser.sample_kernels import scaled

def loop(x):
    return scaled(x)

loop_compiled = compiled(loop)
"""
KERNELS = """
from prognoser import sample_constants
from prognoser.compiled.compiling import kernel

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


@pytest.mark.slow
def test_what_was_compiled_from_the_source_is_found_by_a_process_that_reads_its_bytecode(tmp_path):
    package = tmp_path / "prognoser"
    shutil.copytree(Path(prognoser.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    program = (
        "import numpy; from prognoser.battery.byte_planes import to_planes as f; "
        "f(numpy.ones((1, 1))); print(sum(f.stats.cache_hits.values()))"
    )
    hits = [subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, env={}, text=True) for _ in range(2)]
    assert hits == ["0\n", "1\n"]


def test_scratch_arrays_are_apart_and_one_that_is_too_large_is_refused():
    @njit
    def total(size):
        ones, twos = scratch((size, size)), scratch((size,))
        ones[:], twos[:] = 1.0, 2.0
        return ones.sum() + twos.sum()

    assert total(3) == 15
    with pytest.raises(ValueError, match="too large"):
        total(12)


RAISING = """
import numpy as np
from prognoser.compiled.compiling import compiled, compiled_sparing_gil, kernel

@kernel
def inverse(divisor):
    if divisor == 0:
        raise ValueError("no inverse")
    return 1 / divisor

def loop(divisor, size):
    return np.ones(size)[0] * inverse(divisor)

sparing, released = compiled_sparing_gil(loop), compiled(loop)
for call in (lambda *given: sparing(True, *given), lambda *given: sparing(False, *given), released):
    for arguments in ((0, 1), (1, 2**50), (4, 1)):
        try:
            print(call(*arguments))
        except Exception:
            print("raised")
"""


@pytest.mark.slow
def test_an_exception_without_the_gil_is_raised_and_crashes_nothing(tmp_path):
    (tmp_path / "raising.py").write_text(RAISING)
    settings = environment({"NUMBA_CACHE_DIR": str(tmp_path / "cache")})
    printed = subprocess.check_output([sys.executable, tmp_path / "raising.py"], env=settings, text=True)
    assert printed.split() == ["raised", "raised", "0.25"] * 3


@pytest.mark.slow
def test_the_first_command_says_that_it_compiles_and_leaves_nothing_to_compile(tmp_path):
    log = tmp_path / "flight.csv"
    log.write_text(as_csv(flight(0)))
    command = [*PROGNOSER, "predict", log, "--model", "rover-cell"]
    settings = environment({"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "NUMBA_DEBUG_CACHE": "1"})
    first, second = (
        subprocess.run(command, env=settings, capture_output=True, text=True, check=True) for _ in range(2)
    )
    assert COMPILING in first.stderr and "data saved" in first.stdout
    assert COMPILING not in second.stderr and "data saved" not in second.stdout


@pytest.mark.slow
def test_warming_up_reaches_every_compiled_function():
    """One that it missed would be compiled in the middle of a request, and at every start of a read-only image."""
    program = (
        "import gc, numba, prognoser.api.server; from prognoser.prognosis import warm_up; warm_up();"
        "found = [each for each in gc.get_objects() if type(each) is numba.core.registry.CPUDispatcher];"
        "print({each.py_func.__qualname__: len(each.overloads) for each in found if each.py_func.__name__ == 'entry'})"
    )
    signatures = ast.literal_eval(subprocess.check_output([sys.executable, "-c", program], text=True))
    assert len(signatures) > 10 and set(signatures.values()) == {1}, signatures


@pytest.mark.slow
def test_with_compiling_off_everything_runs_as_python_to_the_same_bounds():
    program = "from tests.discharges import *; print(predicted_offline(CONFIG, discharge(11))[0]['rul_lower_s'])"
    settings, root = environment({"NUMBA_DISABLE_JIT": "1"}), Path(__file__).parents[1]
    printed = subprocess.check_output([sys.executable, "-c", program], env=settings, cwd=root, text=True)
    assert float(printed) == pytest.approx(predicted_offline(CONFIG, discharge(11))[0]["rul_lower_s"], rel=1e-6)
