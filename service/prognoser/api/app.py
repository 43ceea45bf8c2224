"""The routes, put together as an ASGI application."""

from functools import cache, partial

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.routing import APIRoute
from starlette.exceptions import HTTPException
from starlette.middleware.cors import CORSMiddleware
from starlette.types import ASGIApp

from prognoser.api.batteries import routes as batteries
from prognoser.api.groups import routes as groups
from prognoser.api.groups import transfer
from prognoser.api.keys import routes as keys
from prognoser.api.logs import routes as logs
from prognoser.api.motion import routes as motion
from prognoser.api.operations import pages
from prognoser.api.operations import routes as operations
from prognoser.api.predictions import routes as predictions
from prognoser.api.reference.openapi import build_document
from prognoser.api.runs import routes as runs
from prognoser.api.service import Service
from prognoser.api.streams import routes as streams
from prognoser.api.telemetry import routes as telemetry
from prognoser.api.web.errors import Refusal, as_refusal
from prognoser.api.web.gate import Gate
from prognoser.schema import ConfigError
from prognoser.store.errors import StoreError

_HOT = (telemetry.send_telemetry, telemetry.send_fleet_telemetry, predictions.predict_from_state)


def build_app(service: Service) -> ASGIApp:
    api = FastAPI(
        lifespan=service.running,
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
    )
    routers = [
        module.router
        for module in (
            batteries,
            telemetry,
            predictions,
            motion,
            runs,
            groups,
            transfer,
            logs,
            keys,
            streams,
            operations,
            pages,
        )
    ]
    for router in routers:
        api.include_router(router)
    api.openapi = cache(partial(build_document, api))  # type: ignore[method-assign]
    for kind in (Refusal, ConfigError, StoreError, RequestValidationError, HTTPException, Exception):
        api.add_exception_handler(kind, _refuse)

    routes = [route for router in routers for route in router.routes if isinstance(route, APIRoute)]
    app = Gate(api, service, [route for route in routes if route.endpoint in _HOT])
    if not service.settings.allow_origin:
        return app
    return CORSMiddleware(
        app,
        allow_origins=service.settings.allow_origin,
        allow_methods=["GET", "POST", "PUT", "PATCH", "DELETE"],
        allow_headers=["Authorization"],
        expose_headers=["Retry-After", "Content-Disposition"],
    )


async def _refuse(_: Request, error: Exception) -> Response:
    return as_refusal(error).response()
