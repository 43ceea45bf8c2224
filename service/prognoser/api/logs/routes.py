"""Reading a log or a route file without keeping it."""

import asyncio
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from prognoser.api.logs import schemas, uploads
from prognoser.api.logs.reading import preview, route_in
from prognoser.api.reference import examples
from prognoser.api.reference.openapi import documented
from prognoser.api.service import service_of
from prognoser.api.web.replies import reply
from prognoser.logs import LogError

router = APIRouter(prefix="/v1", tags=["Groups"])


@router.post(
    "/logs",
    **documented(
        schemas.LogPreview,
        {"discharges": [examples.DISCHARGE], "notes": []},
        file=examples.LOG,
        parameters=[each for each in uploads.PARAMETERS if each["name"] not in ("battery", "send")],
    ),
)
async def preview_log(request: Request) -> Response:
    """Read a log as an upload to a group would be read, and say what its discharges show. Stores nothing."""
    query = uploads.query_of(request)
    content, file_name = await asyncio.to_thread(uploads.file_of, request, query.file_name)
    try:
        found = await service_of(request).read_log(preview, content, file_name, query.options)
    except LogError as error:
        raise uploads.unreadable(error) from None
    return reply(found.model_dump())


@router.post("/routes/read", **documented(schemas.ReadRoute, examples.READ_ROUTE, file=examples.ROUTE_FILE))
async def read_route_file(
    request: Request,
    name: Annotated[str | None, Query(description="A label for errors. The format is told from the content.")] = None,
) -> Response:
    """Make a load of a QGroundControl .plan, a .waypoints file, a GPX file or a route as JSON. Stores nothing."""
    content, file_name = await asyncio.to_thread(uploads.file_of, request, name, "route")
    try:
        return reply(await service_of(request).read_log(route_in, content, file_name))
    except LogError as error:
        raise uploads.unreadable(error) from None
