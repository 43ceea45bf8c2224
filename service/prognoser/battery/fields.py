"""The fields of a sample. Storage, duplicates, CSV and the schemas of the API all follow this one table.

To add a field, add a line at the end of `FIELDS`. It needs no migration, and costs nothing where it is not sent.
"""

from typing import Literal, NamedTuple


class SampleField(NamedTuple):
    name: str
    kind: Literal["number", "index", "flag"]
    """An index is a whole number from 0, and a flag is true or false. In an array, each is a double."""
    meaning: str | None = None


FIELDS = (
    SampleField("time_s", "number", "The sender's clock in seconds, from any origin, at any speed."),
    SampleField("voltage_v", "number"),
    SampleField(
        "power_w",
        "number",
        "Discharge is positive, here and in `current_a`, unless the config's `discharge_sign` says otherwise.",
    ),
    SampleField("current_a", "number"),
    SampleField("temperature_c", "number"),
    SampleField("leg", "index", "The leg of a `waypoints` plan that the vehicle is on, from 0."),
    SampleField("leg_distance_m", "number", "How far along that leg it is."),
    SampleField(
        "on_job", "flag", "Whether the vehicle is at work: armed, or on a mission. Default: judged by the load."
    ),
    SampleField("east_m", "number", "The vehicle's place, with `north_m` and `up_m`, from any fixed origin."),
    SampleField("north_m", "number"),
    SampleField("up_m", "number"),
    SampleField("latitude_deg", "number", "Or its place on the Earth, with `longitude_deg` and `altitude_m`."),
    SampleField("longitude_deg", "number"),
    SampleField("altitude_m", "number"),
    SampleField("speed_mps", "number", "Over the ground, for a vehicle that knows no position."),
    SampleField("payload_kg", "number"),
    SampleField("wind_east_mps", "number", "The velocity of the air, with `wind_north_mps`."),
    SampleField("wind_north_mps", "number"),
)
# The one field that is a list, with a voltage for each cell.
CELLS = "cell_voltages_v"
