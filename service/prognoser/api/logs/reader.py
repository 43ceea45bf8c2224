"""Reading uploaded logs in a child process, whose memory and temporary files are never the server's."""

import errno
import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

from prognoser.api.web import limits
from prognoser.api.web.errors import Refusal
from prognoser.logs import LogError
from prognoser.logs.archives import NO_ROOM, unpacking_at_most
from prognoser.worker.child import Child, Died, TimedOut

T = TypeVar("T")

_FOLDER_PREFIX = "prognoser-upload-"
# The reader's own limits end nearly any file sooner.
_LONGEST_READING_S = 1800.0


class LogReader:
    """Reads one log at a time."""

    def __init__(self) -> None:
        self._child = Child(_LONGEST_READING_S)

    def close(self) -> None:
        self._child.close()

    def read(self, function: Callable[..., T], content: bytes, *arguments: Any) -> T:
        """`function(content, *arguments)`. Raises `LogError` for the file's faults, and 503 for the machine's."""
        try:
            with _own_folder() as folder:
                # By a file, since a pipe would take a second copy of it in memory.
                (folder / "upload").write_bytes(content)
                return self._child.call(_read_in, folder, limits.UNPACKED_LOG_BYTES, function, *arguments)
        except TimedOut:
            raise LogError("Reading the log takes too long; send it in parts") from None
        except (Died, ChildProcessError, MemoryError):
            cause = "The log's reader was killed, or the service ran out of memory."
        except OSError as error:
            # Python reports "not found" where no temporary folder takes even a few bytes.
            if error.errno not in (*NO_ROOM, errno.ENOENT):
                raise
            cause = "The service's temporary folder has no room for the log."
        raise Refusal(503, "unavailable", f"{cause} Nothing was stored, so sending it again is safe.")


def remove_abandoned_folders() -> None:
    """Those that a killed server left. One that a live server uses is locked."""
    with suppress(OSError):
        for folder in Path(tempfile.gettempdir()).glob(f"{_FOLDER_PREFIX}*") if sys.platform != "win32" else ():
            with suppress(OSError), _locked(folder):
                shutil.rmtree(folder)


@contextmanager
def _own_folder() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix=_FOLDER_PREFIX, ignore_cleanup_errors=True) as name, _locked(Path(name)):
        yield Path(name)


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Raises `OSError` if another has the lock. The system takes it from a process that dies."""
    if sys.platform == "win32":
        yield
        return
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        yield
    finally:
        os.close(descriptor)


def _read_in(folder: Path, most_unpacked_bytes: int, function: Callable[..., T], *arguments: Any) -> T:
    """The child's part. All its temporary files go into the folder, which its parent removes however it ends."""
    tempfile.tempdir = os.environ["TMPDIR"] = str(folder)
    with unpacking_at_most(most_unpacked_bytes):
        return function((folder / "upload").read_bytes(), *arguments)
