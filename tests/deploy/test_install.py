"""The Makefile's installer, with the real pip and a folder of made-up packages."""

import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from tests.live import free_port

pytestmark = pytest.mark.slow

INSTALLER = Path(__file__).parents[2] / "deploy" / "install.py"
FITS, FOREIGN = "py3-none-any", "cp27-cp27m-win32"


def make_wheel(folder, name, version, tag, needs=""):
    with zipfile.ZipFile(folder / f"{name}-{version}-{tag}.whl", "w") as wheel:
        info = f"{name}-{version}.dist-info"
        wheel.writestr(f"{info}/METADATA", f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n{needs}")
        wheel.writestr(f"{info}/WHEEL", f"Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: {tag}\n")
        wheel.writestr(f"{info}/RECORD", "")


def install(folder, wheels, index=("--no-index",), **env):
    """Of an app that needs `engine`, pinned at 2. Returns the exit code, the lines printed and the engine installed."""
    make_wheel(folder, "app", 1, FITS, "Requires-Dist: engine>=1\n")
    for version, tag in wheels.items():
        make_wheel(folder, "engine", version, tag)
    (folder / "engine-2.tar.gz").write_text("The source, which must not be built.")
    (folder / "pins").write_text("engine==2\n")
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--constraint", "pins", "--disable-pip-version-check"]
    command = [sys.executable, INSTALLER, "log", *pip, *index, "--find-links", ".", "--target", "site", "app"]
    done = subprocess.run(
        command, cwd=folder, env={"PIP_CONFIG_FILE": os.devnull} | env, capture_output=True, text=True
    )
    installed = [path.stem for path in folder.glob("site/engine-*")]
    return done.returncode, (done.stdout + done.stderr).splitlines(), installed


def test_the_pins_hold_where_they_have_wheels(tmp_path):
    assert install(tmp_path, {2: FITS, 3: FITS}) == (0, [], ["engine-2"])


def test_where_they_have_none_another_version_is_taken_except_in_ci(tmp_path):
    assert install(tmp_path, {1: FITS, 2: FOREIGN}, CI="true")[::2] == (1, [])
    code, (line,), installed = install(tmp_path, {1: FITS, 2: FOREIGN})
    assert (code, installed) == (0, ["engine-1"]) and line.startswith("The pinned engine has no wheel for Python 3")


def test_where_no_version_has_a_wheel_a_line_says_so(tmp_path):
    code, (_, line), installed = install(tmp_path, {1: FOREIGN, 2: FOREIGN})
    assert (code, installed) == (1, []) and line.startswith("No usable engine has a wheel for Python 3")


def test_an_index_that_is_down_is_not_taken_for_a_missing_wheel(tmp_path):
    code, (line,), _ = install(tmp_path, {}, index=("--retries", "1", "--index-url", f"http://127.0.0.1:{free_port()}"))
    assert code == 1 and "cannot reach its package index" in line
