"""Routes and the way home through a real server."""

import numpy as np

from prognoser.prognosis import Samples, advance, predict, start_run
from tests.api.wire import Remote, ok, refused
from tests.live import until
from tests.motion.vehicles import CONFIG, battery_of, carts, on_earth, path, readings, route

HOME = {"speed_mps": 2.0}


def records(columns):
    return Samples.from_columns(**columns).to_records()


def test_the_alert_comes_between_scheduled_predictions_as_offline_and_follows_a_moved_home(server):
    settings = {"home": HOME, "prediction": {"every_s": 900}}
    config = CONFIG | settings | {"model": carts().model("cart").model_dump(mode="json")}
    columns = readings(path((3000, 0), speed_mps=2.0, step_s=5.0), step_s=5.0, soc=0.8)
    sent, remote = records(columns), Remote(server, "goes-out").create(config)
    published = [
        each for k in range(0, len(sent), 37) for each in remote.send(sent[k : k + 37], wait=True)["predictions"]
    ]
    battery = battery_of(**config)
    offline = [predict(battery, each) for each in advance(battery, start_run(battery), Samples.from_records(sent))[1]]
    assert [each["turn_back_s"] for each in published] == [each.turn_back_s for each in offline]

    (alert,) = remote.get()["alerts"]
    before, told = (each for each in published if each["sequence"] in (alert["sequence"] - 1, alert["sequence"]))
    assert (alert["code"], told["reason"]) == ("turn_back", "turn_back")
    assert 0 <= told["time_s"] - before["time_s"] - before["turn_back_s"] <= 5

    ok(remote.request("PATCH", body={"home": {"east_m": 3000, "north_m": 100}}))
    latest = remote.predictions()[-1]
    assert 45 < latest["to_home"]["time_s"]["median"] < 60
    assert remote.get()["alerts"] == []
    assert remote.get("/map")["homes"][0][:2] == [3000, 100]


def test_a_group_learns_a_route_that_was_set_under_way_and_shows_what_it_knows(server):
    ok(server.http.put("/v1/groups/couriers", json=CONFIG | {"home": HOME | {"way": "retrace"}}), 201)
    assert ok(server.http.get("/v1/groups/couriers/motion"))["speeds"] == []
    remote = Remote(server, "courier").create({"group": "couriers"})
    stops = (900, 0), (900, 700), (1500, 700)
    there = path((300, 0), *stops, speed_mps=2.0, step_s=2.0)
    sent = records(readings(np.vstack([there, there[::-1]]), step_s=2.0))
    remote.send(sent[:76])
    ok(remote.request("PUT", "/load", route(*stops, speed_mps=2.0)))
    remote.send(sent[76:])
    ok(remote.request("POST", "/runs", {}), 201)
    record = until(
        lambda: (
            (group := ok(server.http.get("/v1/groups/couriers")))["runs"]
            and group["track_record"]["to_finish"]
            and group["track_record"]
        )
    )
    assert (record["to_finish"]["runs"], record["to_home"]["runs"]) == (1, 1)
    assert record["to_finish"]["timing"] < 0.1
    until(lambda: ok(server.http.get("/v1/groups/couriers"))["revision"])
    fastest = ok(server.http.get("/v1/groups/couriers/motion"))["speeds"][-1]
    assert fastest["power_w"]["lower"] < 137 < fastest["power_w"]["upper"]

    remote.send(records(on_earth(readings(path((20, 0), speed_mps=2.0)))))
    (shown,) = ok(server.http.get("/v1/map", params={"group": "couriers"}))["maps"]
    assert (shown["id"], round(shown["origin"]["latitude_deg"]), round(shown["place"][0])) == ("courier", 47, 20)
    assert len(shown["reach"]) > 10
    error = refused(remote.request("POST", "/predictions", {"home": {"east_m": 3}}), 422, "invalid")
    assert "east_m and north_m" in error["message"]
