"""Batteries, their loads and their runs."""

from contextlib import suppress
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from pydantic import TypeAdapter

from prognoser.api import examples, schemas, views
from prognoser.api.bodies import body_of
from prognoser.api.openapi import documented
from prognoser.api.parsing import parse
from prognoser.api.routes.parameters import BatteryId
from prognoser.api.service import service_of
from prognoser.api.views import reply
from prognoser.battery.config import ID_PATTERN, BatteryConfig
from prognoser.loads.specs import Load
from prognoser.models.catalogue import list_models
from prognoser.store import events, fleet, lifecycle, retention
from prognoser.store.errors import Unavailable

router = APIRouter(prefix="/v1", tags=["Batteries"])

_CONFIG = TypeAdapter(BatteryConfig)
_LOAD: TypeAdapter[Load] = TypeAdapter(Load)
_NEW_RUN = TypeAdapter(schemas.NewRun)


@router.get("/models", **documented(schemas.Models, examples.MODELS))
def list_presets() -> Response:
    """The models that a config can name."""
    return reply({"models": [model.model_dump(mode="json") for model in list_models()]})


@router.get(
    "/batteries", **documented(schemas.FleetPage, {"batteries": [examples.FLEET_ROW], "next": None, "cursor": "12"})
)
def list_batteries(
    request: Request,
    after: Annotated[str | None, Query(pattern=f"^$|{ID_PATTERN}", description="Start past this id.")] = None,
    limit: Annotated[int, Query(ge=1, le=1000, description="Batteries a page.")] = 100,
) -> Response:
    """The fleet, in order of id."""
    db = service_of(request).db
    # Before the rows, so that the stream may repeat what they show, but cannot skip anything.
    cursor = str(events.last_position(db))
    records = fleet.page(db, after or "", limit + 1)
    rows = [views.fleet_row(db, record) for record in records[:limit]]
    return reply({"batteries": rows, "next": rows[-1]["id"] if len(records) > limit else None, "cursor": cursor})


@router.put(
    "/batteries/{id}",
    **documented(
        schemas.BatteryDetail,
        examples.BATTERY,
        404,
        409,
        statuses={201: "Created", 200: "It exists, and now has this config"},
        body=(BatteryConfig, examples.CONFIG),
    ),
)
def put_battery(request: Request, battery_id: BatteryId) -> Response:
    """Create a battery, or change its config. Once it has telemetry, only `load`, `prediction`, `alerts` and
    `cutoff_v` can change. Predictions already due keep the config that they fell due under."""
    db = service_of(request).db
    created = lifecycle.put_battery(db, battery_id, parse(_CONFIG, body_of(request)))
    return reply(views.detail(db, battery_id), 201 if created else 200)


@router.get("/batteries/{id}", **documented(schemas.BatteryDetail, examples.BATTERY, 404))
def get_battery(request: Request, battery_id: BatteryId) -> Response:
    """Config, state, health, warnings, active alerts and the latest prediction."""
    return reply(views.detail(service_of(request).db, battery_id))


@router.delete("/batteries/{id}", **documented(None, None, 404, statuses={204: "Deleted"}))
def delete_battery(request: Request, battery_id: BatteryId) -> Response:
    """Delete the battery, with the telemetry and predictions of all its runs."""
    db = service_of(request).db
    lifecycle.delete_battery(db, battery_id)
    with suppress(Unavailable):  # it is deleted, and a worker will remove the rest
        for _ in retention.purge_deleted(db):
            pass
    return Response(status_code=204)


@router.put(
    "/batteries/{id}/load", **documented(schemas.BatteryDetail, examples.BATTERY, 404, body=(Load, examples.LOAD))
)
def put_load(request: Request, battery_id: BatteryId) -> Response:
    """Set the future load from now on. A plan starts at the newest sample, unless it gives `start_s`."""
    db = service_of(request).db
    lifecycle.replace_load(db, battery_id, parse(_LOAD, body_of(request)))
    return reply(views.detail(db, battery_id))


@router.post(
    "/batteries/{id}/runs",
    **documented(
        schemas.Run,
        {"run": 2},
        404,
        409,
        statuses={201: "Started", 200: "`run` is already the current run"},
        body=(schemas.NewRun, {"keep_health": True}),
        body_required=False,
    ),
)
def start_run(request: Request, battery_id: BatteryId) -> Response:
    """Start a new discharge, whose clock may restart. Earlier runs stay readable with `run`."""
    wanted = parse(_NEW_RUN, body_of(request) or b"{}")
    run, started = lifecycle.begin_run(service_of(request).db, battery_id, wanted.keep_health, wanted.run)
    return reply({"run": run}, 201 if started else 200)
