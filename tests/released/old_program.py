"""Uses every method of the first release's client. `test_programs` runs it on that client, with the service's URL."""

import sys

import prognoser_client as pc

BATTERY, CONFIG = "old-program", {"model": "rover-cell", "cutoff_v": 3.0, "alerts": {"reserve_s": 1e5}}
LOAD = {"kind": "constant", "current_a": 2.0}
SAMPLES = [
    {"time_s": 0, "voltage_v": 4.183, "current_a": 2.0},
    {"time_s": 50, "voltage_v": 3.924, "current_a": 2.0},
    {"time_s": 100, "voltage_v": 3.909, "current_a": 2.0},
]
END_S = 3802.8

with pc.Client(sys.argv[1]) as client:
    client.wait_until_ready()
    assert "rover-cell" in [model.name for model in client.models()]
    config = client.configure(BATTERY, CONFIG).config
    client.set_load(BATTERY, LOAD)
    with client.subscribe(BATTERY) as own, client.subscribe_fleet() as fleet:
        receipt = client.send(BATTERY, SAMPLES, wait=True)
        last = receipt.predictions[-1]
        assert (receipt.accepted, last.time_s) == (3, 100) and last.rul_lower_s < END_S - 100 < last.rul_upper_s
        assert all(last in events for events in (own, fleet))
    assert client.send_fleet([{"battery": BATTERY, **sample} for sample in SAMPLES]).duplicates == 3
    assert client.predictions(BATTERY) == list(receipt.predictions)
    assert [(alert.code, alert.active) for alert in client.alerts(BATTERY)] == [("reserve", True)]
    assert client.battery(BATTERY).prediction == last in [row.prediction for row in client.batteries()]
    assert client.what_if(BATTERY, load=LOAD | {"current_a": 1.0}).rul_lower_s > last.rul_upper_s
    assert client.chance_below(BATTERY, 600).probability < 0.05 < client.chance_below(BATTERY, END_S).probability
    assert len(client.forecast(BATTERY, points=5).voltage_v.median) == 5
    assert abs(client.predict({**config, "load": LOAD, "initial_soc": 1.0}).rul_median_s - END_S) < 100
    try:
        client.configure(BATTERY, {"model": "uav-pack"})
    except pc.ConflictError:
        assert client.configure(BATTERY, config).samples == 3
    else:
        raise AssertionError("the model changed in the middle of a run")
    assert client.start_run(BATTERY) == 2
    assert [sample["time_s"] for sample in client.telemetry(BATTERY, run=1)] == [0, 50, 100]
    client.delete(BATTERY)
print(pc.__file__)
