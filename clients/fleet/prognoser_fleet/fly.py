"""Flies a season through the service, as an operator would, and says how the bounds did each day."""

from statistics import median
from typing import Any

from prognoser_client import Client, Prediction
from prognoser_client.feeding import holds, paced, say
from prognoser_fleet.season import CONFIG, WEAK_PACK, Flight

GROUP = "survey"
# As in a track record, only the predictions between these shares of a discharge are judged.
_JUDGED = (0.1, 0.9)


def enrol(client: Client, season: list[list[Flight]]) -> None:
    """Make a group from the datasheet, with each pack as a member."""
    client.configure_group(GROUP, CONFIG)
    for flight in season[0]:
        client.configure(flight.pack, {"group": GROUP})


def fly(client: Client, season: list[list[Flight]], speed: float) -> None:
    """Send each day's flights side by side at `speed` times real time. The group learns them before the next day."""
    say("Day  Flights learned  Width of the bounds  They held the true end")
    for day, flights in enumerate(season, 1):
        learned = client.group(GROUP).runs
        width, held = _judge(flights, _fly_together(client, flights, speed))
        say(f"{day:>3}  {learned:>15}  {f'{width:.0%} of time left':>19}  {f'{held:.0%} of the time':>22}")
        client.wait_for_learning(GROUP)
    say(f"The capacity that each pack showed last. The service was never told that {WEAK_PACK} has a weak cell.")
    for pack in sorted(flight.pack for flight in season[0]):
        say(f"  {pack}  {client.capacity(pack).runs[-1].capacity_ah:.2f} Ah")


def _fly_together(client: Client, flights: list[Flight], speed: float) -> list[Prediction]:
    samples: list[dict[str, Any]] = [
        {"battery": flight.pack, **sample} for flight in flights for sample in flight.samples
    ]
    predictions: list[Prediction] = []
    flying = list(flights)
    unsent = {flight.pack: len(flight.samples) for flight in flights}
    for batch in paced(sorted(samples, key=lambda sample: sample["time_s"]), speed):
        predictions += client.send_fleet(batch, wait=True).predictions
        for sample in batch:
            unsent[sample["battery"]] -= 1
        while flying and not unsent[flying[0].pack]:
            client.start_run(flying.pop(0).pack)
    return predictions


def _judge(flights: list[Flight], predictions: list[Prediction]) -> tuple[float, float]:
    """The median width of the bounds as a share of the true time left, and the share of them that held it."""
    ends_s: dict[str | None, float] = {flight.pack: flight.end_s for flight in flights}
    widths, held = [], []
    for prediction in predictions:
        end_s, time_s = ends_s[prediction.battery], prediction.time_s or 0.0
        if _JUDGED[0] <= time_s / end_s <= _JUDGED[1]:
            upper_s = float("inf") if prediction.rul_upper_s is None else prediction.rul_upper_s
            widths.append((upper_s - (prediction.rul_lower_s or 0.0)) / (end_s - time_s))
            held.append(holds(prediction, end_s))
    return median(widths), sum(held) / len(held)
