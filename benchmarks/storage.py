"""The bytes that a sample makes the store write, and that it then takes.

    python -m benchmarks.storage [--database sqlite] [--batteries 200] [--seconds 1000] [--every-s 100]

A gateway sends a sample for each battery every second, with four noisy readings of four or five digits and a time
that jitters by milliseconds. Predictions are published and the journal is swept as a worker would, but with no waiting.
It counts bytes, so the machine's speed has no say. On SQLite it needs Linux.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np

from prognoser.prognosis import Samples, warm_up
from prognoser.store.telemetry import ingest, sweeping
from prognoser.store.telemetry.changes import Upload
from tests.databases import KINDS, new_database, run_sql
from tests.store.driver import NO_LIMIT, Store


def readings(seconds: int, seed: int) -> Samples:
    """Of four `rover-cell`s in series, which draw half their charge in an hour."""
    rng, elapsed_s = np.random.default_rng(seed), np.arange(seconds)
    current_a = (1 + 0.1 * rng.standard_normal(seconds)).round(3)
    voltage_v = (4 * (4.16 - 1e-4 * elapsed_s - 0.12 * current_a) + 0.01 * rng.standard_normal(seconds)).round(3)
    return Samples.from_columns(
        (1.7e9 + elapsed_s + rng.uniform(0, 0.02, seconds)).round(3),
        voltage_v=voltage_v,
        current_a=current_a,
        power_w=(voltage_v * current_a).round(3),
        temperature_c=(25 + 0.1 * rng.standard_normal(seconds)).round(2),
    )


def written_bytes(store: Store) -> dict[str, int]:
    """So far, once the database has copied to its tables all that waits in its write-ahead log."""
    if store.db.is_sqlite:
        run_sql(store.location, "PRAGMA wal_checkpoint(TRUNCATE)")
        return {"written": int(Path("/proc/self/io").read_text().partition("wchar:")[2].split()[0])}
    run_sql(store.location, "CHECKPOINT")
    time.sleep(1)  # The checkpointer reports its writes after it has answered.
    pages = "SELECT sum(writes + coalesce(extends, 0)) FROM pg_stat_io WHERE object = 'relation'"
    ((log, tables),) = run_sql(store.location, f"SELECT pg_current_wal_lsn() - '0/0', 8192 * ({pages})")
    return {"written": int(log + tables), "of that, WAL": int(log)}


def stored_bytes(store: Store) -> dict[str, int]:
    """By table, in whole pages and with its indexes."""
    if store.db.is_sqlite:
        query = "SELECT tbl_name, sum(pgsize) FROM dbstat JOIN sqlite_master USING (name) GROUP BY tbl_name"
    else:
        query = "SELECT relname, pg_total_relation_size(relid) FROM pg_stat_user_tables"
    return dict(run_sql(store.location, query))


def measure(location: str, batteries: int, seconds: int, every_s: float) -> dict[str, float]:
    """Bytes a sample: `written`, and what each table has grown by."""
    streams = {f"battery-{number:04}": readings(seconds + 1, number) for number in range(batteries)}
    with Store(location) as store:
        for name in streams:
            store.put(name, series=4, prediction={"every_s": every_s})

        def send(second: int) -> None:
            upload = Upload({name: stream[second : second + 1] for name, stream in streams.items()})
            (outcome,) = ingest.ingest_shared(store.db, [upload], NO_LIMIT)
            if isinstance(outcome, Exception):
                raise outcome
            if outcome is None:
                ingest.ingest_alone(store.db, upload, NO_LIMIT)

        send(0)
        stored_before, written_before = stored_bytes(store), written_bytes(store)
        for second in range(1, seconds + 1):
            send(second)
            store.work()
            list(sweeping.sweep(store.db, time.time() - sweeping.LONGEST_WAIT_S))
        store.sweep()
        sizes = {name: size - written_before[name] for name, size in written_bytes(store).items()}
        sizes |= {table: size - stored_before[table] for table, size in stored_bytes(store).items()}
    return {name: size / (batteries * seconds) for name, size in sizes.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--database", choices=KINDS, default="sqlite")
    parser.add_argument("--batteries", type=int, default=200)
    parser.add_argument("--seconds", type=int, default=1000)
    parser.add_argument("--every-s", type=float, default=100.0, help="The time between a battery's predictions.")
    options = parser.parse_args()
    warm_up()
    with tempfile.TemporaryDirectory() as folder:
        location = new_database(options.database, Path(folder))
        sizes = measure(location, options.batteries, options.seconds, options.every_s)
    for name, size in sizes.items():
        if size >= 0.05:
            print(f"{name:12} {size:8.1f} bytes a sample")


if __name__ == "__main__":
    main()
