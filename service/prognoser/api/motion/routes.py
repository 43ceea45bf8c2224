"""Maps of the vehicles."""

from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response

from prognoser.api.reference import examples
from prognoser.api.reference.openapi import documented
from prognoser.api.service import service_of
from prognoser.api.web.parameters import AfterName, BatteryId
from prognoser.api.web.replies import reply
from prognoser.battery.config import ID_PATTERN
from prognoser.prediction.vehicle_map import VehicleMap, vehicle_map
from prognoser.schema import Schema
from prognoser.store.batteries import draft, fleet, trackers
from prognoser.store.groups import groups

router = APIRouter(prefix="/v1", tags=["Predictions"])


class BatteryMap(VehicleMap):
    """Each place is metres east, north and up, in the frame that the vehicle sends now. What is unknown is empty."""

    id: str


class MapPage(Schema):
    maps: list[BatteryMap]
    """Of those of the page's batteries that have a place."""
    next: str | None
    """Pass as `after` for the next page."""


@router.get("/batteries/{id}/map", **documented(BatteryMap, examples.MAP, 404, 429))
async def get_map(request: Request, battery_id: BatteryId) -> Response:
    """Its place, track, route and way home, and the area from which it could still get home."""
    service = service_of(request)

    def task() -> Response:
        with service.db.read() as connection:
            now = draft.as_of_now(service.db, connection, battery_id)
        return reply({"id": battery_id} | vehicle_map(now.battery, now.tracker).model_dump())

    return await service.compute(task)


@router.get("/map", **documented(MapPage, {"maps": [examples.MAP], "next": None}, 404, 429))
async def list_maps(
    request: Request,
    after: AfterName = None,
    limit: Annotated[int, Query(ge=1, le=200, description="Batteries a page.")] = 200,
    group: Annotated[str | None, Query(pattern=ID_PATTERN, description="Only this group's members.")] = None,
) -> Response:
    """The maps of the fleet, in order of id."""
    db = service_of(request).db

    def task() -> Response:
        records = fleet.page(db, after or "", limit + 1, groups.find(db, group).key if group else None)
        found = ((record.id, vehicle_map(*trackers.resolve(db, record))) for record in records[:limit])
        maps: list[dict[str, Any]] = [{"id": name} | each.model_dump() for name, each in found if each.place]
        return reply({"maps": maps, "next": records[limit - 1].id if len(records) > limit else None})

    return await service_of(request).compute(task)
