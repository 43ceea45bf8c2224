"""The README, the tutorial and the simulator guide, run as written but for the service's port."""

import re
import subprocess
import sys
import sysconfig
import venv
from contextlib import ExitStack
from pathlib import Path

import pytest

from prognoser_fleet.multicopter import last_safe_turn_s, simulate_days
from tests.live import Server, environment, free_port

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]


def blocks(page):
    return re.findall(r"```(sh|python)\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, f"{command}\n{done.stdout}\n{done.stderr}"
    return done.stdout


def from_the_clone(_):
    return Path(sysconfig.get_path("scripts"))


def from_a_wheel(folder):
    """An environment that has the project only as a wheel, and borrows the libraries of this one."""
    run(sys.executable, "-m", "build", "--wheel", "--outdir", folder, ROOT)
    venv.create(folder / "venv")
    python = folder / "venv" / "bin" / "python"
    run(sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", *folder.glob("*.whl"))
    (site,) = folder.glob("venv/lib/*/site-packages")
    (site / "libraries.pth").write_text("\n".join(path for path in sys.path if path.endswith("site-packages")))
    assert run(python, "-c", "import prognoser; print(prognoser.__file__)", cwd=folder).startswith(str(site))
    return python.parent


def test_the_readme_gets_to_bounds_with_no_log(tmp_path):
    (commands,) = (code for _, code in blocks("../README.md") if code.startswith("curl"))
    with Server(tmp_path / "prognoser.db") as server:
        printed = run("sh", "-ec", commands.replace(":8000", f":{server.port}"), env=environment({"NO_PROXY": "*"}))
    lower_s, upper_s = (float(re.search(rf'"rul_{name}_s":([\d.]+)', printed)[1]) for name in ("lower", "upper"))
    # The label's 74 Wh would last this long at 255 W.
    assert 200 < lower_s < 1040 < 1.3 * upper_s
    assert '"trusted":true' in printed and '"provisional":true' in printed


@pytest.mark.parametrize("install", [from_the_clone, from_a_wheel])
def test_it_runs_as_written(install, tmp_path):
    scripts, port, printed = install(tmp_path), free_port(), ""
    (work := tmp_path / "tutorial").mkdir()
    env = environment() | {"PATH": f"{scripts}:{environment()['PATH']}"}
    with ExitStack() as stack:
        for language, code in blocks("tutorial.md") + blocks("simulator.md"):
            if code == "prognoser serve\n":
                stack.enter_context(Server(work / "prognoser.db", port=port, program=[scripts / "prognoser"]))
                continue
            program = ["sh", "-ec"] if language == "sh" else [scripts / "python", "-c"]
            printed += run(*program, code.replace(":8000", f":{port}"), cwd=work, env=env)
    print(printed)

    assert {path.name for path in work.glob("*.png")} == {"fit.png", "rul.png", "bounds.png"}
    assert re.findall(r"Flights learned: (\d+)", printed) == ["12", "13"]
    assert "Alert:" in printed
    early, usable = re.search(r"Track record of 36 runs.* early (\S+),.* usable (\S+)", printed).groups()
    assert float(early) < 0.1
    assert float(usable) > 0.7
    page = (ROOT / "docs" / "tutorial.md").read_text()
    coverage = float(re.search(r"mean of 2 +\S+ +(\S+)", printed)[1])
    assert f"| 0.9 | {coverage:.1f} |" in page
    countdown_s = [int(each) for each in re.findall(r"Turn back in (\d+) s", printed)]
    assert countdown_s[0] > 100 and countdown_s[-1] == 0
    last_safe_s = last_safe_turn_s(simulate_days()[-1])
    assert f"safe moment was at {last_safe_s} s" in page
    assert last_safe_s / 2 < int(re.search(r"Alert turn_back at (\d+) s", printed)[1]) < last_safe_s
    assert 200 < int(re.search(r"Turning back at (\d+) s", printed)[1]) < 600
