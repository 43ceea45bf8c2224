"""What a vehicle is told, from a real service's predictions."""

import dataclasses
import math

import pytest
from pymavlink.dialects.v20 import common

from prognoser_client import Alert
from prognoser_client.mavlink.announcer import Announcer
from prognoser_client.relay.advice import Advice, advise
from tests.clients.cell import CONFIG, samples


def after(client, battery, sent, **config):
    client.delete(battery)
    client.configure(battery, CONFIG | config)
    client.send(battery, sent, wait=True)
    return client.battery(battery)


def bounds(advice):
    return advice.lower_s, advice.median_s, advice.upper_s


def is_unknown(advice):
    return all(map(math.isnan, bounds(advice))) and advice.doubt


def test_bounds_count_down_and_go_stale(client, battery):
    stored = after(client, battery, samples(0, 101))
    made = stored.prediction
    assert bounds(advise(stored, 300)) == (made.rul_lower_s - 200, made.rul_median_s - 200, made.rul_upper_s - 200)
    assert is_unknown(advise(stored, 320))


def test_no_prediction_and_an_unknown_one_give_no_bounds(client, battery):
    assert is_unknown(advise(None, 0))
    assert is_unknown(advise(client.battery(battery), 0))
    stored = after(client, battery, [{"time_s": t, "current_a": 1} for t in (0, 100)])
    assert is_unknown(advise(stored, 100)) == "no voltage"


def test_bounds_of_the_wrong_model_are_withheld(client, battery):
    stored = after(client, battery, [s | {"current_a": -s["current_a"]} for s in samples(0, 1001)])
    assert stored.prediction.rul_median_s > 0
    assert is_unknown(advise(stored, 1000))


def test_the_services_word_on_trust_is_final(client, battery):
    stored = after(client, battery, samples(0, 101))
    prediction = dataclasses.replace(stored.prediction, raw={"trusted": False})
    assert is_unknown(advise(dataclasses.replace(stored, prediction=prediction), 100))


def test_past_the_horizon_only_the_horizon_is_promised(client, battery):
    stored = after(client, battery, samples(0, 101), prediction={"horizon_s": 600})
    assert bounds(advise(stored, 110)) == (590, math.inf, math.inf)


def test_an_empty_battery_has_no_time_left(client, battery):
    stored = after(client, battery, samples(0, 301), cutoff_v=3.95)
    assert bounds(advise(stored, 305)) == (0, 0, 0)


def heard(announcer, advice, wall_s):
    link = common.MAVLink(None)
    frames = b"".join(message.pack(link) for message in announcer.messages(advice, 5000, wall_s))
    messages = link.parse_buffer(frames)
    texts = [m for m in messages if m.get_type() == "STATUSTEXT"]
    return {m.name: m.value for m in messages[: len(messages) - len(texts)]}, [(m.severity, m.text) for m in texts]


def alerting(code, **fields):
    alert = Alert(battery="b", run=1, sequence=1, time_s=0, code=code, active=True, message="")
    return Advice(alerts=(alert,), **fields)


def test_an_alert_is_said_repeated_and_called_off():
    announcer, low = Announcer(0), alerting("reserve", lower_s=540.5, median_s=600, upper_s=700)
    warning = common.MAV_SEVERITY_WARNING, "Battery alert: reserve, 540 s left"
    assert heard(announcer, low, 0) == ({"RUL_LO": 540.5, "RUL_MED": 600, "RUL_HI": 700}, [warning])
    assert [heard(announcer, low, wall_s)[1] for wall_s in (29, 30)] == [[], [warning]]
    assert heard(announcer, Advice(lower_s=900), 31)[1] == [(common.MAV_SEVERITY_INFO, "Battery alert over: reserve")]


def test_a_doubt_is_said_once_and_no_number_with_it():
    announcer, doubted = Announcer(2), alerting("some_new_code", doubt="model mismatch")
    values, texts = heard(announcer, doubted, 0)
    assert values == pytest.approx(dict.fromkeys(("RUL_LO2", "RUL_MED2", "RUL_HI2"), math.nan), nan_ok=True)
    assert [text for _, text in texts] == ["Battery2 time unknown: model mismatch", "Battery2 alert: some new code"]
    assert heard(announcer, doubted, 1)[1] == []


def test_turning_back_is_announced_ahead_and_on_time_with_no_word_from_the_service():
    announcer = Announcer(0)
    said = [heard(announcer, Advice(lower_s=200 + left_s, turn_back_s=left_s), 0) for left_s in (90, 59.5, 70, 30, 0)]
    assert list(said[0][0].items())[::3] == [("TURN_IN", 90), ("RUL_LO", 290)]
    texts = [[text for _, text in each] for _, each in said]
    assert texts == [[], ["Battery says turn back in 59 s"], [], [], ["Battery alert: turn back now"]]
    assert heard(announcer, alerting("turn_back", lower_s=150, turn_back_s=0), 30)[1] == said[-1][1]
    assert math.isnan(heard(announcer, Advice(doubt="stale"), 31)[0]["TURN_IN"])


def test_a_long_text_never_ends_in_half_a_number():
    [(_, text)] = heard(Announcer(0), alerting("x" * 31, lower_s=1234), 0)[1]
    assert text == "Battery alert: " + "x" * 31
