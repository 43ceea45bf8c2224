"""`prognoser worker`."""

import logging
from typing import Annotated

from prognoser.cli import hosting

log = logging.getLogger(__name__)


def worker(
    database: hosting.DatabaseOption = None,
    metrics_port: Annotated[
        int | None, hosting.option("Serve Prometheus metrics on this port.", metavar="PORT")
    ] = None,
    host: hosting.Host = None,
    retention_days: hosting.RetentionDays = None,
    lease_s: hosting.LeaseS = None,
    log_level: hosting.LogLevel = None,
    log_format: hosting.LogFormat = None,
    helpers: hosting.Helpers = None,
    webhook: hosting.Webhook = None,
) -> None:
    """Run a worker alone, on a database that `prognoser serve` fills.

    Each option is also an environment variable, such as PROGNOSER_DATABASE.
    """
    options = dict(locals())
    hosting.tune_interpreter()
    from prometheus_client import start_http_server

    from prognoser import __version__
    from prognoser.observing.monitoring import BUILD
    from prognoser.observing.service_log import set_up_logging
    from prognoser.settings import WorkerSettings
    from prognoser.store.database import Database
    from prognoser.worker.threads import Worker, prepare
    from prognoser.worker.webhooks import posting

    settings = hosting.read_settings(WorkerSettings, **options)
    set_up_logging(settings)
    BUILD.labels(__version__).set(1)
    with hosting.clear_store_errors(), Database(settings.database) as db, posting(db, settings):
        if settings.metrics_port is not None:
            try:
                start_http_server(settings.metrics_port, settings.host)
            except OSError as error:
                raise hosting.stop(f"Cannot serve metrics on port {settings.metrics_port}: {error.strerror}.") from None
        prepare(db)
        stopping = hosting.stop_signal()
        running = Worker(db, settings)
        running.start()
        log.info("Ready", extra={"version": __version__, "database": db.name})
        # A signal that lands on another thread would not end a wait with no time-out.
        while not stopping.wait(0.2):
            pass
        running.stop()
    log.info("Stopped")
