"""The OpenAPI document. Routes parse their own bodies, so they declare them here."""

from importlib.resources import files
from typing import Any

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi
from pydantic import TypeAdapter

from prognoser import __version__
from prognoser.api.web.schemas import Error

_REFERENCE = "#/components/schemas/{model}"
# status: (meaning, an example's code, an example's message)
_ERRORS = {
    401: ("The key is missing or wrong", "unauthorized", "The key is missing or wrong."),
    403: (
        "The key only reads or is for other batteries, or the page's origin is not allowed",
        "read_only",
        "This key only reads.",
    ),
    404: ("No such battery, group, run, key or prediction", "unknown_battery", "There is no battery 'rover-1'."),
    408: ("The body took too long to arrive", "timeout", "The body did not arrive within 120 s."),
    409: ("It contradicts what is stored", "conflict", "Battery 'rover-1' is in run 3, not 2."),
    413: ("Over a limit on size", "too_large", "A body or message may be at most 16 MiB."),
    422: ("Malformed or impossible", "invalid", "time_s: Field required"),
    429: ("Too busy; send it again after `Retry-After` seconds", "backlog", "The workers are too far behind."),
    503: ("Unavailable; send it again after `Retry-After` seconds", "unavailable", "The database is unavailable."),
}
# FastAPI would drop the nulls from examples, so it gets their indices here, and `build_document` puts them in.
_contents: list[tuple[Any, Any]] = []


def _json(example: Any, body_type: Any = None) -> dict[str, Any]:
    _contents.append((example, body_type))
    return {"application/json": {"x-index": len(_contents) - 1}}


def errors(*statuses: int) -> dict[int | str, dict[str, Any]]:
    found: dict[int | str, dict[str, Any]] = {}
    for status in sorted(statuses):
        meaning, code, message = _ERRORS[status]
        details = [{"field": "time_s", "message": "Field required"}] if status == 422 else []
        example = {"error": {"code": code, "message": message, "details": details}}
        found[status] = {"model": Error, "description": meaning, "content": _json(example)}
    return found


def documented(
    model: Any,
    example: Any,
    *refusals: int,
    statuses: dict[int, str] | None = None,
    body: tuple[Any, Any] | None = None,
    body_required: bool = True,
    parameters: list[dict[str, Any]] | None = None,
    csv: bool = False,
    file: str | None = None,
) -> dict[str, Any]:
    """Keywords for a route under /v1. `body` is a type and an example; `statuses` are those that carry `model`.

    `file` is an example for a route whose body is a file.
    """
    statuses = statuses or {200: "OK"}
    content = _json(example)
    if csv:
        content["text/csv"] = {"schema": {"type": "string"}}
    reply = {"model": model, "content": content} if model else {}
    responses = errors(401, 403, 422, 503, *refusals, *((408, 413, 429) if body or file else ()))
    extra: dict[str, Any] = {"parameters": parameters} if parameters else {}
    if body:
        extra["requestBody"] = {"required": body_required, "content": _json(body[1], body[0])}
    if file:
        schema = {"type": "string", "format": "binary"}
        extra["requestBody"] = {
            "required": True,
            "content": {"application/octet-stream": {"schema": schema, "example": file}},
        }
    return {
        "status_code": next(iter(statuses)),
        "responses": {status: {"description": meaning, **reply} for status, meaning in statuses.items()} | responses,
        "openapi_extra": extra | {"security": [{"key": []}, {}]},
    }


def build_document(app: FastAPI) -> dict[str, Any]:
    document = get_openapi(
        title="prognoser",
        version=__version__,
        description=files(__package__).joinpath("overview.md").read_text("utf-8"),
        routes=app.routes,
        separate_input_output_schemas=False,
    )
    inputs = [(index, "validation", TypeAdapter(body)) for index, (_, body) in enumerate(_contents) if body]
    schemas, shared = TypeAdapter.json_schemas(inputs, ref_template=_REFERENCE)  # type: ignore[arg-type]
    for operation in (operation for path in document["paths"].values() for operation in path.values()):
        for part in (operation.get("requestBody", {}), *operation["responses"].values()):
            content = part.get("content", {}).get("application/json", {})
            if (index := content.pop("x-index", None)) is not None:
                content["example"] = _contents[index][0]
                content["schema"] = schemas.get((index, "validation")) or content["schema"]
    components = document["components"]
    components["schemas"] = dict(sorted((components["schemas"] | shared["$defs"]).items()))
    components["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
    return document
