"""Telemetry in, and its history out."""

import re
from dataclasses import replace
from itertools import islice
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Request, Response
from pydantic import TypeAdapter, ValidationError

from prognoser.api.batteries import views
from prognoser.api.reference import examples
from prognoser.api.reference.openapi import documented
from prognoser.api.service import service_of
from prognoser.api.telemetry import downloads, lock_step, schemas
from prognoser.api.telemetry.intake import totals
from prognoser.api.telemetry.schemas import FleetSample, Sample
from prognoser.api.web.access import grant_of
from prognoser.api.web.bodies import body_of
from prognoser.api.web.errors import invalid
from prognoser.api.web.parameters import ID_RULE, BatteryId, Format, RunNumber, existing_run, expected_run, seconds
from prognoser.api.web.replies import reply
from prognoser.battery.config import ID_PATTERN
from prognoser.store.batteries import fleet
from prognoser.store.database import Database
from prognoser.store.telemetry import history

router = APIRouter(prefix="/v1", tags=["Telemetry"])

_PAGE = 1000
_FLAG = TypeAdapter(bool)
_is_id = re.compile(ID_PATTERN).fullmatch
# The two POSTs are hot routes, which read their own parameters.
_ID = {
    "name": "id",
    "in": "path",
    "required": True,
    "description": ID_RULE,
    "schema": {"type": "string", "pattern": ID_PATTERN, "examples": ["rover-1"]},
}
_WAIT = {
    "name": "wait",
    "in": "query",
    "description": "Lock-step: wait for the predictions made from these samples, and return them.",
    "schema": {"type": "boolean", "default": False},
}
_RUN = {
    "name": "run",
    "in": "query",
    "description": "Store the samples only if this is the current run, so that a retry cannot land in the next.",
    "schema": {"type": "integer", "minimum": 1},
}


@router.post(
    "/batteries/{id}/telemetry",
    **documented(
        schemas.Acknowledgement,
        examples.ACKNOWLEDGEMENT,
        404,
        409,
        body=(Sample | list[Sample], examples.SAMPLES),
        parameters=[_ID, _WAIT, _RUN],
    ),
)
async def send_telemetry(request: Request) -> Response:
    """A sample or an array, taken in the order sent. The reply follows the commit, and sending again is safe."""
    battery_id = request.path_params["id"]
    if not _is_id(battery_id):
        raise invalid([("id", f"Should be {ID_RULE}")])
    return await _take(request, battery_id)


@router.post(
    "/telemetry",
    **documented(
        schemas.Acknowledgement,
        examples.ACKNOWLEDGEMENT,
        404,
        409,
        body=(FleetSample | list[FleetSample], examples.FLEET_SAMPLES),
        parameters=[_WAIT, _RUN],
    ),
)
async def send_fleet_telemetry(request: Request) -> Response:
    """Samples that each name their `battery`. All are stored, or none; the reply has the totals."""
    return await _take(request, None)


async def _take(request: Request, battery_id: str | None) -> Response:
    try:
        wait = request.scope["query_string"] and _FLAG.validate_python(request.query_params.get("wait", False))
    except ValidationError:
        raise invalid([("wait", "Should be true or false")]) from None
    service = service_of(request)
    run = expected_run(request) if request.scope["query_string"] else None
    receipts = await service.intake.take(body_of(request), battery_id, run, grant_of(request))
    content: dict[str, Any] = totals(receipts.values())
    if wait:
        content["predictions"] = views.bodies(await lock_step.predictions_of(service, receipts))
    return reply(content)


@router.get(
    "/batteries/{id}/telemetry",
    **documented(schemas.TelemetryPage, {"samples": examples.SAMPLES, "next_after_s": None}, 404, csv=True),
)
def get_telemetry(
    request: Request,
    battery_id: BatteryId,
    run: RunNumber = None,
    from_s: Annotated[float | None, seconds("The earliest time to include.")] = None,
    to_s: Annotated[float | None, seconds("The latest time to include.")] = None,
    after_s: Annotated[float | None, seconds("Start past this time.")] = None,
    limit: Annotated[
        int | None,
        Query(
            ge=1,
            le=10_000,
            description="Samples a page. Default: 1,000. A page never ends between two samples of one time.",
        ),
    ] = None,
    max_points: Annotated[
        int | None, Query(ge=2, le=10_000, description="Instead of a page, this many at most, spread over the range.")
    ] = None,
    format: Format = "json",
    order: Annotated[
        Literal["time", "arrival"], Query(description="`arrival` is the order in which they were taken; CSV only.")
    ] = "time",
) -> Response:
    """Samples as they were sent, late ones included, in order of time, and of arrival where they share a time."""
    db = service_of(request).db
    record = fleet.find(db, battery_id)
    span = history.Span(record.key, existing_run(record, run), from_s, to_s, after_s)
    if order == "arrival" and (format != "csv" or max_points):
        raise invalid([("order", "`arrival` needs format=csv, and no max_points")])
    thinned = history.thinned(db, span, max_points) if max_points else None
    if format == "csv":
        ordered = history.in_order_of_arrival if order == "arrival" else history.in_order_of_time
        samples = islice(ordered(db, span), limit) if thinned is None else thinned
        return downloads.telemetry_csv(f"{battery_id}-run{span.run}", history.optional_columns(db, span), samples)
    if thinned is not None:
        return reply({"samples": thinned, "next_after_s": None})
    return _page(db, span, limit or _PAGE)


def _page(db: Database, span: history.Span, limit: int) -> Response:
    """Readers resume past a time, so a page has all the samples of its last time, or none of them."""
    found = history.page(db, span, limit + 1)
    if len(found) <= limit:
        return reply({"samples": found, "next_after_s": None})
    next_s = found[-1]["time_s"]
    if whole := [sample for sample in found if sample["time_s"] < next_s]:
        return reply({"samples": whole, "next_after_s": whole[-1]["time_s"]})
    return downloads.telemetry_json(history.in_order_of_time(db, replace(span, to_s=next_s)), next_s)
