"""Examples for the OpenAPI document. They show the shapes; a test holds each to its schema."""

from typing import Any

LOAD = {"kind": "constant", "power_w": {"kind": "normal", "mean": 125.0, "std": 8.0}}
CONFIG = {
    "model": "rover-cell",
    "series": 12,
    "parallel": 2,
    "prediction": {"every_s": 100},
    "alerts": {"reserve_s": 600},
}
STATED = {"model": "rover-cell", "series": 12, "parallel": 2, "initial_soc": 0.8, "load": LOAD}
SAMPLES = [{"time_s": 0.0, "voltage_v": 48.9, "power_w": 125.0}, {"time_s": 1.0, "voltage_v": 48.8, "power_w": 127.5}]
FLEET_SAMPLES = [{"battery": "rover-1", **sample} for sample in SAMPLES]
ACKNOWLEDGEMENT = {"accepted": 2, "duplicates": 0, "late": 0}

PREDICTION = {
    "time_s": 1200.0,
    "status": "ok",
    "method": "inverse_form",
    "confidence": 0.9,
    "rul_lower_s": 4105.2,
    "rul_median_s": 4410.8,
    "rul_upper_s": 4760.1,
    "quantiles": [
        {"probability": 0.05, "rul_s": 4105.2, "converged": True},
        {"probability": 0.5, "rul_s": 4410.8, "converged": True},
        {"probability": 0.95, "rul_s": 4760.1, "converged": True},
    ],
    "importance": {"state": 0.2, "load": 0.8},
    "warnings": [],
    "trusted": True,
    "provisional": False,
    "reason": "schedule",
}
WHAT_IF = {"battery": "rover-1", "run": 1, "revision": None, **PREDICTION}
PUBLISHED = {"battery": "rover-1", "run": 1, "sequence": 12, "revision": None, **PREDICTION}
ALERT = {
    "battery": "rover-1",
    "run": 1,
    "sequence": 50,
    "time_s": 5000.0,
    "code": "reserve",
    "active": True,
    "value": 571.0,
    "threshold": 600.0,
    "message": "The lower bound on the time left, 571 s, is under the reserve of 600 s.",
}
FLEET_ROW: dict[str, Any] = {
    "id": "rover-1",
    "run": 1,
    "samples": 1235,
    "last_received_age_s": 0.4,
    "time_s": 1234.0,
    "soc": 0.79,
    "voltage_v": 46.6,
    "power_w": 125.0,
    "warnings": [],
    "alerts": [],
    "acknowledged_sequence": 0,
    "phase": "discharging",
    "prediction": PUBLISHED,
}
BATTERY = FLEET_ROW | {
    "current_a": 2.68,
    "cutoff_v": 30.0,
    "soc_std": 0.01,
    "health": {"capacity": 0.98, "capacity_std": 0.02, "capacity_ah": 4.2, "resistance": 1.03, "resistance_std": 0.05},
    "state": {
        "names": ["q_b", "q_sp", "q_s"],
        "mean": [6200.0, 1.3, 17.0],
        "covariance": [[6000.0, 0.0, 0.0], [0.0, 0.01, 0.0], [0.0, 0.0, 0.1]],
    },
    "cells": None,
    "weakest_cell": None,
    "rated_capacity_ah": 4.4,
    "pending_predictions": 0,
    "config": CONFIG,
}
CHANCE = {"time_s": 1234.0, "rul_s": 4200.0, "probability": 0.19, "method": "form"}
FORECAST = {
    "time_s": [1234.0, 3500.0, 5900.0],
    "confidence": 0.9,
    "cutoff_v": 30.0,
    "voltage_v": {"lower": [46.5, 43.1, 30.0], "median": [46.6, 43.6, 30.0], "upper": [46.7, 44.0, 33.9]},
    "soc": {"lower": [0.77, 0.35, 0.0], "median": [0.79, 0.39, 0.0], "upper": [0.81, 0.43, 0.02]},
}
MODELS = {
    "models": [
        {
            "name": "rover-cell",
            "description": "One lithium-ion cell of the rover.",
            "cutoff_v": 2.5,
            "capacity_ah": 2.2,
            "state_names": ["q_b", "q_sp", "q_s"],
            "parameters": {"r_s": 0.0538926, "c_s": 234.387},
        }
    ]
}

