"""The service's rows of the table that `make bench` prints."""

import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks import service_load
from benchmarks.service_load import Figures
from benchmarks.table import RELEASE, WARM_UP, Row, on_both, python, tenfold

_DELAYS = "99% within {p99_delay_s:.2f} s; {memory_mb:.0f} MB; the host took {stolen_cores:.1f} cores"


def rows(released_source: Path) -> Iterator[Row]:
    both = partial(on_both, released_source)
    found = both(service_load.batches)
    yield _beside(
        "Samples in batches of 10,000, filtered and stored", found, "{stored_per_s:,.0f}/s", more="stored_per_s"
    )
    yield _beside(
        "The same, with their predictions published", found, "{predicted_per_s:,.0f}/s", more="predicted_per_s"
    )
    yield _processor_time(found)
    yield from _gateways(both(service_load.fleet_by_gateways))
    yield _beside("3,000 batteries at 1 Hz, each on its own connection", both(service_load.fleet), _DELAYS)
    found = both(service_load.stateless_prediction)
    yield _beside("The preset's bounds over HTTP", found, "{median_ms:.2f} ms", less="median_ms")
    yield _beside("Start to ready", both(service_load.start_to_ready), "{ready_s:.1f} s; {memory_mb:.0f} MB")
    yield _beside("The first compile", both(_first_compile), "{compile_s:.0f} s")
    yield "The 24-cell rover's mission", f"{service_load.rover_mission()['times_real_time']:,.0f} × real time", "", ""
    yield from _growth(service_load.flatness())
    one, two = service_load.postgresql_workers().values()
    yield "Predictions by two workers on PostgreSQL", f"{two:,.0f}/s", f"by one: {one:,.0f}/s", f"{two / one:.1f} ×"


def _first_compile() -> Figures:
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        python("-c", WARM_UP, NUMBA_CACHE_DIR=folder)
        return {"compile_s": time.perf_counter() - started}


def _beside(work: str, found: tuple[Figures, Figures], form: str, *, more: str = "", less: str = "") -> Row:
    """The ratio is that of the figure of which `more` is better, or `less`. It is over 1 where today's is better."""
    ours, theirs = found
    over, under = (ours[more], theirs[more]) if more else (theirs.get(less), ours.get(less))
    ratio = f"{over / under:.1f} ×" if over and under else ""
    return work, form.format_map(ours), f"{RELEASE}: {form.format_map(theirs)}", ratio


def _processor_time(found: tuple[Figures, Figures]) -> Row:
    name = "processor_us_a_sample"
    return _beside("The processor time of each of those samples", found, f"{{{name}:.1f}} µs", less=name)


def _gateways(found: tuple[Figures, Figures]) -> Iterator[Row]:
    yield _beside("Samples through gateways, at most", found, "{saturated_per_s:,.0f}/s", more="saturated_per_s")
    yield _beside("Batteries held at 1 Hz through gateways", found, "{batteries:,.0f}; " + _DELAYS, more="batteries")
    yield _beside("All memory, for each of those batteries", found, "{kb_a_battery:.0f} kB", less="kb_a_battery")


def _growth(found: Figures) -> Iterator[Row]:
    for name, (_, small) in service_load.GROWING.items():
        costs = ((found[f"{name}_{size}_s"], found[f"{name}_{size}_mb"]) for size in (small, 10 * small))
        yield tenfold(f"The service with {{}} {name}", small, *costs)
