"""The blocking client: the coroutines of `client` and `subscription`, run on a wire that never suspends."""

from collections.abc import Callable, Coroutine
from functools import wraps
from typing import Any, Concatenate, ParamSpec, Self, TypeVar

import httpx

from prognoser_client.address import DEFAULT_URL, Address
from prognoser_client.client import RETRY_FOR_S, TIMEOUT_S, Routes
from prognoser_client.link import Link
from prognoser_client.subscription import AsyncSubscription, Event
from prognoser_client.wires import BlockingWire

P = ParamSpec("P")
T = TypeVar("T")


def _finish(coroutine: Coroutine[Any, Any, T]) -> T:
    try:
        coroutine.send(None)
    except StopIteration as end:
        result: T = end.value
        return result
    raise AssertionError("a blocking wire never suspends")


def _blocking(method: Callable[Concatenate[Any, P], Coroutine[Any, Any, T]]) -> Callable[Concatenate[Any, P], T]:
    @wraps(method)
    def blocking(self: Any, /, *args: P.args, **kwargs: P.kwargs) -> T:
        return _finish(method(self._core, *args, **kwargs))

    return blocking


class Subscription:
    """Events in order, each once. Use it in `with`; it reconnects and resumes for as long as that lasts."""

    def __init__(self, core: AsyncSubscription) -> None:
        self._core = core

    @property
    def connected(self) -> bool:
        """False while the service is out of reach, when no news is not good news."""
        return self._core.connected

    def __enter__(self) -> Self:
        _finish(self._core.__aenter__())
        return self

    def __exit__(self, *_: object) -> None:
        _finish(self._core.__aexit__())

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Event:
        return _finish(self._core.__anext__())

    receive = _blocking(AsyncSubscription.receive)


class Client:
    """A blocking client of the service at `url`, which threads may share.

    `api_key` defaults to the variable PROGNOSER_API_KEY. Each attempt may take `timeout_s`. While the service is
    unreachable or busy, a request is tried again for `retry_for_s`: 0 for never, `math.inf` for ever.
    `transport` replaces httpx's own, for HTTP requests.
    """

    def __init__(
        self,
        url: str = DEFAULT_URL,
        *,
        api_key: str | None = None,
        timeout_s: float = TIMEOUT_S,
        retry_for_s: float = RETRY_FOR_S,
        transport: httpx.BaseTransport | None = None,
    ) -> None:
        address = Address.checked(url, api_key)
        self._core = Routes(Link(address, BlockingWire(address, transport), timeout_s, retry_for_s))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    close = _blocking(Routes.close)
    wait_until_ready = _blocking(Routes.wait_until_ready)
    may_write = _blocking(Routes.may_write)
    create_key = _blocking(Routes.create_key)
    list_keys = _blocking(Routes.list_keys)
    revoke_key = _blocking(Routes.revoke_key)
    models = _blocking(Routes.models)
    batteries = _blocking(Routes.batteries)
    configure = _blocking(Routes.configure)
    battery = _blocking(Routes.battery)
    delete = _blocking(Routes.delete)
    copy = _blocking(Routes.copy)
    reset = _blocking(Routes.reset)
    update_home = _blocking(Routes.update_home)
    set_load = _blocking(Routes.set_load)
    start_run = _blocking(Routes.start_run)
    send = _blocking(Routes.send)
    send_fleet = _blocking(Routes.send_fleet)
    telemetry = _blocking(Routes.telemetry)
    predictions = _blocking(Routes.predictions)
    alerts = _blocking(Routes.alerts)
    map = _blocking(Routes.map)
    maps = _blocking(Routes.maps)
    active_alerts = _blocking(Routes.active_alerts)
    acknowledge = _blocking(Routes.acknowledge)
    endurance = _blocking(Routes.endurance)
    what_if = _blocking(Routes.what_if)
    predict = _blocking(Routes.predict)
    chance_below = _blocking(Routes.chance_below)
    forecast = _blocking(Routes.forecast)
    update = _blocking(Routes.update)
    groups = _blocking(Routes.groups)
    configure_group = _blocking(Routes.configure_group)
    update_group = _blocking(Routes.update_group)
    group = _blocking(Routes.group)
    delete_group = _blocking(Routes.delete_group)
    export_group = _blocking(Routes.export_group)
    import_group = _blocking(Routes.import_group)
    group_model = _blocking(Routes.group_model)
    group_depth = _blocking(Routes.group_depth)
    group_motion = _blocking(Routes.group_motion)
    upload_log = _blocking(Routes.upload_log)
    preview_log = _blocking(Routes.preview_log)
    wait_for_learning = _blocking(Routes.wait_for_learning)
    freeze = _blocking(Routes.freeze)
    revisions = _blocking(Routes.revisions)
    roll_back = _blocking(Routes.roll_back)
    group_runs = _blocking(Routes.group_runs)
    runs = _blocking(Routes.runs)
    ended_run = _blocking(Routes.ended_run)
    run_telemetry = _blocking(Routes.run_telemetry)
    run_predictions = _blocking(Routes.run_predictions)
    exclude_run = _blocking(Routes.exclude_run)
    mark_gave_out = _blocking(Routes.mark_gave_out)
    track_record = _blocking(Routes.track_record)
    capacity = _blocking(Routes.capacity)
    packs = _blocking(Routes.packs)

    def subscribe(self, battery: str, *, after: int | None = None) -> Subscription:
        """A battery's events from now, or from past the current run's prediction numbered `after`."""
        return Subscription(self._core.subscribe(battery, after=after))

    def subscribe_fleet(self, *, cursor: str | None = None) -> Subscription:
        """Every battery's events from now, or from past the event whose `raw["cursor"]` is given."""
        return Subscription(self._core.subscribe_fleet(cursor=cursor))
