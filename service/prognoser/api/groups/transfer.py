"""A group as one file, for another service."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from pydantic import ValidationError

from prognoser.api.groups import schemas, views
from prognoser.api.groups.routes import GroupName
from prognoser.api.reference import examples
from prognoser.api.reference.openapi import documented
from prognoser.api.service import service_of
from prognoser.api.web import limits
from prognoser.api.web.bodies import body_of
from prognoser.api.web.errors import cause_of, invalid
from prognoser.api.web.replies import reply
from prognoser.store.transfer import exporting, importing
from prognoser.store.transfer.file import GroupExport

router = APIRouter(prefix="/v1/groups", tags=["Groups"])

WithSamples = Annotated[bool, Query(description="Without its runs' samples, it cannot learn those runs again.")]


@router.get("/{name}/export", **documented(GroupExport, examples.GROUP_EXPORT, 404, 413))
def export_group(request: Request, name: GroupName, samples: WithSamples = True) -> Response:
    """Its config, revisions, runs and members, as one file."""
    content = exporting.export_group(service_of(request).db, name, limits.LOG_BYTES, samples)
    headers = {"Content-Disposition": f'attachment; filename="{name}.group.json"'}
    return Response(content, media_type="application/json", headers=headers)


@router.put(
    "/{name}/export",
    **documented(
        schemas.Group,
        examples.GROUP,
        409,
        statuses={201: "Created", 200: "It was made from this file before"},
        body=(GroupExport, examples.GROUP_EXPORT),
    ),
)
def import_group(request: Request, name: GroupName) -> Response:
    """Make a group from an exported one, under any name that is free. Its members are made where their ids are free."""
    service = service_of(request)
    try:
        file = GroupExport.model_validate_json(body_of(request))
    except ValidationError as error:
        problem = error.errors(include_input=False)[0]
        cause = f"{cause_of(problem)}. Send what GET /v1/groups/NAME/export gave, from this release or an earlier one"
        raise invalid([(".".join(map(str, problem["loc"])) or "body", cause)]) from None
    created = importing.import_group(service.db, name, file)
    service.wake_for_runs()
    return reply(views.group(service.db, name), 201 if created else 200)
