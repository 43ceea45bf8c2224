"""The `prognoser` command. Each subcommand is the function of its name in the module of its name."""

import os
from importlib import import_module
from typing import Annotated

import typer

# Modules import their heavy dependencies inside the command, so that --help is quick.
COMMANDS = (
    "demo",
    "serve",
    "worker",
    "backup",
    "replay",
    "predict",
    "fit",
    "evaluate",
)


def _show_version(asked: bool) -> None:
    if asked:
        from prognoser import __version__

        print(f"prognoser {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """The flags that come before a subcommand."""


def build_app() -> typer.Typer:
    app = typer.Typer(
        help="Bounds on a battery's time to end of discharge.",
        callback=_options,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
    )
    for name in COMMANDS:
        app.command(name)(getattr(import_module(f"prognoser.cli.{name}"), name))
    return app


def main() -> None:
    # The matrices are tiny, so more threads would only spin on cores that the service needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    build_app()()
