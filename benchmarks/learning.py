"""The time and the memory of learning, on whichever release of prognoser is on the path.

For each line of input it prints a line of JSON, so that two releases can take turns:

    flights N     learning from a flight after N others: the mean over the next ten, and the size of the knowledge
    runs N        learning a season of N simulated runs, from nothing
    packs N       learning from a run in a group that has seen one run of each of N packs
    samples N     learning from one run of N samples

The last three also give the most memory that the work held at once. Each line's group is taught when first asked for.
"""

import json
import sys
import time
import tracemalloc
from collections.abc import Callable
from functools import cache, partial

import numpy as np

from benchmarks import real_work
from prognoser.learning.knowledge import Knowledge
from prognoser.learning.learn import learn
from prognoser.learning.run import Run
from prognoser.prognosis import BatteryConfig, Samples, warm_up
from tests import circuit

Figures = dict[str, float]

_PACKS, _TIMED_FLIGHTS = 40, 10
_CUTOFF_V, _RUN_S, _SAMPLES_A_RUN = 3.2, 3600, 400
_DATASHEET = BatteryConfig.model_validate({"model": {"chemistry": "li-ion", "capacity_ah": 2.2}, "cutoff_v": _CUTOFF_V})


@cache
def season() -> tuple[BatteryConfig, list[Samples]]:
    work = real_work.flights(every=1)
    return BatteryConfig.model_validate(work.config), [Samples.from_columns(**log) for log in work.logs]


def flight(number: int) -> Run:
    config, logs = season()
    return Run(f"pack-{number % _PACKS}", config, logs[number % len(logs)])


@cache
def discharge(seed: int, count: int) -> Samples:
    """A rover cell under a rippling load, to just past its cut-off."""
    time_s = np.linspace(0, _RUN_S, count)
    columns = circuit.discharge(time_s, 2.1 * (time_s > 30) * (1 + 0.1 * np.sin(time_s / 10)), seed=seed)
    return Samples.from_columns(**columns)


def simulated(number: int, packs: int = _PACKS, count: int = _SAMPLES_A_RUN) -> Run:
    return Run(f"pack-{number % packs}", _DATASHEET, discharge(number % _PACKS, count))


def taught(run_of: Callable[[int], Run], runs: int) -> Knowledge:
    knowledge = Knowledge.of(run_of(0).config)
    for number in range(runs):
        knowledge = learn(knowledge, run_of(number))
    if knowledge.runs < 0.9 * runs:
        raise SystemExit(f"Only {knowledge.runs} of {runs} runs were learned from, so their time means nothing")
    return knowledge


def time_s(work: Callable[[], object]) -> float:
    """Of the processor, so that other programs disturb it less."""
    started = time.process_time()
    work()
    return time.process_time() - started


def peak_bytes(work: Callable[[], object]) -> int:
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@cache
def measurer(kind: str, count: int) -> Callable[[], Figures]:
    """A run remembers its own replay, so each turn makes its runs anew."""
    if kind == "flights":
        known, numbers = taught(flight, count), range(count, count + _TIMED_FLIGHTS)
        return lambda: {
            "mean_s": time_s(lambda: [learn(known, flight(number)) for number in numbers]) / len(numbers),
            "stored_bytes": len(known.to_bytes()),
        }
    if kind == "runs":
        work: Callable[[], object] = partial(taught, simulated, count)
    elif kind == "packs":
        work = partial(learn_anew, taught(partial(simulated, packs=count), count), _SAMPLES_A_RUN)
    elif kind == "samples":
        work = partial(learn_anew, taught(simulated, _TIMED_FLIGHTS), count)
    else:
        raise SystemExit(__doc__)
    # The first time simulates the samples, which is no part of the work.
    work()
    peak = peak_bytes(work)
    return lambda: {"mean_s": time_s(work), "peak_bytes": peak}


def learn_anew(knowledge: Knowledge, count: int) -> None:
    if refusal := learn(knowledge, simulated(0, count=count)).refusal:
        raise SystemExit(refusal)


def main() -> None:
    warm_up()
    for line in sys.stdin:
        kind, count = line.split()
        print(json.dumps(measurer(kind, int(count))()), flush=True)


if __name__ == "__main__":
    main()
