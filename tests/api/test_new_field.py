"""A field of a sample takes one line in one file: a server whose table of fields has two more handles them whole."""

import sys

import pytest

from tests.api.wire import Remote, ok
from tests.discharges import CONFIG, discharge
from tests.live import Server

WITH_MORE_FIELDS = """
from prognoser.battery import fields
fields.FIELDS += (fields.SampleField("lamp_on", "flag", "Whether its lamp is lit."),)
fields.FIELDS += (fields.SampleField("depth_m", "number"),)
from prognoser.cli import main
main()
"""


@pytest.mark.slow
def test_storage_duplicates_csv_and_schemas_follow_the_table_of_fields(tmp_path):
    stream, database = discharge(12, step_s=1.0), tmp_path / "a.db"
    later = [sample | {"lamp_on": index % 2 == 0, "depth_m": index / 8} for index, sample in enumerate(stream[6:])]
    with Server(database, "--no-worker") as server:
        battery = Remote(server, "a").create(CONFIG)
        for part in (stream[:4], stream[4:6]):
            battery.send(part)
        assert battery.request("POST", "/telemetry", later).status_code == 422

    with Server(database, "--no-worker", program=(sys.executable, "-c", WITH_MORE_FIELDS)) as server:
        battery = Remote(server, "a")
        ok(server.http.post("/v1/telemetry", json=[sample | {"battery": "a"} for sample in later]))
        assert battery.send(stream[:6] + later)["duplicates"] == 12
        other = later[-1] | {"lamp_on": True}
        assert battery.send([other])["duplicates"] == 0
        assert battery.request("POST", "/telemetry", [other | {"lamp_on": 2}]).status_code == 422

        found = [{k: v for k, v in each.items() if v is not None} for each in battery.get("/telemetry")["samples"]]
        assert found == [*stream[:6], *later, other] and found[-1]["lamp_on"] is True
        lines = server.http.get("/v1/batteries/a/telemetry?format=csv").text.splitlines()
        assert lines[0].endswith(",lamp_on,depth_m") and lines[1].endswith(",,") and lines[-1].endswith(",1,0.625")
        assert "lamp_on" not in server.http.get("/v1/batteries/a/telemetry?format=csv&to_s=5").text
        schemas = ok(server.http.get("/openapi.json"))["components"]["schemas"]
        assert schemas["FleetSample"]["properties"]["lamp_on"]["description"] == "Whether its lamp is lit."
