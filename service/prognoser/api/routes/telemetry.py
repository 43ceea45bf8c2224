"""Telemetry in, and its history out."""

import re
from itertools import islice
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response
from pydantic import TypeAdapter, ValidationError

from prognoser.api import downloads, examples, lock_step, schemas, views
from prognoser.api.bodies import body_of
from prognoser.api.errors import invalid
from prognoser.api.intake import totals
from prognoser.api.openapi import documented
from prognoser.api.routes.parameters import ID_RULE, BatteryId, Format, RunNumber, existing_run, seconds
from prognoser.api.samples import FleetSample, Sample
from prognoser.api.service import service_of
from prognoser.api.views import reply
from prognoser.battery.config import ID_PATTERN
from prognoser.store import fleet, history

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


@router.post(
    "/batteries/{id}/telemetry",
    **documented(
        schemas.Acknowledgement,
        examples.ACKNOWLEDGEMENT,
        404,
        body=(Sample | list[Sample], examples.SAMPLES),
        parameters=[_ID, _WAIT],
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
        body=(FleetSample | list[FleetSample], examples.FLEET_SAMPLES),
        parameters=[_WAIT],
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
    upload, receipts = await service.intake.take(body_of(request), battery_id)
    content: dict[str, Any] = totals(receipts.values())
    if wait:
        content["predictions"] = views.bodies(await lock_step.predictions_of(service, upload, receipts))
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
    limit: Annotated[int | None, Query(ge=1, le=10_000, description="Samples a page. Default: 1,000.")] = None,
    max_points: Annotated[
        int | None, Query(ge=2, le=10_000, description="Instead of a page, this many at most, spread over the range.")
    ] = None,
    format: Format = "json",
) -> Response:
    """Samples as they were sent, late ones included, in order of time."""
    db = service_of(request).db
    record = fleet.find(db, battery_id)
    span = history.Span(record.key, existing_run(record, run), from_s, to_s, after_s)
    thinned = history.thinned(db, span, max_points) if max_points else None
    if format == "csv":
        samples = islice(downloads.all_samples(db, span), limit) if thinned is None else thinned
        return downloads.telemetry_csv(db, battery_id, span, samples)
    if thinned is not None:
        return reply({"samples": thinned, "next_after_s": None})
    limit = limit or _PAGE
    page = history.page(db, span, limit + 1)
    return reply({"samples": page[:limit], "next_after_s": page[limit - 1]["time_s"] if len(page) > limit else None})
