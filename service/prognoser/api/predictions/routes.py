"""Published predictions and alerts, and predictions made on request."""

from collections.abc import Callable
from itertools import islice
from typing import Annotated, Any

import orjson
from fastapi import APIRouter, Query, Request, Response
from pydantic import TypeAdapter

from prognoser import prognosis
from prognoser.api.batteries import views
from prognoser.api.batteries.schemas import BatteryDetail
from prognoser.api.predictions import schemas
from prognoser.api.reference import examples
from prognoser.api.reference.openapi import documented
from prognoser.api.service import service_of
from prognoser.api.telemetry import downloads
from prognoser.api.web.bodies import body_of
from prognoser.api.web.errors import Refusal
from prognoser.api.web.parameters import AfterName, AfterSequence, BatteryId, Format, RunNumber, existing_run, seconds
from prognoser.api.web.parsing import parse
from prognoser.api.web.replies import reply
from prognoser.battery.config import StatedConfig
from prognoser.battery.results import Chance, Forecast, Prediction
from prognoser.prediction.endurance import endurance
from prognoser.prognosis import Battery, Tracker, WhatIf, chance_below, forecast, predict_stated
from prognoser.store.batteries import draft, fleet, lifecycle
from prognoser.store.predictions import events

router = APIRouter(prefix="/v1", tags=["Predictions"])

_PAGE = 1000
_ALERTS_PAGE = 10_000
_WHAT_IF = TypeAdapter(WhatIf)
_SEEN = TypeAdapter(schemas.AlertsSeen)
_STATED = TypeAdapter(StatedConfig)


@router.get(
    "/batteries/{id}/predictions",
    **documented(schemas.Predictions, {"predictions": [examples.PUBLISHED]}, 404, csv=True),
)
def list_predictions(
    request: Request,
    battery_id: BatteryId,
    run: RunNumber = None,
    after: AfterSequence = 0,
    limit: Annotated[int | None, Query(ge=1, le=_PAGE, description="Predictions a page. Default: 1,000.")] = None,
    format: Format = "json",
) -> Response:
    """A run's predictions, oldest first."""
    db = service_of(request).db
    record = fleet.find(db, battery_id)
    run = existing_run(record, run)
    if format == "csv":
        found = islice(events.all_of_run(db, "prediction", record.key, run, after), limit)
        return downloads.predictions_csv(f"{record.id}-run{run}", (event.body for event in found))
    return reply({"predictions": views.bodies(events.of_run(db, "prediction", record.key, run, after, limit or _PAGE))})


@router.get("/batteries/{id}/predictions/latest", **documented(schemas.PublishedPrediction, examples.PUBLISHED, 404))
def latest_prediction(request: Request, battery_id: BatteryId, run: RunNumber = None) -> Response:
    """A run's newest prediction. Before the first, 404 with the reason."""
    db = service_of(request).db
    record = fleet.find(db, battery_id)
    if is_past_run := existing_run(record, run) < record.run:
        body, reason = events.last_prediction(db, record.key, existing_run(record, run)), "that run has none stored"
    else:
        body, reason = record.prediction, ""
    if body is None:
        reason = reason or _why_none_yet(record, db.resolve(record.key, record.digest).battery)
        raise Refusal(404, "no_prediction", f"Battery '{battery_id}' has no prediction: {reason}.")
    return reply(views.prediction(body) if is_past_run else views.latest_prediction(db, record))


def _why_none_yet(record: fleet.Record, battery: Battery) -> str:
    if not record.samples:
        return "this run has no telemetry yet"
    if record.due > record.published:
        return "the first is being computed"
    return f"the first falls due {battery.config.prediction.every_s:g} s of telemetry after the run's first sample"


@router.get("/batteries/{id}/alerts", **documented(schemas.Alerts, {"alerts": [examples.ALERT]}, 404))
def list_alerts(request: Request, battery_id: BatteryId, run: RunNumber = None, after: AfterSequence = 0) -> Response:
    """Each time that an alert was raised or cleared in a run, oldest first; up to 10,000."""
    db = service_of(request).db
    record = fleet.find(db, battery_id)
    found = events.of_run(db, "alert", record.key, existing_run(record, run), after, _ALERTS_PAGE)
    return reply({"alerts": views.bodies(found)})


