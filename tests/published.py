"""What the service would publish for some telemetry, worked out with no service."""

from typing import NamedTuple

import numpy as np

from prognoser.prediction.alerts import alert_changes
from prognoser.prognosis import predict
from tests.circuit import discharge, track


class Published(NamedTuple):
    tracker: object
    predictions: list
    alerts: list

    def raised(self, code):
        """The times at which an alert was raised."""
        return [alert.time_s for alert in self.alerts if alert.code == code and alert.active]

    def active(self):
        return {code for code, active in {alert.code: alert.active for alert in self.alerts}.items() if active}

    def latest(self, time_s):
        return [prediction for prediction in self.predictions if prediction.time_s <= time_s][-1]

    def unscheduled(self):
        return [(each.reason, each.time_s) for each in self.predictions if each.reason != "schedule"]


def publish(tracked, columns, previous=None):
    tracker, snapshots = track(tracked, columns, previous)
    predictions, alerts, active = [predict(tracked, snapshot) for snapshot in snapshots], [], {}
    for prediction in predictions:
        for change in list(alert_changes(tracked.config, active, prediction)):
            alerts.append(change)
            active = {code: value for code, value in active.items() if code != change.code}
            active |= {change.code: change.threshold} if change.active else {}
    return Published(tracker, predictions, alerts)


def rows(columns, which):
    return {name: values[which].copy() for name, values in columns.items()}


def joined(*parts, gap_s=1.0):
    """One after the other on one clock, with `gap_s` from each part's last sample to the next one's first."""
    times_s = [parts[0]["time_s"]]
    for part in parts[1:]:
        times_s.append(part["time_s"] - part["time_s"][0] + times_s[-1][-1] + gap_s)
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]} | {
        "time_s": np.concatenate(times_s)
    }


def to_cutoff(currents_a=2.0, cutoff_v=3.0, step_s=1, **cell):
    """A rover cell from rest down to its first reading at the cut-off. `currents_a` may be a function of time."""
    times_s = np.arange(0.0, 20_000, step_s)
    currents_a = currents_a(times_s) if callable(currents_a) else np.full(len(times_s), currents_a)
    currents_a[0] = 0.0
    drawn = np.cumsum(currents_a) * step_s < 7790 * cell.get("capacity", 1.0) * cell.get("soc", 1.0)
    columns = discharge(times_s[drawn], currents_a[drawn], **cell)
    assert columns["voltage_v"].min() <= cutoff_v
    return rows(columns, slice(np.argmax(columns["voltage_v"] <= cutoff_v) + 1))
