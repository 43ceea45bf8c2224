"""`prognoser serve`."""

import ipaddress
import logging
import os
import socket
import sys
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated

import typer

from prognoser.cli import hosting
from prognoser.cli.hosting import option

if TYPE_CHECKING:
    from prognoser.settings import ServerSettings

log = logging.getLogger(__name__)


def serve(
    host: hosting.Host = None,
    port: Annotated[int | None, option("The port to listen on; 0 takes a free one.", "8000", "PORT")] = None,
    database: hosting.DatabaseOption = None,
    allow_no_key: Annotated[
        bool | None, typer.Option("--allow-no-key", help="Listen beyond loopback although no key is set.")
    ] = None,
    allow_origin: Annotated[
        list[str] | None, option("Let web pages from this origin use the API; may be repeated.", metavar="ORIGIN")
    ] = None,
    worker: Annotated[bool | None, option("Predict in this process too.", "yes")] = None,
    retention_days: hosting.RetentionDays = None,
    max_backlog: Annotated[int | None, option("Pending predictions at which to answer 429.", "100000", "N")] = None,
    max_websockets: Annotated[int | None, option("WebSockets open at once.", "5000", "N")] = None,
    lease_s: hosting.LeaseS = None,
    log_level: hosting.LogLevel = None,
    log_format: hosting.LogFormat = None,
    helpers: hosting.Helpers = None,
    webhook: hosting.Webhook = None,
) -> None:
    """Run the API, the dashboard and a worker.

    Each option is also an environment variable, such as PROGNOSER_PORT.
    PROGNOSER_API_KEY sets the key, and PROGNOSER_READ_KEY one that only reads.
    """
    options = dict(locals())
    from prognoser import __version__
    from prognoser.observing.monitoring import BUILD
    from prognoser.observing.service_log import set_up_logging
    from prognoser.settings import ServerSettings

    settings = hosting.read_settings(ServerSettings, **options)
    set_up_logging(settings)
    hosting.tune_interpreter()
    BUILD.labels(__version__).set(1)
    with _listen(settings) as listener:
        from prognoser.api.server import run
        from prognoser.store.database import Database
        from prognoser.worker.webhooks import posting

        with hosting.clear_store_errors(), Database(settings.database) as db, posting(db, settings):
            address, bound_port = listener.getsockname()[:2]
            shown = f"[{address}]" if ":" in address else address
            log.info(
                f"Serving the API and the dashboard at http://{shown}:{bound_port}/",
                extra={"version": __version__, "database": db.name},
            )
            allow_many_connections()
            # Uvicorn raises the signal again once it has drained.
            hosting.stop_signal()
            if not run(db, settings, listener):
                raise typer.Exit(1)
    log.info("Stopped")


def _listen(settings: "ServerSettings") -> socket.socket:
    where = f"{settings.host} port {settings.port}"
    try:
        found = socket.getaddrinfo(
            settings.host or None, settings.port, type=socket.SOCK_STREAM, flags=socket.AI_PASSIVE
        )
        family, *_, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        if not (settings.api_key or settings.allow_no_key or ipaddress.ip_address(address[0]).is_loopback):
            raise hosting.stop(
                f"Listening on {settings.host} would let anyone on the network read and write. "
                "Set PROGNOSER_API_KEY, or pass --allow-no-key."
            )
        return socket.create_server(address, family=family, backlog=4096)
    except (socket.gaierror, UnicodeError):
        raise hosting.stop(f"Cannot listen on {where}: no such address. Change --host.") from None
    except OSError as error:
        raise hosting.stop(
            f"Cannot listen on {where}: {os.strerror(error.errno or 0)}. Change --host or --port."
        ) from None


def allow_many_connections() -> None:
    """The usual soft limit of 1,024 open files is less than a fleet needs."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = 32_768 if hard == resource.RLIM_INFINITY else min(hard, 32_768)
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))
