"""Drives a mission through the service, as flight software would, and says how the predictions did."""

from prognoser_client import Client
from prognoser_client.feeding import Report, holds, paced, run_to_send_to, say
from prognoser_rover.mission import Mission

RESERVE_S = 900.0


def enrol(client: Client, battery: str, mission: Mission) -> None:
    """Make the battery ready for the mission. Each mission has its own cells, so no health is carried over."""
    if client.configure(battery, {**mission.config, "alerts": {"reserve_s": RESERVE_S}}).samples:
        client.start_run(battery, keep_health=False)


def drive(client: Client, battery: str, mission: Mission, speed: float) -> None:
    """Send the telemetry at `speed` times real time, printing bounds and alerts as they come."""
    report, run = Report(), run_to_send_to(client.battery(battery))
    alerts_shown = 0
    for batch in paced(mission.samples, speed):
        receipt = client.send(battery, batch, wait=True, run=run)
        report.add(receipt)
        if receipt.predictions:
            for alert in client.alerts(battery)[alerts_shown:]:
                say(f"  alert {alert.code}, at {alert.time_s:.0f} s: {alert.message}")
                alerts_shown += 1
    held = sum(holds(prediction, mission.end_s) for prediction in report.predictions)
    say(f"Cell {mission.weakest_cell} reached the cut-off at {mission.end_s:.0f} s.")
    margin_s = mission.end_s - mission.goal_s
    say(f"That was {abs(margin_s):.0f} s {'after it passed' if margin_s >= 0 else 'before it would reach'} its goal.")
    say(f"The bounds held the true end in {held} of {len(report.predictions)} predictions.")
