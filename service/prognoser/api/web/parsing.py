"""From the bytes of a body to checked values."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import zip_longest
from typing import Any, TypeVar

from pydantic import TypeAdapter, ValidationError
from pydantic_core import from_json

from prognoser.api.web import limits
from prognoser.api.web.errors import MAX_DETAILS, Refusal, cause_of, invalid, too_large

T = TypeVar("T")

_OBJECT = TypeAdapter(dict[str, Any])
_CHECK_WIDTH_BYTES = 2**20
_MAX_LISTED_PROBLEMS = 250_000


def parse_json(body: bytes) -> Any:
    """Infinity and NaN get through, for validation to refuse by their field's name."""
    if len(body) > limits.JSON_CONTAINERS and (
        body.count(b"{") + body.count(b"[") > limits.JSON_CONTAINERS or body.count(b":") > limits.JSON_FIELDS
    ):
        raise too_large("The body has too many objects, arrays or fields. Send less at a time.")
    try:
        value = from_json(body.removeprefix(b"\xef\xbb\xbf"), cache_strings="keys")
    except ValueError as error:
        cause = "Nested too deeply" if "recursion" in str(error) else f"Not valid JSON: {error}"
        raise invalid([("body", cause if body.strip() else "A JSON body is required")]) from None
    # Validation would spend hundreds of bytes on reporting each unknown field.
    if len(body) > _CHECK_WIDTH_BYTES and _widest_object(value) > limits.OBJECT_FIELDS:
        raise too_large(f"An object may have at most {limits.OBJECT_FIELDS:,} fields.")
    return value


def _widest_object(value: Any) -> int:
    widest = 0
    unseen: list[Iterable[Any]] = [[value]]
    while unseen:
        for item in unseen.pop():
            if type(item) is dict:
                widest = max(widest, len(item))
                unseen.append(item.values())
            elif type(item) is list:
                unseen.append(item)
    return widest


def parse(adapter: TypeAdapter[T], body: bytes) -> T:
    value = parse_json(body)
    try:
        return adapter.validate_python(value)
    except ValidationError as error:
        raise explain(error, value) from None


@contextmanager
def settings_in(body: bytes) -> Iterator[dict[str, Any]]:
    """A config, or part of one, which only the store can check: it may rest on a group's, or on an earlier one."""
    settings = parse(_OBJECT, body)
    try:
        yield settings
    except ValidationError as error:
        raise explain(error, settings) from None


def explain(error: ValidationError, value: Any, first_index: int = 0) -> Refusal:
    """`first_index` is where `value` starts, if it is a slice of the array that was sent."""
    if error.error_count() > _MAX_LISTED_PROBLEMS:
        return invalid([("body", "Too many unknown or wrong fields to list. Check the names")], error.error_count())
    problems = error.errors(include_url=False, include_context=False, include_input=False)[:MAX_DETAILS]
    details = []
    for problem in problems:
        path = _path_in(value, problem["loc"], problem["type"] == "missing")
        if first_index and path:
            path[0] = int(path[0]) + first_index
        details.append((".".join(map(str, path)) or "body", cause_of(problem)))
    return invalid(details, error.error_count())


def _path_in(value: Any, location: Sequence[int | str], missing: bool) -> list[int | str]:
    """Pydantic's location without its names for the branches of unions, which are not in what was sent."""
    path = []
    for step, following in zip_longest(location, location[1:]):
        if following is None and missing:
            path.append(step)
        # A branch can share its name with a field, as `preset` does; the next step is then that field's sibling.
        elif _holds(value, step) and (_holds(value[step], following) or not _holds(value, following)):
            path.append(step)
            value = value[step]
    return path


def _holds(value: Any, step: int | str | None) -> bool:
    return step in value if isinstance(value, dict) else isinstance(value, list) and isinstance(step, int)
