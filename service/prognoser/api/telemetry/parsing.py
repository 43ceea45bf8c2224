"""Telemetry as it is on the wire. Samples stay dictionaries until they are arrays, since this is the hot path."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Annotated, Any, NotRequired

from pydantic import ConfigDict, FailFast, Field, TypeAdapter, ValidationError, with_config
from typing_extensions import TypedDict

from prognoser.api.web import limits
from prognoser.api.web.errors import invalid, too_large
from prognoser.api.web.parsing import explain, parse_json
from prognoser.battery.config import ID_PATTERN, MAX_CELLS
from prognoser.battery.samples import Samples
from prognoser.schema import Array, Number
from prognoser.store.engines.bulk import STATEMENT_ROWS

_STRICT = ConfigDict(extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)
# NaN as a value. Valid telemetry has no string in which this could match.
_BARE_NAN = re.compile(rb"NaN(?<=[:,\[\s]NaN)(?=[,\]}\s])")


@with_config(_STRICT)
class Sample(TypedDict):
    """One reading of the pack. A field that is absent, null or NaN is unknown."""

    time_s: Number
    """The sender's clock in seconds, from any origin, at any speed."""
    voltage_v: NotRequired[Number | None]
    cell_voltages_v: NotRequired[Annotated[list[Number | None], Field(min_length=1, max_length=MAX_CELLS)] | None]
    """Series × parallel of them, string by string."""
    power_w: NotRequired[Number | None]
    """Discharge is positive, here and in `current_a`, unless the config's `discharge_sign` says otherwise."""
    current_a: NotRequired[Number | None]
    temperature_c: NotRequired[Number | None]
    leg: NotRequired[Annotated[Number, Field(ge=0, multiple_of=1)] | None]
    """The leg of a `waypoints` plan that the vehicle is on, from 0."""
    leg_distance_m: NotRequired[Number | None]
    """How far along that leg it is."""


@with_config(_STRICT)
class FleetSample(Sample):
    """A sample that names its battery."""

    battery: Annotated[str, Field(strict=True, pattern=ID_PATTERN)]


_ADAPTERS: dict[bool, tuple[TypeAdapter[Any], TypeAdapter[Any]]] = {
    False: (TypeAdapter(Sample), TypeAdapter(Annotated[list[Sample], FailFast()])),
    True: (TypeAdapter(FleetSample), TypeAdapter(Annotated[list[FleetSample], FailFast()])),
}


def parse_samples(body: bytes, battery_id: str | None) -> dict[str, Samples]:
    """A sample or an array, for one battery; with no `battery_id`, each sample names its own."""
    records = _validate(parse_json(_BARE_NAN.sub(b"null", body)), named=battery_id is None)
    has_cells = any("cell_voltages_v" in record for record in records)
    if battery_id is not None and not has_cells:
        return {battery_id: Samples.from_records(records)}
    places = _places_by_battery(records) if battery_id is None else {battery_id: list(range(len(records)))}
    if not has_cells:
        # One table for the whole fleet is far quicker to make than one for each battery.
        rows = Samples.from_records(records).rows
        return {name: Samples(_pick(rows, its_own)) for name, its_own in places.items()}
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


def _pick(rows: Array, places: list[int]) -> Array:
    is_unbroken = places[-1] - places[0] == len(places) - 1
    return rows[places[0] : places[-1] + 1] if is_unbroken else rows[places]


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
    counts = {len(cells) for record in records if (cells := record.get("cell_voltages_v"))}
    if len(counts) > 1:
        cause = f"Samples for '{battery_id}' have from {min(counts)} to {max(counts)} cells; write null for one unknown"
        raise invalid([("cell_voltages_v", cause)])
    return max(counts, default=0)
