"""An uploaded log as telemetry, or a route file as a load. This runs in the child process of `reader.py`."""

from typing import Any, NamedTuple

import numpy as np

from prognoser.api.logs.schemas import Discharge, LogPreview
from prognoser.learning.log import Log
from prognoser.learning.series import step_charges_c
from prognoser.logs import LoadColumn, LogError, LogOptions, read_log_bytes
from prognoser.logs.routes import read_route
from prognoser.logs.splitting import split_log
from prognoser.models.cell import COULOMBS_PER_AH
from prognoser.store.groups.uploads import PackedDischarge
from prognoser.store.telemetry.fingerprints import log_digest

MOST_DISCHARGES = 1000


class LogRequest(NamedTuple):
    """How to read a file, and for what pack."""

    name: str
    options: LogOptions
    send: LoadColumn | None
    series: int
    parallel: int


class Discharges(NamedTuple):
    packed: list[PackedDischarge]
    digest: str
    notes: list[str]


def read_discharges(content: bytes, asked: LogRequest) -> Discharges:
    """Raises `LogError` for a file that cannot be read without guessing."""
    log, found, notes = _split(content, asked.name, asked.options)
    fitted = [discharge.for_pack(asked.series, asked.parallel) for discharge in found]
    if log.cell_voltages_v is not None and fitted[0].cell_voltages_v is None:
        notes.append(
            f"the pack's voltage is used, since the config does not model {log.cell_voltages_v.shape[1]} cells"
        )
    columns = [asked.send or discharge.steadier_load() for discharge in fitted]
    notes.append(f"the load is taken as {' or '.join(sorted({column[:-2] for column in columns}))}")
    samples = [discharge.samples(column) for discharge, column in zip(fitted, columns, strict=True)]
    return Discharges(list(map(PackedDischarge.of, samples)), log_digest(samples), notes)


def preview(content: bytes, name: str, options: LogOptions) -> LogPreview:
    """What a log says of its battery, for someone who has no config yet."""
    _, found, notes = _split(content, name, options)
    discharges = [
        Discharge(
            samples=len(each),
            duration_s=each.time_s[-1] - each.time_s[0],
            charge_ah=step_charges_c(each.time_s, each.current_a).sum() / COULOMBS_PER_AH,
            # A percentile, since one wild reading must not add a cell to the pack.
            highest_v=np.nanpercentile(each.voltage_v, 99),
            lowest_v=each.lowest_voltage_v(),
        )
        for each in found
        if not np.isnan(each.voltage_v).all()
    ]
    return LogPreview(discharges=discharges, notes=notes)


def route_in(content: bytes, name: str) -> dict[str, Any]:
    """As `ReadRoute`, with only the fields that the file gives, since a route may have thousands of points."""
    load, home, notes = read_route(name, content)
    given = {"kind": "route"} | load.model_dump(exclude_defaults=True)
    return {"load": given, "home": home and home.model_dump(exclude_defaults=True), "notes": notes}


def _split(content: bytes, name: str, options: LogOptions) -> tuple[Log, list[Log], list[str]]:
    """The log, its discharges, and notes on how it was read."""
    log = read_log_bytes(content, name, options)
    found, remark = split_log(log, options)
    if len(found) > MOST_DISCHARGES:
        raise LogError(f"{log.name}: it has over {MOST_DISCHARGES:,} discharges; send it in parts")
    return log, found, [*log.notes, remark] if remark else list(log.notes)
