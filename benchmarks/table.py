"""The rows of the tables that `make bench` prints, and how the last release is measured for them."""

import os
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar
from unittest import mock

T = TypeVar("T")

RELEASE = "e646699"
WARM_UP = "from prognoser.prognosis import warm_up; warm_up()"
# The work, our figure, the other side's, and their ratio.
Row = tuple[str, str, str, str]


def duration(seconds: float) -> str:
    unit, scale = next(pair for pair in (("s", 1), ("ms", 1e-3), ("µs", 0)) if seconds >= pair[1])
    return f"{seconds / (scale or 1e-6):.3g} {unit}"


def faster(work: str, ours_s: float, other: str, theirs_s: float) -> Row:
    ratio = theirs_s / ours_s
    return work, duration(ours_s), f"{other}: {duration(theirs_s)}", f"{ratio:,.{1 if ratio < 100 else 0}f} ×"


def tenfold(work: str, count: int, small: tuple[float, float], large: tuple[float, float]) -> Row:
    """The seconds and the megabytes for `count` of something, and for ten times as many."""
    ours, beside = (f"{duration(time_s)}; {size_mb:,.3g} MB" for time_s, size_mb in (large, small))
    ratios = f"{large[0] / small[0]:.1f}; {large[1] / small[1]:.1f} times as much"
    return work.format(f"{10 * count:,}"), ours, f"{count:,}: {beside}", ratios


def on_both(released_source: Path, measure: Callable[[], T]) -> tuple[T, T]:
    """What `measure` finds of the processes that it starts, on today's code and on the release."""
    ours = measure()
    with mock.patch.dict(os.environ, PYTHONPATH=str(released_source.resolve())):
        python("-c", WARM_UP)
        return ours, measure()


def python(*arguments: str, **environment: str) -> str:
    return subprocess.check_output([sys.executable, *arguments], env=os.environ | environment, text=True)
