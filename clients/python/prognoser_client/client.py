"""The service's routes as methods. This is the one copy of them; `blocking.Client` runs these same coroutines."""

import uuid
from collections.abc import Iterable
from typing import Any, Self

import httpx

from prognoser_client.address import DEFAULT_URL, Address, battery_path
from prognoser_client.bodies import Json, batches, encode
from prognoser_client.errors import PrognoserError
from prognoser_client.group_routes import GroupRoutes
from prognoser_client.link import Link
from prognoser_client.replies import (
    Alert,
    Battery,
    BatterySummary,
    Chance,
    Forecast,
    Key,
    Model,
    Prediction,
    Receipt,
    parse,
)
from prognoser_client.subscription import AsyncSubscription, BatteryPlace, FleetPlace
from prognoser_client.wires import AsyncWire

PAGE = 1000
TIMEOUT_S = 60.0
RETRY_FOR_S = 30.0


class Routes(GroupRoutes):
    """What both clients can do. Configs, loads and samples are plain dicts, as on the wire."""

    async def close(self) -> None:
        """Close the HTTP connections."""
        await self._link.wire.close()

    async def wait_until_ready(self) -> None:
        """Return once the service can predict; wait for that up to `retry_for_s`."""
        await self._link.call("GET", "/readyz")

    async def may_write(self) -> bool:
        """False if the key only reads."""
        return bool((await self._link.call("GET", "/v1/access"))["may_write"])

    async def create_key(self, batteries: str | Iterable[str], *, name: str | None = None) -> Key:
        """A key that can only send and read for these batteries. A retry may leave a spare one, which nobody holds."""
        ids = [batteries] if isinstance(batteries, str) else list(batteries)
        return parse(Key, await self._link.call("POST", "/v1/keys", encode({"batteries": ids, "name": name})))

    async def list_keys(self) -> list[Key]:
        """Those for named batteries, oldest first."""
        return [parse(Key, key) for key in (await self._link.call("GET", "/v1/keys"))["keys"]]

    async def revoke_key(self, key_id: int) -> None:
        """End a key, and close its subscriptions."""
        await self._link.call("DELETE", f"/v1/keys/{int(key_id)}")

    async def models(self) -> list[Model]:
        """The models that a config can name."""
        return [parse(Model, model) for model in (await self._link.call("GET", "/v1/models"))["models"]]

    async def batteries(self, *, group: str | None = None) -> list[BatterySummary]:
        """The whole fleet, or one group's members, by id."""
        rows = await self._link.pages("/v1/batteries", "batteries", limit=PAGE, group=group)
        return [parse(BatterySummary, row) for row in rows]

    async def configure(self, battery: str, config: Json, *, correct: bool = False) -> Battery:
        """Create a battery, or replace its config. With `correct`, a new model applies to the run under way."""
        reply = await self._link.call("PUT", battery_path(battery), encode(config), correct=correct or None)
        return parse(Battery, reply)

    async def update(self, battery: str, changes: Json, *, history: bool = True, correct: bool = False) -> Battery:
        """Change only the given settings; None takes one away. A group that it joins learns from its `history`."""
        path, body = battery_path(battery), encode(changes)
        return parse(Battery, await self._link.call("PATCH", path, body, history=history, correct=correct or None))

    async def battery(self, battery: str) -> Battery:
        """A battery's config, state, active alerts and latest prediction."""
        return parse(Battery, await self._link.call("GET", battery_path(battery)))

    async def delete(self, battery: str) -> None:
        """Delete a battery and all its history."""
        await self._link.call("DELETE", battery_path(battery))

    async def copy(self, battery: str, new_id: str, *, at_time_s: float | None = None) -> Battery:
        """A new battery, as this one is now or was at a time of its current run. It teaches its group nothing."""
        body = encode({"id": new_id, "at_time_s": at_time_s})
        return parse(Battery, await self._link.call("POST", battery_path(battery, "/copies"), body))

    async def reset(self, battery: str, config: Json | None = None) -> Battery:
        """Forget a battery's runs, health and alerts. A `config` replaces its own, or creates it if need be."""
        return parse(Battery, await self._link.call("POST", battery_path(battery, "/reset"), encode(config or {})))

    async def set_load(self, battery: str, load: Json, *, key: str | None = None) -> None:
        """Replace the future load, from now on. With the `key` of the plan in force, it changes nothing."""
        # A key of its own keeps a retry from starting the plan again.
        await self._link.call("PUT", battery_path(battery, "/load"), encode(load), key=key or uuid.uuid4().hex)

    async def update_home(self, battery: str, changes: Json | None) -> None:
        """Change only the given fields of `home`, or with None take it away. A key for named batteries may."""
        await self._link.call("PATCH", battery_path(battery, "/home"), encode(changes))

    async def start_run(self, battery: str, *, keep_health: bool = True, gave_out: bool = False) -> int:
        """Start a new discharge, and return its number. With `gave_out`, the last one ended with the battery spent."""
        # Naming the run keeps a retry from starting two.
        run = (await self.battery(battery)).run + 1
        body = {"run": run, "keep_health": keep_health} | ({"gave_out": True} if gave_out else {})
        await self._link.call("POST", battery_path(battery, "/runs"), encode(body))
        return run

    async def send(
        self, battery: str, samples: Json | Iterable[Json], *, wait: bool = False, run: int | None = None
    ) -> Receipt:
        """Store one sample or any number, in batches. With `wait`, also return the predictions they made due.

        With `run`, they are refused unless that is the current run, so that a retry cannot land in the next.
        """
        return await self._send(battery_path(battery, "/telemetry"), samples, wait, run)

    async def send_fleet(self, samples: Iterable[Json], *, wait: bool = False, run: int | None = None) -> Receipt:
        """As `send`, for samples that each name their `battery`."""
        return await self._send("/v1/telemetry", samples, wait, run)

    async def telemetry(
        self, battery: str, *, run: int | None = None, from_s: float | None = None, to_s: float | None = None
    ) -> list[dict[str, Any]]:
        """The stored samples of a run, by default the current one, in order of time."""
        run = run or (await self.battery(battery)).run  # It may end between two pages.
        path, cursor = battery_path(battery, "/telemetry"), ("next_after_s", "after_s")
        return await self._link.pages(path, "samples", cursor, limit=PAGE, run=run, from_s=from_s, to_s=to_s)

    async def predictions(self, battery: str, *, run: int | None = None, after: int = 0) -> list[Prediction]:
        """A run's published predictions past the sequence number `after`, oldest first."""
        found: list[Prediction] = []
        while True:
            reply = await self._link.call(
                "GET", battery_path(battery, "/predictions"), run=run, after=after, limit=PAGE
            )
            page = reply["predictions"]
            found += (parse(Prediction, prediction) for prediction in page)
            if len(page) < PAGE:
                return found
            run, after = page[-1]["run"], page[-1]["sequence"]

    async def alerts(self, battery: str, *, run: int | None = None) -> list[Alert]:
        """Each raising and clearing of an alert in a run."""
        reply = await self._link.call("GET", battery_path(battery, "/alerts"), run=run)
        return [parse(Alert, alert) for alert in reply["alerts"]]

    async def map(self, battery: str) -> dict[str, Any]:
        """Its place, track, route and way home, and the area from which it could still get home."""
        found: dict[str, Any] = await self._link.call("GET", battery_path(battery, "/map"))
        return found

    async def maps(self, *, group: str | None = None) -> list[dict[str, Any]]:
        """The same for each battery that has a place, in the whole fleet or in one group, by id."""
        return await self._link.pages("/v1/map", "maps", group=group)

    async def active_alerts(self) -> list[Alert]:
        """Those of the whole fleet, by battery."""
        return [parse(Alert, alert) for alert in await self._link.pages("/v1/alerts", "alerts", limit=PAGE)]

    async def acknowledge(self, alert: Alert) -> Battery:
        """Record that an operator has seen this alert, and with it the battery's earlier ones."""
        path = battery_path(alert.battery, "/alerts/acknowledge")
        return parse(Battery, await self._link.call("POST", path, encode({"sequence": alert.sequence})))

    async def endurance(self, battery: str) -> Prediction:
        """How long the battery would last if its job began now. Nothing is stored."""
        return parse(Prediction, await self._link.call("GET", battery_path(battery, "/endurance")))

    async def what_if(
        self,
        battery: str,
        *,
        load: Json | None = None,
        prediction: Json | None = None,
        home: Json | None = None,
        speed_mps: float | None = None,
        payload_kg: float | None = None,
        wait_at: int | None = None,
        next_run_from: Json | None = None,
    ) -> Prediction:
        """Predict now, with whatever is given changed. `wait_at` is a point of the route. Nothing is stored."""
        asked = {"load": load, "prediction": prediction, "home": home}
        motion = {"speed_mps": speed_mps, "payload_kg": payload_kg, "wait_at": wait_at, "next_run_from": next_run_from}
        body = {name: value for name, value in (*asked.items(), *motion.items()) if value is not None}
        return parse(Prediction, await self._link.call("POST", battery_path(battery, "/predictions"), encode(body)))

    async def predict(self, config: Json) -> Prediction:
        """Predict with no battery, from a config that has a `state` or an `initial_soc`."""
        return parse(Prediction, await self._link.call("POST", "/v1/predictions", encode(config)))

    async def chance_below(self, battery: str, rul_s: float) -> Chance:
        """The chance that less than `rul_s` is left."""
        return parse(Chance, await self._link.call("GET", battery_path(battery, "/chance"), rul_s=rul_s))

    async def forecast(self, battery: str, *, points: int | None = None) -> Forecast:
        """Voltage and charge from now to the cut-off, with bands."""
        return parse(Forecast, await self._link.call("GET", battery_path(battery, "/forecast"), points=points))

    def subscribe(self, battery: str, *, after: int | None = None) -> AsyncSubscription:
        """A battery's events from now, or from past the current run's prediction numbered `after`."""
        return AsyncSubscription(self._link, BatteryPlace(battery, after))

    def subscribe_fleet(self, *, cursor: str | None = None) -> AsyncSubscription:
        """Every battery's events from now, or from past the event whose `raw["cursor"]` is given."""
        return AsyncSubscription(self._link, FleetPlace(cursor))

    async def _send(self, path: str, samples: Json | Iterable[Json], wait: bool, run: int | None) -> Receipt:
        receipts = []
        for first, batch in batches(samples):
            try:
                receipts.append(parse(Receipt, await self._link.call("POST", path, batch, wait=wait or None, run=run)))
            except PrognoserError as error:
                if first:
                    error.add_note(f"The first {first} samples are stored; an index in this error counts from there.")
                raise
        return Receipt(
            accepted=sum(receipt.accepted for receipt in receipts),
            duplicates=sum(receipt.duplicates for receipt in receipts),
            late=sum(receipt.late for receipt in receipts),
            predictions=tuple(prediction for receipt in receipts for prediction in receipt.predictions),
            raw=receipts[-1].raw if receipts else {},
        )


class AsyncClient(Routes):
    """A client for asyncio, with the arguments and methods of `Client`."""

    def __init__(
        self,
        url: str = DEFAULT_URL,
        *,
        api_key: str | None = None,
        timeout_s: float = TIMEOUT_S,
        retry_for_s: float = RETRY_FOR_S,
        transport: httpx.AsyncBaseTransport | None = None,
    ) -> None:
        address = Address.checked(url, api_key)
        super().__init__(Link(address, AsyncWire(address, transport), timeout_s, retry_for_s))

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()
