"""Reading a log without keeping it."""

import asyncio

from fastapi import APIRouter, Request, Response

from prognoser.api.logs import schemas, uploads
from prognoser.api.logs.reading import preview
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
