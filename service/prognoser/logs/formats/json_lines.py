"""JSON Lines, and JSON that lists the same objects. Each key is a column, and nested keys are joined with a dot."""

import json
from collections.abc import Iterator
from typing import Any

from prognoser.learning.log import LogError
from prognoser.logs.formats.text import Lines, decode
from prognoser.logs.source import LogFile, Row, Source, cell_text
from prognoser.logs.table import too_many

Record = tuple[int, dict[str, Any]]
"""A line's number, or an object's place in its list, and the object."""

MOST_KEYS = 2000
DEEPEST_NESTING = 8


def read(file: LogFile) -> Source:
    lines = decode(file)
    listed = _listed_records(lines)
    broken: list[int] = []
    keys: dict[str, None] = {}
    count = 0
    for _, record in listed or _line_records(lines, broken):
        keys |= dict.fromkeys(_flatten(record))
        count += 1
        if len(keys) > MOST_KEYS:
            raise LogError(f"its objects have over {MOST_KEYS} different keys; a log has an object for each sample")
    if broken:
        if too_many(len(broken), count + len(broken)):
            # In some East Asian encodings, half of a character is the backslash that JSON escapes with.
            advice = (
                "" if file.options.encoding or all(map(str.isascii, lines())) else "; if it is one, give --encoding"
            )
            raise LogError(f"it is not JSON Lines or a list of samples: line {broken[0]} is no JSON object{advice}")
        file.notes.append(f"left out: {len(broken)} lines that are no JSON object, the first on line {broken[0]}")

    def rows() -> Iterator[Row]:
        yield 0, list(keys)
        for number, record in listed or _line_records(lines, []):
            values = _flatten(record)
            yield number, [cell_text(values.get(key)) for key in keys]

    return Source(rows)


def _line_records(lines: Lines, broken: list[int]) -> Iterator[Record]:
    for number, line in enumerate(lines(), 1):
        # A logger that writes a list as it goes leaves a comma after each object, and may never close the list.
        if (text := line.strip().strip("[],")) and not text.startswith(("#", "//")):
            if isinstance(record := _parse(text), dict):
                yield number, record
            else:
                broken.append(number)


def _listed_records(lines: Lines) -> list[Record]:
    """The samples of a file that is one JSON value: a list, or an object with one list of objects in it."""
    whole = _parse("".join(lines()))
    values = whole.values() if isinstance(whole, dict) else [whole]
    lists = [value for value in values if isinstance(value, list) and value and all(type(x) is dict for x in value)]
    if len(lists) > 1:
        raise LogError(f"it has {len(lists)} lists of objects; save the one with the samples by itself")
    return list(enumerate(lists[0], 1)) if lists else []


def _parse(text: str) -> object:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return None


def _flatten(record: dict[str, Any], prefix: str = "", depth: int = 0) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in record.items():
        if isinstance(value, dict):
            flat |= _flatten(value, f"{prefix}{key}.", depth + 1) if depth < DEEPEST_NESTING else {}
        else:
            # JSON can spell half of a character, which no text can hold.
            text = value.encode(errors="replace").decode() if isinstance(value, str) else value
            flat[(prefix + key).encode(errors="replace").decode()] = text
    return flat
