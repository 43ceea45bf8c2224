"""Telemetry as it is on the wire. Samples stay dictionaries until they are arrays, since this is the hot path."""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import Annotated, Any

from pydantic import ConfigDict, FailFast, TypeAdapter, ValidationError

from prognoser.api.telemetry.schemas import FLEET_FIELDS, REQUIRED, SAMPLE_FIELDS, FleetSample, Sample
from prognoser.api.web import limits
from prognoser.api.web.errors import Refusal, invalid, too_large
from prognoser.api.web.parsing import explain, parse_json
from prognoser.battery.fields import CELLS
from prognoser.battery.samples import Samples
from prognoser.store.engines.bulk import STATEMENT_ROWS, chunks

# NaN as a value. Valid telemetry has no string in which this could match.
_BARE_NAN = re.compile(rb"NaN(?<=[:,\[\s]NaN)(?=[,\]}\s])")


def _column_of(kind: Any) -> TypeAdapter[Any]:
    column: Any = Annotated[list[kind], FailFast()]
    return TypeAdapter(column, config=ConfigDict(allow_inf_nan=False))


_COLUMNS = {name: _column_of(kind) for name, kind in FLEET_FIELDS.items()}
# By whether each sample names its battery.
_RECORDS: dict[bool, tuple[TypeAdapter[Any], TypeAdapter[Any]]] = {
    False: (TypeAdapter(Sample), TypeAdapter(Annotated[list[Sample], FailFast()])),
    True: (TypeAdapter(FleetSample), TypeAdapter(Annotated[list[FleetSample], FailFast()])),
}


def parse_samples(body: bytes, battery_id: str | None) -> dict[str, Samples]:
    """A sample or an array, for one battery; with no `battery_id`, each sample names its own."""
    sent = parse_json(_BARE_NAN.sub(b"null", body))
    records = sent if isinstance(sent, list) else [sent]
    if len(records) > limits.SAMPLES:
        raise too_large(f"One request may hold at most {limits.SAMPLES:,} samples, not {len(records):,}.")
    columns = _valid_columns(records, FLEET_FIELDS if battery_id is None else SAMPLE_FIELDS)
    if columns is None:
        raise _first_fault(sent, named=battery_id is None)
    if battery_id is not None and CELLS not in columns:
        return {battery_id: Samples.from_columns(**columns)}
    places = _places_by_battery(columns.pop("battery", None) or [battery_id] * len(records))
    if CELLS not in columns:
        # One table for the whole fleet is far quicker to make than one for each battery.
        fleet = Samples.from_columns(**columns)
        return {name: _pick(fleet, its_own) for name, its_own in places.items()}
    upload, voltages = {}, 0
    for name, its_places in places.items():
        its_own = [records[place] for place in its_places]
        voltages += len(its_own) * _cell_count(name, its_own)
        if voltages > limits.CELL_VOLTAGES:
            raise too_large(f"In one request, samples times cells may be at most {limits.CELL_VOLTAGES:,}.")
        upload[name] = Samples.from_records(its_own)
    return upload


def _valid_columns(records: list[Any], fields: Collection[str]) -> dict[str, Any] | None:
    """A list for each field that was sent, or None if any sample is wrong. Columns are far quicker to check."""
    if not set(map(type, records)) <= {dict} or not (names := set[str]().union(*records)).issubset(fields):
        return None
    columns = {name: [each.get(name) for each in records] for name in fields if name in names or name in REQUIRED}
    try:
        for name, values in columns.items():
            # In slices, so that other threads get their turn.
            for part in chunks(values):
                _COLUMNS[name].validate_python(part)
    except ValidationError:
        return None
    return columns


def _first_fault(sent: Any, named: bool) -> Refusal:
    one, many = _RECORDS[named]
    adapter, parts = (many, chunks(sent)) if isinstance(sent, list) else (one, iter([sent]))
    for number, part in enumerate(parts):
        try:
            adapter.validate_python(part)
        except ValidationError as error:
            return explain(error, part, number * STATEMENT_ROWS)
    raise AssertionError("samples that are each valid have valid columns")


def _places_by_battery(ids: list[Any]) -> dict[str, list[int]]:
    places = defaultdict(list)
    for place, battery_id in enumerate(ids):
        places[battery_id].append(place)
    if len(places) > limits.BATTERIES_IN_UPLOAD:
        raise too_large(f"One request may name at most {limits.BATTERIES_IN_UPLOAD:,} batteries.")
    return places


def _pick(fleet: Samples, places: list[int]) -> Samples:
    is_unbroken = places[-1] - places[0] == len(places) - 1
    return fleet[places[0] : places[-1] + 1] if is_unbroken else fleet[places]


def _cell_count(battery_id: str, records: Sequence[Any]) -> int:
    counts = {len(cells) for record in records if (cells := record.get(CELLS))}
    if len(counts) > 1:
        cause = f"Samples for '{battery_id}' have from {min(counts)} to {max(counts)} cells; write null for one unknown"
        raise invalid([(CELLS, cause)])
    return max(counts, default=0)
