"""A release's routes, fields, flags and Python names are still there, and take what they took."""

import copy
import json

import pytest

from tests.api.wire import ok
from tests.released import surface
from tests.released.compatibility import Wire, call_breaks


@pytest.fixture
def released(release):
    return json.loads((release / "surface.json").read_text())


def test_routes_and_fields(released, server):
    assert list(Wire(released, surface.wire(ok(server.http.get("/openapi.json")))).breaks()) == []


def test_commands_and_flags(released):
    today = surface.commands()
    for name, command in released["commands"].items():
        assert set(command["flags"]) <= set(today[name]["flags"]), name
        assert set(command["required"]) >= set(today[name]["required"]), name


def test_variables_and_metrics(released, server):
    assert released["variables"].items() <= surface.variables().items()
    assert released["metrics"].items() <= surface.metrics(server.http.get("/metrics").text).items()


def test_python_names_and_signatures(released):
    today = surface.python()
    assert released["python"].keys() - today.keys() == set()
    breaks = {name: list(call_breaks(old, today[name] or [])) for name, old in released["python"].items() if old}
    assert {name: found for name, found in breaks.items() if found} == {}


@pytest.mark.parametrize(
    "damage",
    [
        lambda wire: wire["routes"].pop("GET /v1/models"),
        lambda wire: wire["routes"]["GET /v1/batteries"]["parameters"].pop(),
        lambda wire: wire["routes"]["POST /v1/batteries/{id}/runs"]["requestBody"].update(required=True),
        lambda wire: wire["schemas"]["Health"]["properties"].pop("capacity_ah"),
        lambda wire: wire["schemas"]["Run"]["properties"].update(
            run={"anyOf": [{"type": "integer"}, {"type": "null"}]}
        ),
        lambda wire: wire["schemas"]["Sample"]["required"].append("voltage_v"),
        lambda wire: wire["schemas"]["PredictionSettings"]["properties"]["method"]["enum"].remove("fosm"),
        lambda wire: wire["schemas"]["PredictionSettings"]["properties"]["every_s"].update(default=10),
        lambda wire: wire["schemas"]["BatteryConfig"]["properties"]["series"].update(maximum=100),
    ],
)
def test_a_break_on_the_wire_would_be_noticed(released, damage):
    damage(damaged := copy.deepcopy(released))
    assert list(Wire(released, damaged).breaks())


@pytest.mark.parametrize(
    ("new", "breaks"),
    [
        (["a=0", "b=1", "c=2", "*d=3"], False),
        (["b=1", "a", "*c=2"], True),
        (["a", "*b=1", "*c=2"], True),
        (["a", "b=5", "*c=2"], True),
        (["a", "b=1"], True),
        (["a", "b=1", "*c=2", "*d"], True),
    ],
)
def test_a_break_in_a_signature_would_be_noticed(new, breaks):
    assert bool(list(call_breaks(["a", "b=1", "*c=2"], new))) == breaks
