"""What a program may rely on, as plain data: routes, fields, flags, settings, metrics and public Python names.

`record` runs this file under the released code, and the tests run it under today's. So it imports only what both have.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import re
import sys
from importlib import import_module
from unittest import mock

import typer

PUBLIC_MODULES = (
    "prognoser",
    "prognoser.prognosis",
    "prognoser.prognosis.systems",
    "prognoser.uncertainty",
    "prognoser.models",
    "prognoser_client",
)
# Programs get a tracker from `start_run` and pass it on. How it is built and laid out is internal.
OPAQUE = {"Tracker": {"time_s", "copy", "to_bytes", "from_bytes"}}
_PROSE = {"description", "title", "summary", "example", "examples", "tags", "security", "discriminator"}


def wire(document):
    """The OpenAPI document's routes and schemas, without their prose and their refusals."""
    routes = {}
    for path, methods in document["paths"].items():
        for method, operation in methods.items():
            successes = {status: reply for status, reply in operation["responses"].items() if status < "300"}
            routes[f"{method.upper()} {path}"] = _without_prose(operation | {"responses": successes})
    schemas = {name: _without_prose(schema) for name, schema in document["components"]["schemas"].items()}
    return {"routes": routes, "schemas": schemas}


def _without_prose(part):
    if isinstance(part, list):
        return [_without_prose(item) for item in part]
    if not isinstance(part, dict):
        return part
    kept = {key: _without_prose(value) for key, value in part.items() if key not in _PROSE}
    if "properties" in part:  # A field may have the name of a piece of prose.
        kept["properties"] = {name: _without_prose(field) for name, field in part["properties"].items()}
    return kept


def commands():
    """For each command: its flags, and what must be given."""
    typed = typer.main.get_command(import_module("prognoser.cli").build_app()).commands
    typed = {f"prognoser {name}": command for name, command in typed.items()}
    typed["prognoser-rover"] = typer.main.get_command(import_module("prognoser_rover.__main__").app)
    found = {name: _flags(command) for name, command in typed.items()}
    with (
        mock.patch.object(sys, "argv", ["prognoser-mavlink", "--help"]),
        contextlib.redirect_stdout(io.StringIO()) as text,
        contextlib.suppress(SystemExit),
    ):
        import_module("prognoser_client.mavlink.command").main()
    usage = text.getvalue().partition("\n\n")[0]
    flags, required = (sorted(re.findall(r"--[a-z-]+", part)) for part in (usage, re.sub(r"\[.*?\]", "", usage)))
    parameters = dataclasses.fields(import_module("prognoser_client.ros.command").Settings)
    return found | {
        "prognoser-mavlink": {"flags": flags, "required": required},
        "prognoser-ros": {"flags": sorted(parameter.name for parameter in parameters), "required": []},
    }


def _flags(command):
    flags, required = [], []
    for index, parameter in enumerate(command.params):
        names = [name for name in (*parameter.opts, *parameter.secondary_opts) if name.startswith("-")]
        names = names or [f"argument {index}"]
        flags += names
        required += names[:1] if parameter.required else []
    return {"flags": sorted(flags), "required": sorted(required)}


def variables():
    """The settings that can come from the environment, with their defaults."""
    settings = import_module("prognoser.settings")
    fields = settings.ServerSettings.model_fields | settings.WorkerSettings.model_fields
    return {f"PROGNOSER_{name.upper()}": repr(field.default) for name, field in fields.items()}


def metrics(page):
    """The type of each of our metrics on a `/metrics` page."""
    return dict(re.findall(r"^# TYPE (prognoser_\w+(?<!_created)) (\w+)$", page, re.MULTILINE))


def python():
    """Each public name, and each public member of a class, with its parameters if it can be called."""
    found = {}
    for module in map(import_module, PUBLIC_MODULES):
        for name in module.__all__:
            thing = getattr(module, name)
            found[f"{module.__name__}.{name}"] = None if name in OPAQUE else _parameters(thing)
            if inspect.isclass(thing):
                for member in sorted(OPAQUE.get(name) or _members(thing)):
                    found[f"{module.__name__}.{name}.{member}"] = _method_parameters(thing, member)
    return found


def _members(kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith("prognoser")]
    names = {name for base in ours for name in vars(base)} - {"model_config", "model_post_init"}
    names |= {field.name for field in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
    return {name for name in names | set(getattr(kind, "model_fields", ())) if not name.startswith("_")}


def _method_parameters(kind, name):
    member = inspect.getattr_static(kind, name, None)
    is_method = inspect.isfunction(member) or isinstance(member, classmethod | staticmethod)
    return _parameters(getattr(kind, name)) if is_method else None


def _parameters(thing):
    """As written in a signature. A default that is not a plain value is `...`."""
    if not (inspect.isclass(thing) or inspect.isroutine(thing)) or getattr(thing, "_is_protocol", False):
        return None
    written = []
    for parameter in inspect.signature(thing).parameters.values():
        mark = "*" if parameter.kind is parameter.KEYWORD_ONLY else ""
        is_plain = isinstance(parameter.default, bool | int | float | str | None)
        is_variadic = parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
        default = "" if parameter.default is parameter.empty and not is_variadic else "=..."
        written.append(mark + parameter.name + (f"={parameter.default!r}" if is_plain else default))
    return written


if __name__ == "__main__":
    print(json.dumps({"commands": commands(), "variables": variables(), "python": python()}))
