"""Probes and metrics. They need no key, and name no battery."""

from typing import Any

from fastapi import APIRouter, Request, Response
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from starlette.responses import PlainTextResponse

from prognoser import __version__
from prognoser.api.operations.schemas import Probe
from prognoser.api.reference.openapi import errors
from prognoser.api.service import service_of
from prognoser.api.web.errors import Refusal
from prognoser.store.errors import Unusable

router = APIRouter(tags=["Operations"])


def _example(status: str) -> dict[str, Any]:
    return {"content": {"application/json": {"example": {"status": status, "version": __version__}}}}


@router.get("/healthz", responses={200: _example("alive")})
async def alive() -> Probe:
    """The process answers."""
    return Probe(status="alive", version=__version__)


@router.get("/readyz", responses={200: _example("ready"), **errors(503)})
def ready(request: Request) -> Probe:
    """The hot loops are compiled, and the database answers, is of this release's version, and can be written."""
    service = service_of(request)
    if not service.compiled.is_set():
        raise Refusal(503, "starting", "Compiling the hot loops. The first start takes a minute or two.")
    try:
        service.db.check()
    except Unusable as error:
        raise Refusal(503, "unavailable", f"Cannot use the database: {error}.") from None
    return Probe(status="ready", version=__version__)


@router.get(
    "/metrics",
    response_class=PlainTextResponse,
    responses={200: {"content": {"text/plain": {"example": 'prognoser_samples_total{outcome="accepted"} 1235.0'}}}},
)
def metrics() -> Response:
    """In Prometheus's text format."""
    return Response(generate_latest(), media_type=CONTENT_TYPE_LATEST)
