"""From a file to a `Log`: unpack it, tell its format, take its rows, and make a log of their table."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from prognoser.learning.log import Log, LogError
from prognoser.logs.archives import unpacked
from prognoser.logs.assembly import make_log
from prognoser.logs.confinement import Limits, confined
from prognoser.logs.formats import Format, identify
from prognoser.logs.formats.text import is_binary
from prognoser.logs.options import LogOptions
from prognoser.logs.source import LogFile

FOUND_FROM_FILE = LogOptions()


def read_log(path: str | Path, options: LogOptions = FOUND_FROM_FILE) -> Log:
    """Read a log of any format, or a ROS 2 bag's folder. Raises `LogError` rather than guess."""
    path = Path(path)
    if not (path.is_file() or path.is_dir()):
        # A pipe can be read only once. For a path that leads nowhere, this raises the usual OSError.
        return read_log_bytes(path.read_bytes(), path.name, options)
    name = path.name or path.resolve().name
    with errors_named(name), unpacked(path) as paths:
        found = identify(paths[0], options)
        read = partial(_read, found, LogFile(paths, options), name)
        return confined(read, Limits.for_file(sum(part.stat().st_size for part in paths))) if found.extra else read()


def read_log_bytes(data: bytes, name: str, options: LogOptions = FOUND_FROM_FILE) -> Log:
    """Read a file's content, such as an upload, within limits of time and memory. `name` is only a label."""
    with errors_named(name), TemporaryDirectory() as folder:
        path = Path(folder) / "log"
        path.write_bytes(data)
        with unpacked(path) as paths:
            read = partial(_read, identify(paths[0], options), LogFile(paths, options), name)
            return confined(read, Limits.for_file(len(data)))


@contextmanager
def errors_named(name: str) -> Iterator[None]:
    try:
        yield
    except LogError as error:
        raise LogError(f"{name}: {error}") from None


def _read(found: Format, file: LogFile, name: str) -> Log:
    try:
        return make_log(found.read(file), found.name, file, name)
    except LogError:
        # This is asked last, because a table is worth reading even if a power cut has left rubbish in it.
        if not found.extra and is_binary(file):
            raise LogError("it is a binary file, of no format that logs are read from") from None
        raise
