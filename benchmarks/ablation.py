"""What each mechanism earns: python -m benchmarks.ablation [MECHANISM ...]

Each is switched off in turn (see prognoser/switches.py). The measured seasons are then replayed by `evaluate`, and
the staged faults by mishaps.py, which lies beside the measured logs. A row gives the change from all being on.
"""

import argparse
import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from statistics import fmean, stdev

import prognoser.learning.learn  # noqa: F401 (importing the mathematics declares its switches)
from prognoser.switches import MECHANISMS, VARIABLE
from tests.measured import DATA

SEASONS = ("flights", "cells")
# These act only where runs stop short of the cut-off, so they are also tried on a fleet that obeys.
FOR_OBEYING = ("calibration", "short_runs", "unseen_stretch")
# The mishaps have no group, and so no calibration.
FOR_GROUPS = (*FOR_OBEYING, "adaptive_sides", "dips", "long_tails", "shortfall_alarm")
# Neither the seasons nor the mishaps have a pack of modelled cells, or a plan beside a measured load.
FOR_TESTS_ONLY = ("cell_taps", "shared_voltage_error", "plan_ratio")


def printed(command, without, check=True):
    environment = os.environ | {VARIABLE: without, "OPENBLAS_NUM_THREADS": "1"}
    return subprocess.run(
        [sys.executable, *command], env=environment, capture_output=True, text=True, check=check
    ).stdout


def replayed(name, without, obeys=False):
    season = json.loads((DATA / "seasons.json").read_text())[name]
    flags = {
        "--runs": DATA / season["folder"] / "runs.csv",
        "--model": json.dumps(season["datasheet"]),
        "--cutoff-v": season["cutoff_v"],
        "--send": season["send"].partition("_")[0],
        "--warm-up": season["warm_up"],
        "--every-s": min(season["every_s"], season["home_s"] / 6) if obeys else season["every_s"],
    } | ({"--obey": season["home_s"]} if obeys else {})
    command = [
        "-m",
        "prognoser",
        "evaluate",
        "--learn",
        "--json",
        *(str(part) for flag in flags.items() for part in flag),
    ]
    return json.loads(printed(command, without))


def measure(without):
    found = {name: replayed(name, without) for name in SEASONS}
    if not without or without in FOR_OBEYING:
        found["obeyed"] = replayed("flights", without, obeys=True)["obeyed"]["bounds"]
    if without in FOR_GROUPS:
        return found
    lines = printed([DATA.parent / "mishaps.py"], without, check=False).splitlines()
    if not (lines and lines[-1].endswith("failed")):
        raise SystemExit(f"mishaps.py did not finish without {without or 'anything'}")
    failed = [line.partition(":")[0] for line in lines[:-1] if not line.endswith(": ok")]
    return found | {"mishaps": ", ".join(failed) or "None"}


def change(report, base):
    """Of the interval score, with the standard error of the runs' paired differences."""
    before = {each["name"]: each["interval_score"] for each in base["discharges"]}
    changes = [each["interval_score"] - before[each["name"]] for each in report["discharges"] if each["name"] in before]
    return f"{fmean(changes):+.3f} ± {stdev(changes) / len(changes) ** 0.5:.3f}"


def row(title, found, base):
    cells = [title]
    for name in SEASONS:
        mean = found[name]["mean"]
        score = f"{mean['interval_score']:.3f}" if found is base else change(found[name], base[name])
        cells += [score, f"{mean['early']:.3f}"]
    obeyed = found.get("obeyed")
    cells += [f"{obeyed['used']:.2f}, {obeyed['stranded']:.3f}" if obeyed else "", found.get("mishaps", "")]
    return f"| {' | '.join(cells)} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("mechanisms", nargs="*", metavar="MECHANISM", help=", ".join(MECHANISMS))
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="how many to measure at once")
    arguments = parser.parse_args()
    names = arguments.mechanisms or [name for name in MECHANISMS if name not in FOR_TESTS_ONLY]
    if unknown := set(names) - set(MECHANISMS):
        parser.error(f"there is no mechanism {min(unknown)}")
    print("| Switched off | Flights | Early | Cells | Early | Obeyed flights: used, stranded | Mishaps that fail |")
    print("|---" * 7 + "|")
    with ThreadPoolExecutor(arguments.jobs) as pool:
        results = pool.map(measure, ["", *names])
        print(row("Nothing", base := next(results), base), flush=True)
        for name, found in zip(names, results, strict=True):
            print(row(f"`{name}`: {MECHANISMS[name]}", found, base), flush=True)


if __name__ == "__main__":
    main()
