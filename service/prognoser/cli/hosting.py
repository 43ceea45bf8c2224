"""What the commands that open the database share: their options, and a process's start and end."""

import gc
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeVar

import typer

from prognoser.cli.common import note

if TYPE_CHECKING:
    from prognoser.settings import StoreSettings

S = TypeVar("S", bound="StoreSettings")


def option(help: str, default: str | None = None, metavar: str | None = None) -> Any:
    """Its own default is None, which leaves the value to the environment and `prognoser.settings`."""
    return typer.Option(help=f"{help} Default: {default}." if default else help, metavar=metavar, show_default=False)


DatabaseOption = Annotated[str | None, option("A SQLite file, or a postgresql:// URL.", "prognoser.db", "PATH_OR_URL")]
Host = Annotated[str | None, option("The address to listen on.", "127.0.0.1", "ADDRESS")]
Helpers = Annotated[
    int | None,
    option("The most processes that help to predict when it is busy.", "one for each other core, up to 4", "N"),
]
LeaseS = Annotated[float | None, option("How long a silent worker keeps the predictions it claimed.", "5", "S")]
RetentionDays = Annotated[float | None, option("Remove history that is older than this.", "keep it all", "DAYS")]
Webhook = Annotated[list[str] | None, option("Post each alert to this address; may be repeated.", metavar="URL")]
LogLevel = Annotated[Literal["debug", "info", "warning", "error"] | None, option("How much to log.", "info")]
LogFormat = Annotated[Literal["auto", "json", "text"] | None, option("With auto, text only on a terminal.", "auto")]


def stop(*causes: str) -> typer.Exit:
    for cause in causes:
        note(f"Error: {cause}")
    return typer.Exit(1)


def read_settings(kind: type[S], **options: Any) -> S:
    from pydantic import ValidationError

    given = {name: value for name, value in options.items() if value is not None}
    try:
        return kind(**given)
    except ValidationError as error:
        causes = []
        # Values are left out, since one may be a key.
        for problem in error.errors():
            names = [str(name) for name in problem["loc"][:1]]
            given_as = [f"--{n.replace('_', '-')}" if n in given else f"PROGNOSER_{n.upper()}" for n in names]
            causes.append(": ".join([*given_as, problem["msg"].removeprefix("Value error, ")]))
        raise stop(*causes) from None


@contextmanager
def clear_store_errors() -> Iterator[None]:
    from prognoser.store.errors import Unusable

    try:
        yield
    except Unusable as error:
        raise stop(str(error)) from None


def tune_interpreter() -> None:
    """Call before the heavy imports, which the first setting speeds up too."""
    gc.set_threshold(20_000)
    # A request changes threads several times, and would wait out the default 5 ms at each while a prediction runs.
    sys.setswitchinterval(0.001)


def stop_signal() -> threading.Event:
    """Set by SIGTERM or SIGINT, which then no longer end the process by themselves."""
    stopping = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stopping.set())
    return stopping
