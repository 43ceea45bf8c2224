"""The time to learn from one flight as a group's history grows: python -m benchmarks.learning [FLIGHTS]"""

import itertools
import sys
from collections.abc import Iterator
from statistics import median

from benchmarks import in_process, real_work
from prognoser.learning.knowledge import Knowledge
from prognoser.learning.learn import learn
from prognoser.learning.run import Run
from prognoser.prognosis import BatteryConfig, Samples

_PACKS, _TURNS = 40, 15


def costs(histories: list[int]) -> Iterator[tuple[int, float, int]]:
    """After each of these numbers of flights: the time to learn from the same flight, and the knowledge's size."""
    work = real_work.flights(every=1)
    config = BatteryConfig.model_validate(work.config)
    probe, *others = (Samples.from_columns(**log) for log in work.logs)
    knowledge, kept = Knowledge.of(config), {}
    for flown, samples in enumerate(itertools.islice(itertools.cycle(others), max(histories)), 1):
        knowledge = learn(knowledge, Run(f"pack-{flown % _PACKS}", config, samples))
        if flown in histories:
            kept[flown] = knowledge

    def time_s(known: Knowledge) -> float:
        return in_process.timed(lambda: learn(known, Run("pack-1", config, probe)), 1)[0]

    # The histories take turns, so that a machine whose speed drifts slows them all alike.
    turns = [{flown: time_s(known) for flown, known in kept.items()} for _ in range(_TURNS)]
    for flown, known in kept.items():
        yield flown, median(turn[flown] for turn in turns), len(known.to_bytes())


if __name__ == "__main__":
    most = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    for flown, time_s, size in costs(sorted({most, *(n for n in (10, 100, 300, 1000, 3000) if n < most)})):
        print(f"After {flown:,} flights: {1000 * time_s:.0f} ms, {size / 1000:.0f} kB", flush=True)
