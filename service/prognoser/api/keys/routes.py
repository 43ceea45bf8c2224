"""Making, listing and revoking keys for named batteries."""

from typing import Annotated, Any

from fastapi import APIRouter, Path, Request, Response
from pydantic import TypeAdapter

from prognoser.api.groups.views import moment
from prognoser.api.keys import schemas
from prognoser.api.reference import examples
from prognoser.api.reference.openapi import documented
from prognoser.api.service import service_of
from prognoser.api.web.bodies import body_of
from prognoser.api.web.errors import Refusal
from prognoser.api.web.parsing import parse
from prognoser.api.web.replies import reply
from prognoser.api.web.schemas import LARGEST_COUNT
from prognoser.store.keys import keys

router = APIRouter(prefix="/v1/keys", tags=["Keys"])

_NEW_KEY = TypeAdapter(schemas.NewKey)

KeyId = Annotated[int, Path(ge=1, le=LARGEST_COUNT, description="The `id` in the list of keys.", examples=[1])]


@router.post(
    "",
    **documented(
        schemas.IssuedKey,
        examples.KEY | {"key": f"{keys.PREFIX}example"},
        409,
        statuses={201: "Made"},
        body=(schemas.NewKey, examples.NEW_KEY),
    ),
)
def create_key(request: Request) -> Response:
    """Make a key that can send and read for these batteries, and do nothing else."""
    service, wanted = service_of(request), parse(_NEW_KEY, body_of(request))
    if not service.settings.api_key:
        raise Refusal(409, "conflict", "The service lets anyone do anything. Start it with PROGNOSER_API_KEY first.")
    key, secret = keys.create(service.db, wanted.name, wanted.batteries)
    return reply(_shown(key) | {"key": secret}, 201)


@router.get("", **documented(schemas.Keys, {"keys": [examples.KEY]}))
def list_keys(request: Request) -> Response:
    """Those that have not been revoked, oldest first."""
    return reply({"keys": list(map(_shown, keys.listed(service_of(request).db)))})


@router.delete("/{key_id}", **documented(None, None, 404, statuses={204: "Revoked"}))
def revoke_key(request: Request, key_id: KeyId) -> Response:
    """It stops working here at once, and on other replicas within a second. Its WebSockets are closed."""
    service = service_of(request)
    keys.revoke(service.db, key_id)
    service.keyring.note_change()
    return Response(status_code=204)


def _shown(key: keys.Key) -> dict[str, Any]:
    return {"id": key.id, "name": key.name, "batteries": sorted(key.batteries), "created_at": moment(key.created_at)}
