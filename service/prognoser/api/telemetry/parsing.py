"""Telemetry as it is on the wire. Samples stay dictionaries until they are arrays, since this is the hot path."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Annotated, Any

from pydantic import FailFast, TypeAdapter, ValidationError

from prognoser.api.telemetry.schemas import FleetSample, Sample
from prognoser.api.web import limits
from prognoser.api.web.errors import invalid, too_large
from prognoser.api.web.parsing import explain, parse_json
from prognoser.battery.fields import CELLS
from prognoser.battery.samples import Samples
from prognoser.store.engines.bulk import STATEMENT_ROWS

# NaN as a value. Valid telemetry has no string in which this could match.
_BARE_NAN = re.compile(rb"NaN(?<=[:,\[\s]NaN)(?=[,\]}\s])")


_ADAPTERS: dict[bool, tuple[TypeAdapter[Any], TypeAdapter[Any]]] = {
    False: (TypeAdapter(Sample), TypeAdapter(Annotated[list[Sample], FailFast()])),
    True: (TypeAdapter(FleetSample), TypeAdapter(Annotated[list[FleetSample], FailFast()])),
}


def parse_samples(body: bytes, battery_id: str | None) -> dict[str, Samples]:
    """A sample or an array, for one battery; with no `battery_id`, each sample names its own."""
    records = _validate(parse_json(_BARE_NAN.sub(b"null", body)), named=battery_id is None)
    has_cells = any(CELLS in record for record in records)
    if battery_id is not None and not has_cells:
        return {battery_id: Samples.from_records(records)}
    places = _places_by_battery(records) if battery_id is None else {battery_id: list(range(len(records)))}
    if not has_cells:
        # One table for the whole fleet is far quicker to make than one for each battery.
        fleet = Samples.from_records(records)
        return {name: _pick(fleet, its_own) for name, its_own in places.items()}
    upload, voltages = {}, 0
    for name, its_places in places.items():
        its_own = [records[place] for place in its_places]
        voltages += len(its_own) * _cell_count(name, its_own)
        if voltages > limits.CELL_VOLTAGES:
            raise too_large(f"In one request, samples times cells may be at most {limits.CELL_VOLTAGES:,}.")
        upload[name] = Samples.from_records(its_own)
    return upload


def _places_by_battery(records: list[Any]) -> dict[str, list[int]]:
    places = defaultdict(list)
    for place, record in enumerate(records):
        places[record["battery"]].append(place)
    if len(places) > limits.BATTERIES_IN_UPLOAD:
        raise too_large(f"One request may name at most {limits.BATTERIES_IN_UPLOAD:,} batteries.")
    return places


def _pick(fleet: Samples, places: list[int]) -> Samples:
    is_unbroken = places[-1] - places[0] == len(places) - 1
    return fleet[places[0] : places[-1] + 1] if is_unbroken else fleet[places]


def _validate(sent: Any, named: bool) -> list[Any]:
    one, many = _ADAPTERS[named]
    if not isinstance(sent, list):
        try:
            return [one.validate_python(sent)]
        except ValidationError as error:
            raise explain(error, sent) from None
    if len(sent) > limits.SAMPLES:
        raise too_large(f"One request may hold at most {limits.SAMPLES:,} samples, not {len(sent):,}.")
    # In slices, so that other threads get their turn.
    for start in range(0, len(sent), STATEMENT_ROWS):
        part = sent[start : start + STATEMENT_ROWS]
        try:
            many.validate_python(part)
        except ValidationError as error:
            raise explain(error, part, start) from None
    return sent


def _cell_count(battery_id: str, records: Sequence[Any]) -> int:
    counts = {len(cells) for record in records if (cells := record.get(CELLS))}
    if len(counts) > 1:
        cause = f"Samples for '{battery_id}' have from {min(counts)} to {max(counts)} cells; write null for one unknown"
        raise invalid([(CELLS, cause)])
    return max(counts, default=0)
