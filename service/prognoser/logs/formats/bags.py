"""The three files that ROS records to: ROS 1's .bag, and ROS 2's .db3 and .mcap.

Each is read from its start and never by its index, which is written last and so is missing after a power cut.
"""

import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path
from typing import BinaryIO

from mcap import records as mcap_records
from mcap.stream_reader import StreamReader, breakup_chunk
from rosbags.rosbag1.reader import Header, RecordType, decompressors, read_bytes, read_uint32

from prognoser.learning.log import LogError
from prognoser.logs.formats import start_of
from prognoser.logs.source import until_damage


@dataclass(frozen=True)
class Topic:
    name: str
    message_type: str
    encoding: str
    """How its messages are serialised: ros1, or cdr for ROS 2."""
    definition: str = ""
    """The message type's .msg text, where the file has it."""


@dataclass(frozen=True)
class Recorded:
    topic: Topic
    time_ns: int
    data: bytes


Wanted = Callable[[Topic], bool]
"""Asked once about each topic in a file."""


def messages(path: Path, wanted: Wanted, notes: list[str]) -> Iterator[Recorded]:
    start = start_of(path)
    if start.startswith(b"SQLite"):
        yield from _sqlite_messages(path, wanted)
        return
    with path.open("rb") as stream:
        if start.startswith(b"\x89MCAP"):
            yield from _mcap_messages(_mcap_records(stream, notes), wanted)
        elif stream.readline() == b"#ROSBAG V2.0\n":
            yield from _ros1_messages(stream, wanted, {})
        else:
            raise LogError("it is a ROS bag of another version than 2.0")


def _mcap_records(stream: BinaryIO, notes: list[str]) -> Iterator[mcap_records.McapRecord]:
    """A chunk has a checksum of its own, so a damaged one costs only its own records."""

    def inside(chunk: mcap_records.Chunk) -> Iterator[mcap_records.McapRecord]:
        yield from breakup_chunk(chunk, validate_crc=True)

    for record in StreamReader(stream, emit_chunks=True, record_size_limit=_remaining_bytes(stream)).records:
        yield from until_damage(inside(record), notes) if isinstance(record, mcap_records.Chunk) else [record]


def _mcap_messages(records: Iterator[mcap_records.McapRecord], wanted: Wanted) -> Iterator[Recorded]:
    schemas: dict[int, mcap_records.Schema] = {}
    topics: dict[int, Topic] = {}
    for record in records:
        if isinstance(record, mcap_records.Schema):
            schemas[record.id] = record
        elif isinstance(record, mcap_records.Channel) and (schema := schemas.get(record.schema_id)):
            topic = Topic(record.topic, schema.name, record.message_encoding, schema.data.decode(errors="replace"))
            if wanted(topic):
                topics[record.id] = topic
        elif isinstance(record, mcap_records.Message) and record.channel_id in topics:
            yield Recorded(topics[record.channel_id], record.log_time, record.data)


def _ros1_messages(stream: BinaryIO, wanted: Wanted, topics: dict[int, Topic]) -> Iterator[Recorded]:
    """Each record is a header and data. A chunk's data is more records, and a connection's is another header."""
    end = stream.tell() + _remaining_bytes(stream)
    while stream.tell() < end:
        header = Header.read(stream)
        kind = header.get_uint8("op")
        if kind == RecordType.CONNECTION:
            about = Header.read(stream)
            topic = Topic(
                header.get_string("topic"), about.get_string("type"), "ros1", about.get_string("message_definition")
            )
            if wanted(topic):
                topics[header.get_uint32("conn")] = topic
            continue
        size = read_uint32(stream)
        # The records of a plain chunk are read where they lie, so that one cut short still gives those it has.
        if kind == RecordType.CHUNK and header.get_string("compression") == "none":
            continue
        data = read_bytes(stream, min(size, end - stream.tell() + 1))
        if kind == RecordType.CHUNK:
            yield from _ros1_messages(BytesIO(decompressors[header.get_string("compression")](data)), wanted, topics)
        elif kind == RecordType.MSGDATA and header.get_uint32("conn") in topics:
            yield Recorded(topics[header.get_uint32("conn")], header.get_time("time"), data)


def _remaining_bytes(stream: BinaryIO) -> int:
    position, end = stream.tell(), stream.seek(0, 2)
    stream.seek(position)
    return end - position


def _sqlite_messages(path: Path, wanted: Wanted) -> Iterator[Recorded]:
    # A recorder that was not stopped leaves its last messages in a -wal file, which `immutable` would pass over.
    mode = "mode=ro" if path.with_name(f"{path.name}-wal").exists() else "immutable=1"
    with closing(sqlite3.connect(f"{path.resolve().as_uri()}?{mode}", uri=True)) as database:
        # Without this, SQLite refuses a file that is shorter than its header says. Nothing can be written.
        database.execute("PRAGMA writable_schema = ON")
        tables = {name for (name,) in database.execute("SELECT name FROM sqlite_master WHERE type = 'table'")}
        if not {"topics", "messages"} <= tables:
            raise LogError("it is an SQLite database, but not a ROS 2 bag")
        listed = database.execute("SELECT id, name, type, serialization_format FROM topics").fetchall()
        topics = {number: topic for number, *about in listed if wanted(topic := Topic(*about))}
        query = f"SELECT topic_id, timestamp, data FROM messages WHERE topic_id IN ({','.join('?' * len(topics))})"
        for number, time_ns, data in database.execute(f"{query} ORDER BY id", list(topics)):
            yield Recorded(topics[number], time_ns, data)