PATCH = {"alerts": {"reserve_s": 120}}
GROUP_CONFIG = {"model": {"chemistry": "lipo", "capacity_ah": 3.3, "cells": 4}, "cutoff_v": 14.2}
LEARNED_MODEL = {"preset": "rover-cell", "parameters": {}}
DEPTH = {"share_seen": 0.84, "charge_ah": 2.1, "resting_voltage_v": 14.95, "supervised_run_gain_s": 31.0}
MAP = {
    "id": "drone-1",
    "origin": {"latitude_deg": 47.398, "longitude_deg": 8.546},
    "place": [820.0, 310.0, 570.0],
    "track": [[0.0, 0.0, 520.0], [0.0, 0.0, 570.0], [820.0, 310.0, 570.0]],
    "route": [[1500.0, 400.0, 570.0]],
    "way_home": [[820.0, 310.0, 570.0], [0.0, 0.0, 570.0], [0.0, 0.0, 520.0]],
    "homes": [[0.0, 0.0, 520.0]],
    "reach": [[0.0, 4100.0], [3300.0, 0.0], [0.0, -4600.0], [-5200.0, 0.0]],
}
_SPEED_COST = {
    "speed_mps": 12.0,
    "power_w": {"lower": 390.0, "median": 421.0, "upper": 455.0},
    "wh_per_km": {"lower": 9.0, "median": 9.7, "upper": 10.5},
}
MOTION = {"runs": 12, "waiting_w": 455.0, "speeds": [_SPEED_COST], "best_speed_mps": 12.0, "climb_wh_per_m": 0.008}
_SCORES = {"early": 0.04, "late": 0.05, "accuracy": 0.82, "interval_score": 0.46, "usable": 0.67}
_PERIOD = {"runs": 12, "runs_to_cutoff": 7, **_SCORES}
TRACK_RECORD = {**_PERIOD, "trend": [_PERIOD]}
GROUP = {
    "name": "survey",
    "revision": 12,
    "batteries": 3,
    "runs": 12,
    "pending_runs": 0,
    "frozen": False,
    "stale": False,
    "track_record": TRACK_RECORD,
    "config": GROUP_CONFIG,
}
REVISION = {"revision": 12, "runs": 12, "made_at": "2025-05-04T10:21:41.250+00:00"}
RUN: dict[str, Any] = {
    "id": 12,
    "battery": "pack-2",
    "run": 4,
    "log_name": None,
    "ending": "recharge",
    "samples": 540,
    "started_at": "2025-05-04T09:30:00.000+00:00",
    "ended_at": "2025-05-04T10:21:41.000+00:00",
    "summary": {
        "duration_s": 488.0,
        "charge_ah": 2.6,
        "energy_wh": 38.9,
        "reached_cutoff": True,
        "scores": {"predictions": 39, **_SCORES},
    },
    "revision": 11,
    "group": "survey",
    "excluded": False,
    "learning": "learned",
    "learned_in": 12,
    "refusal": None,
}
RUN_DETAIL = RUN | {"config": GROUP_CONFIG}
LOG = "time_s,voltage_v,current_a\n" + "".join(f"{10 * k},{16.2 - 0.04 * k:.2f},18.0\n" for k in range(12))
ROUTE_FILE = '<gpx><rte><rtept lat="47.398" lon="8.546"><ele>520</ele></rtept></rte></gpx>'
READ_ROUTE = {
    "load": {"kind": "route", "points": [{"latitude_deg": 47.398, "longitude_deg": 8.546, "altitude_m": 520}]},
    "home": None,
    "notes": ["format: GPX, from its routes"],
}
LOG_RUN = RUN | dict.fromkeys(("battery", "run", "started_at", "summary", "revision", "learned_in"))
LOG_RUN |= {"log_name": "flight.bin", "ending": "log", "learning": "pending"}
_HELD = {"id": 12, "run": 4, "capacity_ah": 2.91, "capacity_std_ah": 0.06, "comparable": True}
CAPACITY = {"runs": [_HELD], "logs": [], "outlook": None}
PACK = {"id": "pack-2", "group": "survey", "runs": 4, "rated_capacity_ah": 3.3, "capacity_ah": 2.91, "resistance": 1.1}
DISCHARGE = {"samples": 540, "duration_s": 539.0, "charge_ah": 2.6, "highest_v": 16.6, "lowest_v": 14.1}
NEW_KEY = {"name": "rover 1", "batteries": ["rover-1"]}
KEY = NEW_KEY | {"id": 1, "created_at": "2025-05-04T09:00:00.000+00:00"}
GROUP_EXPORT = {
    "format": "prognoser group",
    "format_version": 1,
    **dict.fromkeys(("config", "learned_under"), GROUP_CONFIG),
    **dict.fromkeys(("revision", "first_revision", "last_revision"), 0),
    **dict.fromkeys(("frozen", "stale"), False),
    "revisions": [{"revision": 0, "stored_at": 1746350501.25, "knowledge": "..."}],
    "runs": [],
    "members": [{"id": "pack-2", "settings": {"group": "survey"}, "pack_name": "2.1"}],
}
