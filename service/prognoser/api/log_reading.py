"""An uploaded log as telemetry. The reader does the slow part in a process of its own."""

from typing import NamedTuple

from prognoser.logs import LoadColumn, LogError, LogOptions, read_log_bytes
from prognoser.logs.splitting import split_log
from prognoser.store.configs import digest_of
from prognoser.store.runs import pack_samples

MOST_DISCHARGES = 1000


class Reading(NamedTuple):
    """How to read a file, and for what pack."""

    name: str
    options: LogOptions
    send: LoadColumn | None
    series: int
    parallel: int


class Discharges(NamedTuple):
    packed: list[tuple[int, bytes]]
    """For each: how many samples it has, and `pack_samples` of them."""
    digest: str
    notes: list[str]


def read_discharges(content: bytes, reading: Reading) -> Discharges:
    """Raises `LogError` for a file that cannot be read without guessing."""
    log = read_log_bytes(content, reading.name, reading.options)
    found, remark = split_log(log, reading.options)
    notes = [*log.notes, remark] if remark else list(log.notes)
    if len(found) > MOST_DISCHARGES:
        raise LogError(f"{log.name}: it has over {MOST_DISCHARGES:,} discharges; send it in parts")
    fitted = [discharge.for_pack(reading.series, reading.parallel) for discharge in found]
    if log.cell_voltages_v is not None and fitted[0].cell_voltages_v is None:
        notes.append(
            f"the pack's voltage is used, since the config does not model {log.cell_voltages_v.shape[1]} cells"
        )
    columns = [reading.send or discharge.steadier_load() for discharge in fitted]
    notes.append(f"the load is taken as {' or '.join(sorted({column[:-2] for column in columns}))}")
    samples = [discharge.samples(column) for discharge, column in zip(fitted, columns, strict=True)]
    digest = digest_of(b"".join(each.rows.tobytes() for each in samples))
    return Discharges([(len(each), pack_samples(each)) for each in samples], digest, notes)
