"""The application on uvicorn."""

import socket

import uvicorn

from prognoser.api.app import build_app
from prognoser.api.service import Service
from prognoser.api.web import limits
from prognoser.api.web.transport import GatheringProtocol
from prognoser.observing import monitoring
from prognoser.settings import ServerSettings
from prognoser.store.database import Database

_DRAIN_S = 10


def run(db: Database, settings: ServerSettings, listener: socket.socket) -> bool:
    """Serve until SIGTERM or SIGINT, then finish what is under way. False if the service could not start."""

    def give_up() -> None:
        server.should_exit = True

    service = Service(db, settings, give_up)
    monitoring.WEBSOCKETS.set_function(lambda: service.websockets)
    config = uvicorn.Config(
        build_app(service),
        http=GatheringProtocol,
        lifespan="on",
        log_config=None,
        access_log=False,
        server_header=False,
        proxy_headers=False,
        backlog=4096,
        limit_concurrency=limits.CONNECTIONS + settings.max_websockets,
        # Longer than clients and proxies keep an idle connection, so that they are the ones to close it.
        timeout_keep_alive=75,
        timeout_graceful_shutdown=_DRAIN_S,
        # Room to answer a message that is over the limit, instead of closing on it.
        ws_max_size=limits.BODY_BYTES * 3 // 2,
        ws_per_message_deflate=False,
    )
    server = uvicorn.Server(config)
    server.run([listener])
    return not service.failed