@router.get("/alerts", **documented(schemas.AlertPage, {"alerts": [examples.ALERT], "next": None}))
def list_active_alerts(
    request: Request,
    after: AfterName = None,
    limit: Annotated[int, Query(ge=1, le=_PAGE, description="Batteries with alerts a page.")] = _PAGE,
) -> Response:
    """The fleet's active alerts, in order of battery."""
    found = fleet.alerted(service_of(request).db, after or "", limit + 1)
    alerts = [alert for _, active in found[:limit] for alert in orjson.loads(active)]
    return reply({"alerts": alerts, "next": found[limit - 1][0] if len(found) > limit else None})


@router.post(
    "/batteries/{id}/alerts/acknowledge",
    **documented(BatteryDetail, examples.BATTERY, 404, 409, body=(schemas.AlertsSeen, {"sequence": 0})),
)
def acknowledge_alerts(request: Request, battery_id: BatteryId) -> Response:
    """Record that an operator has seen the alerts up to a sequence. They stay active until they clear."""
    db = service_of(request).db
    lifecycle.acknowledge_alerts(db, battery_id, parse(_SEEN, body_of(request)).sequence)
    return reply(views.detail(db, battery_id))


@router.post(
    "/batteries/{id}/predictions",
    **documented(
        schemas.WhatIfPrediction,
        examples.WHAT_IF,
        404,
        body=(WhatIf, {"load": examples.LOAD}),
        body_required=False,
    ),
)
async def what_if(request: Request, battery_id: BatteryId) -> Response:
    """Predict from the newest sample, perhaps with another load, route, home or other settings. Stores nothing."""

    def answer(record: fleet.Record, battery: Battery, tracker: Tracker) -> dict[str, Any]:
        return _unstored(record, prognosis.what_if(battery, tracker, parse(_WHAT_IF, body_of(request) or b"{}")))

    return await _from_newest(request, battery_id, answer)


@router.get("/batteries/{id}/endurance", **documented(schemas.WhatIfPrediction, examples.WHAT_IF, 404, 429))
async def get_endurance(request: Request, battery_id: BatteryId) -> Response:
    """How long it would last if its job began now: under its stated load from the start, or else the usual load."""
    return await _from_newest(request, battery_id, lambda record, b, t: _unstored(record, endurance(b, t)))


def _unstored(record: fleet.Record, prediction: Prediction) -> dict[str, Any]:
    return {"battery": record.id, "run": record.run, "revision": record.revision} | prediction.model_dump()


@router.get("/batteries/{id}/forecast", **documented(Forecast, examples.FORECAST, 404, 429))
async def get_forecast(
    request: Request,
    battery_id: BatteryId,
    points: Annotated[int, Query(ge=2, le=1000, description="How many times to give.")] = 60,
) -> Response:
    """Voltage and charge from the newest sample to the cut-off, with bands."""
    return await _from_newest(request, battery_id, lambda _, b, t: forecast(b, t, points).model_dump())


@router.get("/batteries/{id}/chance", **documented(Chance, examples.CHANCE, 404, 429))
async def get_chance(
    request: Request, battery_id: BatteryId, rul_s: Annotated[float, seconds("Counted from the newest sample.", 0)]
) -> Response:
    """The chance that the battery reaches its cut-off within `rul_s`."""
    return await _from_newest(request, battery_id, lambda _, b, t: chance_below(b, t, rul_s).model_dump())


@router.post("/predictions", **documented(Prediction, examples.PREDICTION, body=(StatedConfig, examples.STATED)))
async def predict_from_state(request: Request) -> Response:
    """Predict with no battery, from a config with a `state`, `cells` or `initial_soc`. Stores nothing."""
    body = body_of(request)
    return await service_of(request).compute(lambda: reply(predict_stated(parse(_STATED, body)).model_dump()))


async def _from_newest(
    request: Request, battery_id: str, answer: Callable[[fleet.Record, Battery, Tracker], dict[str, Any]]
) -> Response:
    service = service_of(request)

    def task() -> Response:
        with service.db.read() as connection:
            now = draft.as_of_now(service.db, connection, battery_id)
        return reply(answer(now.record, now.battery, now.tracker))

    return await service.compute(task)
