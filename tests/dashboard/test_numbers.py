"""The rules that turn numbers into text, run in the browser."""

from tests.dashboard.browser import call


def test_rounding_never_flatters(page):
    page.goto("/")
    cases = [
        ([59.999, 60.5, 60.001], 0, ["0 min 59 s", "1 min 00 s", "1 min 01 s"]),
        ([7199.9, 7200, 176_461.2], 0, ["119 min 59 s", "2 h 00 min", "2 d 02 h"]),
        ([20, 100, None], 30, ["0 min 00 s", "1 min 10 s", "beyond horizon"]),
    ]
    script = """m.BOUNDS.map((name) => m.boundText(m.timeLeft(x.prediction, x.now_s), name))"""
    for (lower, median, upper), now_s, texts in cases:
        prediction = {"status": "ok", "time_s": 0, "rul_lower_s": lower, "rul_median_s": median, "rul_upper_s": upper}
        assert call(page, "shared/bounds", script, {"prediction": prediction, "now_s": now_s}) == texts
    failed = {"status": "unknown", "time_s": 0, "rul_lower_s": None, "rul_median_s": None, "rul_upper_s": None}
    assert call(page, "shared/bounds", script, {"prediction": failed, "now_s": 5}) == ["unknown"] * 3

    chances = call(page, "shared/format", "x.map(m.chance)", [None, 0, 0.29, 0.94999, 0.9996, 1])
    assert chances == ["unknown", "<0.1%", "29.0%", "94.9%", ">99.9%", ">99.9%"]


def test_a_band_has_a_gap_where_its_bound_is_missing(page):
    page.goto("/")
    outline = call(page, "charts/plot", "m.band('', [0, 1, 2, 3], [5, 4, null, 2], [7, 6, null, 3], '')")
    assert outline["x"] == [0, 1, 1, 0, None, 3, 3, None]
    assert outline["y"] == [5, 4, 6, 7, None, 2, 3, None]


def test_the_ranking_of_states(page):
    def battery(name, phase, silent_s=0, lower_s=600, trusted=True, raised_at=None, run=1):
        prediction = {
            "run": run,
            "status": "ok",
            "time_s": 0,
            "rul_lower_s": lower_s,
            "trusted": trusted,
            "warnings": [],
        }
        alerts = [{"code": "reserve", "sequence": raised_at}] if raised_at else []
        state = {"phase": phase, "time_s": 0, "last_received_age_s": silent_s, "acknowledged_sequence": 5}
        return {"id": name, "run": run, "prediction": prediction, "alerts": alerts, "warnings": [], **state}

    ranked = [
        (battery("new alert", "discharging", raised_at=6), "discharging"),
        (battery("at its cut-off", "depleted"), "depleted"),
        (battery("acknowledged alert", "discharging", lower_s=20, raised_at=5), "discharging"),
        (battery("just silent", "discharging", silent_s=120), "lost"),
        (battery("silent, with a dead sensor", None, silent_s=120, lower_s=700), "lost"),
        (battery("not trusted", "discharging", trusted=False), "discharging"),
        (battery("short", "discharging", lower_s=100), "discharging"),
        (battery("long", "discharging"), "discharging"),
        (battery("paused", "resting", lower_s=50), "resting"),
        (battery("on the pad", "ready"), "ready"),
        (battery("on the charger", "charging", raised_at=6), "charging"),
        (battery("a landed", "resting", silent_s=120, raised_at=6), "ended"),
        (battery("b spent", "depleted", silent_s=120, raised_at=6), "ended"),
        (battery("c ended by hand", "waiting", run=2), "ended"),
        (battery("on the shelf", "ready", silent_s=120), "offline"),
        (battery("long gone", "discharging", silent_s=86_400, raised_at=6), "lost"),
        (battery("unused", "waiting", silent_s=None), "waiting"),
    ]
    page.goto("/")
    script = """(await import('/static/fleet/urgency.js')).byUrgency(x.map(m.stamped).map(m.assess))
        .map((each) => [each.battery.id, each.state])"""
    shown = call(page, "shared/condition", script, [each for each, _ in reversed(ranked)])
    assert shown == [[each["id"], state] for each, state in ranked]
