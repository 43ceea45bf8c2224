"""Getting at the log in a compressed file, a zip archive or a ROS 2 bag's folder."""

import errno
import gzip
import math
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from io import BufferedIOBase
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import IO

from prognoser.learning.log import LogError
from prognoser.logs.formats import ZSTD_MAGIC, is_bag, require_extra, start_of
from prognoser.logs.source import listing

# Logs shrink by a factor of 3 to 30. A file that unpacks to more than this allowance plus this factor is no log.
BASE_UNPACKED_BYTES, MOST_SHRINKAGE = 128 * 10**6, 50
MOST_ARCHIVED_FILES = 1000
WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
# The temporary folder has no room, which says nothing about the file.
NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)

_most_unpacked_bytes = ContextVar("most_unpacked_bytes", default=math.inf)


@contextmanager
def unpacking_at_most(size_bytes: int) -> Iterator[None]:
    """Within this block, a file that unpacks to more is refused, however large it is itself."""
    before = _most_unpacked_bytes.set(size_bytes)
    try:
        yield
    finally:
        _most_unpacked_bytes.reset(before)


@contextmanager
def unpacked(path: Path) -> Iterator[list[Path]]:
    """The file to read, or a bag's parts in order. What had to be unpacked is deleted afterwards."""
    if path.is_dir():
        paths = [part for part in sorted(path.iterdir(), key=lambda part: _counted(part.name)) if part.is_file()]
        paths = [part for part in paths if is_bag(part) or start_of(part).startswith(ZSTD_MAGIC)]
        if not paths:
            raise LogError("it is a folder with no ROS bag in it; name the log files themselves")
    else:
        paths = [path]
    if not any(start_of(part).startswith((b"\x1f\x8b", b"PK\x03\x04", ZSTD_MAGIC)) for part in paths):
        yield _one_log(paths)
        return
    with TemporaryDirectory() as folder:
        unpacker = _Unpacker(Path(folder), BASE_UNPACKED_BYTES + MOST_SHRINKAGE * sum(p.stat().st_size for p in paths))
        yield _one_log([inner for part in paths for inner in unpacker.unpack(part)])


def _one_log(paths: list[Path]) -> list[Path]:
    """ROS 2 splits one recording over several files. Several ROS 1 bags are as many recordings."""
    if len(paths) > 1 and any(start_of(part).startswith(b"#ROSBAG") or not is_bag(part) for part in paths):
        raise LogError(f"it holds {len(paths)} files that are not the parts of one ROS 2 bag; give each by itself")
    return paths


def _counted(name: str) -> list[str]:
    """A key that puts bag_2 before bag_10."""
    return [part.zfill(20) if part.isdecimal() else part for part in re.split(r"(\d+)", name)]


class _Unpacker:
    """Writes unpacked files to a folder, under names of its own and within one allowance for them all."""

    def __init__(self, folder: Path, most_bytes: int) -> None:
        self._folder = folder
        self._most_bytes = most_bytes
        self._written_bytes = 0
        self._written_files = 0

    def unpack(self, path: Path) -> list[Path]:
        if start_of(path).startswith(b"PK\x03\x04"):
            return [self._decompress(member) for member in self._unzip(path)]
        return [self._decompress(path)]

    def _decompress(self, path: Path) -> Path:
        start = start_of(path)
        if start.startswith(b"\x1f\x8b"):
            try:
                with gzip.open(path) as stream:
                    return self._save(stream)
            except (gzip.BadGzipFile, EOFError, zlib.error):
                raise LogError("it is a damaged gzip file, or one that is cut short") from None
        if start.startswith(ZSTD_MAGIC):
            require_extra("a zstd file", "rosbag")
            import zstandard

            try:
                with path.open("rb") as packed:
                    return self._save(zstandard.ZstdDecompressor().stream_reader(packed, read_across_frames=True))
            except zstandard.ZstdError:
                raise LogError("it is a damaged zstd file") from None
        return path

    def _unzip(self, path: Path) -> list[Path]:
        """The archive's one file, or the parts of the bag in it. A workbook is a zip archive too, and stays whole."""
        try:
            with zipfile.ZipFile(path) as archive:
                if WORKBOOK_PARTS.intersection(archive.namelist()):
                    self._count(sum(member.file_size for member in archive.infolist()))
                    return [path]
                return [self._save(archive.open(member)) for member in _log_members(archive)]
        except LogError:
            raise
        except Exception as error:  # zipfile raises whatever the damage happens to lead to.
            if isinstance(error, OSError) and error.errno in NO_ROOM:
                raise
            raise LogError("it is a damaged workbook or zip archive, or one that is cut short") from None

    def _save(self, stream: IO[bytes] | BufferedIOBase) -> Path:
        self._written_files += 1
        path = self._folder / str(self._written_files)
        with stream, path.open("wb") as file:
            while block := stream.read(1 << 20):
                self._count(len(block))
                file.write(block)
        return path

    def _count(self, size_bytes: int) -> None:
        self._written_bytes += size_bytes
        if self._written_bytes > (limit_bytes := _most_unpacked_bytes.get()):
            raise LogError(f"it unpacks to over {limit_bytes / 2**20:g} MiB, which is the limit; send it in parts")
        if self._written_bytes > self._most_bytes:
            raise LogError(f"it unpacks to over {self._most_bytes // 10**6:,} MB, too much for a log of its size")


def _log_members(archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    """The files of an archive, without a bag's description and the hidden files that macOS adds."""
    members = [
        member
        for member in archive.infolist()
        if not (member.is_dir() or PurePosixPath(member.filename).name.startswith((".", "metadata.yaml")))
    ]
    folders = {PurePosixPath(member.filename).parent for member in members}
    if len(folders) != 1 or len(members) > MOST_ARCHIVED_FILES:
        names = listing([member.filename for member in members]) or "nothing"
        raise LogError(f"it is a zip archive that holds {names}; give one log, or one ROS 2 bag's folder")
    # Python unpacks the rarer methods without a bound on memory.
    if any(m.flag_bits & 1 or m.compress_type not in {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED} for m in members):
        raise LogError("it is a zip archive with a password or an unusual compression; unpack it first")
    return sorted(members, key=lambda member: _counted(member.filename))
