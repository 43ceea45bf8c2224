"""Batteries, their configs and their loads."""

from contextlib import suppress
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from pydantic import TypeAdapter, ValidationError

from prognoser.api.batteries import schemas, views
from prognoser.api.reference import examples
from prognoser.api.reference.openapi import documented
from prognoser.api.service import service_of
from prognoser.api.web.access import grant_of
from prognoser.api.web.bodies import body_of
from prognoser.api.web.parameters import AfterName, BatteryId, Correct
from prognoser.api.web.parsing import explain, parse, parse_json, settings_in
from prognoser.api.web.replies import reply
from prognoser.battery.config import ID_PATTERN, BatteryConfig
from prognoser.loads.specs import Home, Load
from prognoser.models.catalogue import list_models
from prognoser.store.batteries import copies, fleet, lifecycle
from prognoser.store.database import Database
from prognoser.store.errors import Unavailable
from prognoser.store.groups import groups
from prognoser.store.predictions import events
from prognoser.store.telemetry import retention

router = APIRouter(prefix="/v1", tags=["Batteries"])

_LOAD: TypeAdapter[Load] = TypeAdapter(Load)
_NEW_COPY = TypeAdapter(schemas.NewCopy)

WithHistory = Annotated[bool, Query(description="If it joins a group, let the group learn from its earlier runs.")]
PlanKey = Annotated[
    str | None,
    Query(pattern=r"^[ -~]{1,200}$", description="Sent again with the key of the plan in force, it changes nothing."),
]


@router.get("/access", **documented(schemas.Rights, {"may_write": True}))
async def get_rights(request: Request) -> Response:
    """What the key that is sent may do."""
    grant = grant_of(request)
    limits = {} if grant.batteries is None else {"batteries": sorted(grant.batteries)}
    return reply({"may_write": grant.may_write} | limits)


@router.get("/models", **documented(schemas.Models, examples.MODELS))
def list_presets() -> Response:
    """The models that a config can name."""
    return reply({"models": [model.model_dump(mode="json") for model in list_models()]})


@router.get(
    "/batteries",
    **documented(schemas.FleetPage, {"batteries": [examples.FLEET_ROW], "next": None, "cursor": "12"}, 404),
)
def list_batteries(
    request: Request,
    after: AfterName = None,
    limit: Annotated[int, Query(ge=1, le=1000, description="Batteries a page.")] = 100,
    group: Annotated[str | None, Query(pattern=ID_PATTERN, description="Only this group's members.")] = None,
) -> Response:
    """The fleet, in order of id."""
    db = service_of(request).db
    # Before the rows, so that the stream may repeat what they show, but cannot skip anything.
    cursor = str(events.last_position(db))
    records = fleet.page(db, after or "", limit + 1, groups.find(db, group).key if group else None)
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
        body=(BatteryConfig | schemas.MemberConfig, examples.CONFIG),
    ),
)
def put_battery(
    request: Request, battery_id: BatteryId, history: WithHistory = True, correct: Correct = False
) -> Response:
    """Create a battery, or replace its config. A member of a group needs only `group`. The model and the filter's
    settings change between runs, unless they are a correction. Predictions already due keep their config."""
    db = service_of(request).db
    with settings_in(body_of(request)) as settings:
        created = lifecycle.put_battery(db, battery_id, settings, history, correct)
    return reply(views.detail(db, battery_id), 201 if created else 200)


@router.patch(
    "/batteries/{id}",
    **documented(schemas.BatteryDetail, examples.BATTERY, 404, 409, body=(schemas.ConfigPatch, examples.PATCH)),
)
def patch_battery(
    request: Request, battery_id: BatteryId, history: WithHistory = True, correct: Correct = False
) -> Response:
    """Change only the fields given. Null takes a setting away, so that the group's or the default holds again."""
    db = service_of(request).db
    with settings_in(body_of(request)) as patch:
        lifecycle.patch_battery(db, battery_id, patch, history, correct)
    return reply(views.detail(db, battery_id))


@router.get("/batteries/{id}", **documented(schemas.BatteryDetail, examples.BATTERY, 404))
def get_battery(request: Request, battery_id: BatteryId) -> Response:
    """Config, state, health, warnings, active alerts and the latest prediction."""
    return reply(views.detail(service_of(request).db, battery_id))


@router.delete("/batteries/{id}", **documented(None, None, 404, statuses={204: "Deleted"}))
def delete_battery(request: Request, battery_id: BatteryId) -> Response:
    """Delete the battery, with the telemetry and predictions of all its runs. A group keeps the runs that it
    includes, with their samples."""
    db = service_of(request).db
    lifecycle.delete_battery(db, battery_id)
    _purge(db)
    return Response(status_code=204)


@router.post(
    "/batteries/{id}/copies",
    **documented(
        schemas.BatteryDetail,
        examples.BATTERY | {"is_copy": True},
        404,
        409,
        statuses={201: "Copied", 200: "That very copy exists, and is untouched"},
        body=(schemas.NewCopy, {"id": "rover-1-branch"}),
    ),
)
def copy_battery(request: Request, battery_id: BatteryId) -> Response:
    """Make a new battery, as this one was at some time of its current run. It teaches its group nothing."""
    db, wanted = service_of(request).db, parse(_NEW_COPY, body_of(request))
    created = copies.copy_battery(db, battery_id, wanted.id, wanted.at_time_s)
    return reply(views.detail(db, wanted.id), 201 if created else 200)


@router.post(
    "/batteries/{id}/reset",
    **documented(
        schemas.BatteryDetail,
        examples.BATTERY,
        404,
        statuses={200: "Reset", 201: "It did not exist, and was created with this config"},
        body=(BatteryConfig | schemas.MemberConfig, examples.CONFIG),
        body_required=False,
    ),
)
def reset_battery(request: Request, battery_id: BatteryId) -> Response:
    """Forget the battery's runs, health and alerts, whatever state it is in. A config in the body replaces the old
    one in the same step. A group keeps the runs that it includes."""
    db = service_of(request).db
    with settings_in(body_of(request) or b"{}") as settings:
        created = lifecycle.reset_battery(db, battery_id, settings)
    _purge(db)
    return reply(views.detail(db, battery_id), 201 if created else 200)


def _purge(db: Database) -> None:
    with suppress(Unavailable):  # The battery is gone, and a worker will remove the rest of its history.
        for _ in retention.purge_deleted(db):
            pass


@router.patch(
    "/batteries/{id}/home",
    **documented(schemas.BatteryDetail, examples.BATTERY, 404, 409, body=(Home | None, {"reserve_s": 30})),
)
def patch_home(request: Request, battery_id: BatteryId) -> Response:
    """Change only the given fields of the config's `home`, or with null take it away. A vehicle's own key may."""
    db, patch = service_of(request).db, {"home": parse_json(body_of(request))}
    try:
        lifecycle.patch_battery(db, battery_id, patch)
    except ValidationError as error:
        raise explain(error, patch) from None
    return reply(views.detail(db, battery_id))


@router.put(
    "/batteries/{id}/load", **documented(schemas.BatteryDetail, examples.BATTERY, 404, 409, body=(Load, examples.LOAD))
)
def put_load(request: Request, battery_id: BatteryId, key: PlanKey = None) -> Response:
    """Set the future load from now on. A plan starts at the newest sample, unless it gives `start_s`."""
    db = service_of(request).db
    lifecycle.replace_load(db, battery_id, parse(_LOAD, body_of(request)), key)
    return reply(views.detail(db, battery_id))
