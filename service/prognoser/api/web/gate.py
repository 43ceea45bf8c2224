"""What every request under /v1 passes through: access, then the limits on its body."""

import re
from collections.abc import Sequence

from fastapi.routing import APIRoute
from starlette.requests import ClientDisconnect, Request
from starlette.types import ASGIApp, Receive, Scope, Send
from starlette.websockets import WebSocket

from prognoser.api.service import Service
from prognoser.api.streams.sockets import Socket
from prognoser.api.web.access import Access
from prognoser.api.web.bodies import Share, receive_body
from prognoser.api.web.errors import Refusal, as_refusal
from prognoser.store.errors import StoreError

_FILE_PATH = re.compile(r"/v1(/groups/[^/]+)?/logs|/v1/groups/[^/]+/export")


class Gate:
    """`hot_routes` are POSTs whose functions take only the request. They are called directly, past FastAPI's routing
    and dependency solving, which would cost more than the work."""

    def __init__(self, app: ASGIApp, service: Service, hot_routes: Sequence[APIRoute]) -> None:
        self._app, self._service = app, service
        self._hot_routes = [(route.path_regex.fullmatch, route.endpoint) for route in hot_routes]
        self._access = Access(service.settings, service.keyring)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        scope["service"] = self._service
        if scope["type"] == "lifespan" or not (scope["path"] == "/v1" or scope["path"].startswith("/v1/")):
            return await self._app(scope, receive, send)
        headers = dict(scope["headers"])
        try:
            scope["grant"] = await self._access.check(scope, headers)
            await self._service.compiled.wait()
            if scope.get("method") in ("POST", "PUT", "PATCH"):
                is_file = _FILE_PATH.fullmatch(scope["path"])
                with Share(self._service.logs if is_file else self._service.bodies) as share:
                    scope["body"] = await receive_body(receive, int(headers.get(b"content-length", 0)), share)
                    return await self._dispatch(scope, receive, send)
        except ClientDisconnect:
            return None
        except (Refusal, StoreError) as error:
            refusal = as_refusal(error)
            if scope["type"] == "http":
                return await refusal.response()(scope, receive, send)
            return await Socket(WebSocket(scope, receive, send)).turn_away(refusal)
        return await self._app(scope, receive, send)

    async def _dispatch(self, scope: Scope, receive: Receive, send: Send) -> None:
        for matches, endpoint in self._hot_routes if scope["method"] == "POST" else ():
            if match := matches(scope["path"]):
                scope["path_params"] = match.groupdict()
                try:
                    response = await endpoint(Request(scope))
                except Exception as error:
                    response = as_refusal(error).response()
                await response(scope, receive, send)
                return
        await self._app(scope, receive, send)
