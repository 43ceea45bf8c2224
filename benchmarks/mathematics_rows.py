"""The rows of `make bench` for predicting and learning. The two releases take turns, so drift slows both alike."""

import json
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import median

from benchmarks import ways
from benchmarks.table import RELEASE, Row, duration, faster, on_both, tenfold
from tests.measured import DATA

Figures = dict[str, float]
# Sends a line to a process of each release, or only to today's, and returns their answers.
Ask = Callable[..., list[Figures]]

_LOGS = "measured" if DATA.is_dir() else "simulated"
_BESIDE_SAMPLING = {
    "fallbacks": "Fallbacks",
    "usual_excess": "Its median less that of 10,000 samples, as a rule",
    "lower_near": "The lower bound is within 3% of their median from theirs",
    "all_near": "All three bounds are",
    "all_near_before_last_minute": "The same, with over a minute left",
    "sampling_near_itself": "Another 10,000 samples are",
}


@contextmanager
def _taking_turns(module: str, released_source: Path) -> Iterator[Ask]:
    def start() -> subprocess.Popen[str]:
        command = [sys.executable, "-m", module]
        return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, bufsize=1)

    def ask(line: str, *, both: bool = True) -> list[Figures]:
        asked = (ours, theirs) if both else (ours,)
        return [json.loads(each.stdin.write(f"{line}\n") and each.stdout.readline()) for each in asked]

    ours, theirs = on_both(released_source, start)
    with ours, theirs:
        yield ask


def _times(ask: Ask, title: str, line: str, turns: int = 9) -> Row:
    ask(line)
    found = zip(*(ask(line) for _ in range(turns)), strict=True)
    ours_s, theirs_s = (median(turn["mean_s"] for turn in each) for each in found)
    return faster(title, ours_s, RELEASE, theirs_s)


def _shares(ask: Ask, work: str, titles: dict[str, str]) -> Iterator[Row]:
    ours, theirs = ask(f"judge {work}")
    return ((title, f"{ours[name]:.1%}", f"{RELEASE}: {theirs[name]:.1%}", "") for name, title in titles.items())


def predicting(released_source: Path) -> Iterator[Row]:
    with _taking_turns("benchmarks.predictions", released_source) as ask:
        for work, name in (("flights", "flights in a group that has learned"), ("drives", "drive cycles")):
            yield _times(ask, f"The mean prediction on {_LOGS} {name}", f"time {work}")
            yield from _shares(ask, work, _BESIDE_SAMPLING)
        yield _times(ask, "A known profile of one-second steps", "time profiles", turns=3)
        near = {"near": "Bounds within 1% of 2,000 samples'", "usual_miss": "Their usual distance"}
        yield from _shares(ask, "profiles", near)
        yield _times(ask, "50 waypoints, with `verify`", "time route")
        yield _times(ask, "The preset's bounds", "time preset")
    times_s = ways.mean_times_s()
    plain_s = times_s.pop("plain")
    for work, time_s in times_s.items():
        ratio = f"{time_s / plain_s:.1f} times as long"
        yield f"A prediction with {work}", duration(time_s), f"with none: {duration(plain_s)}", ratio
    yield tenfold("A route of {} points and a way home", 100, ways.cost_of_route(100), ways.cost_of_route(1000))


def learning(released_source: Path) -> Iterator[Row]:
    with _taking_turns("benchmarks.learning", released_source) as ask:
        for flown in (40, 300):
            yield _times(ask, f"Learning from a {_LOGS} flight, after {flown}", f"flights {flown}", turns=5)
        for kind, count, work in (
            ("runs", 30, "Learning a season of {} runs"),
            ("packs", 30, "Learning from a run, among {} packs"),
            ("samples", 10_000, "Learning from a run of {} samples"),
        ):
            small, large = (ask(f"{kind} {size}", both=False)[0] for size in (count, 10 * count))
            yield tenfold(work, count, *((each["mean_s"], each["peak_bytes"] / 1e6) for each in (small, large)))
