"""The rules that turn numbers into text, run in the browser."""


def call(page, module, script, argument=None):
    return page.evaluate(
        f"async (x) => {{ const m = await import('/static/{module}.js'); return {script}; }}", argument
    )


def test_rounding_never_flatters(page):
    page.goto("/")
    cases = [
        ([59.999, 60.5, 60.001], 0, ["0 min 59 s", "1 min 00 s", "1 min 01 s"]),
        ([7199.9, 7200, 176_461.2], 0, ["119 min 59 s", "2 h 00 min 00 s", "2 d 01 h 01 min 02 s"]),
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
    outline = call(page, "battery/plot", "m.band('', [0, 1, 2, 3], [5, 4, null, 2], [7, 6, null, 3], '')")
    assert outline["x"] == [0, 1, 1, 0, None, 3, 3, None]
    assert outline["y"] == [5, 4, 6, 7, None, 2, 3, None]


def test_a_failed_prediction_is_urgent_and_a_parked_battery_is_not(page):
    def condition(name, status, lower, silent_s=0, alarmed=False):
        prediction = {"status": status}
        return {
            "battery": {"id": name},
            "prediction": prediction,
            "left": {"lower": lower},
            "silent_s": silent_s,
            "alarmed": alarmed,
        }

    fleet = [
        condition("parked", "depleted", 0, silent_s=86_400, alarmed=True),
        condition("fine", "ok", 900),
        condition("just silent", "ok", 300, silent_s=120),
        condition("failed", "unknown", None),
        condition("depleted", "depleted", 0, alarmed=True),
    ]
    page.goto("/")
    order = call(page, "fleet/urgency", "x.sort(m.byUrgency).map((each) => each.battery.id)", fleet)
    assert order == ["depleted", "failed", "just silent", "fine", "parked"]
