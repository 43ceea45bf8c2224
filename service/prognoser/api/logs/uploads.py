"""A log that is sent as a request's body, and what its query says about reading it."""

import re
from dataclasses import fields
from email.message import Message
from email.parser import BytesHeaderParser
from typing import Annotated, Any, Literal, get_type_hints

from pydantic import Field, ValidationError, create_model
from starlette.requests import Request

from prognoser.api.web.bodies import body_of
from prognoser.api.web.errors import Refusal, invalid
from prognoser.api.web.parsing import explain
from prognoser.battery.config import ID_PATTERN
from prognoser.logs import LoadColumn, LogError, LogOptions
from prognoser.schema import WITHOUT_SOURCE, Schema

_LONGEST_NAME = 200
_COLUMNS: dict[str | None, LoadColumn] = {"power": "power_w", "current": "current_a"}


class _LogQuery(Schema):
    battery: Annotated[str, Field(pattern=ID_PATTERN)] | None = None
    """The member whose log it is. Without one, it teaches the group alone."""
    file_name: Annotated[str, Field(max_length=_LONGEST_NAME)] | None = None
    """A label for its runs. The format is told from the content."""
    send: Literal["power", "current"] | None = None
    """Take the load as power or as current. Default: whichever the log holds steadier."""

    @property
    def options(self) -> LogOptions:
        return LogOptions(**self.model_dump(exclude=set(_LogQuery.model_fields)))

    @property
    def load_column(self) -> LoadColumn | None:
        return _COLUMNS.get(self.send)


_OPTIONS: dict[str, Any] = {
    option.name: (
        get_type_hints(LogOptions)[option.name],
        Field(option.default, description=f"As `--{option.name.replace('_', '-')}` of the commands."),
    )
    for option in fields(LogOptions)
}
LogQuery = create_model("LogQuery", __base__=_LogQuery, __cls_kwargs__=WITHOUT_SOURCE, **_OPTIONS)
PARAMETERS = [
    {"name": name, "in": "query", "description": schema.pop("description"), "schema": schema}
    for name, schema in LogQuery.model_json_schema()["properties"].items()
]


def query_of(request: Request) -> _LogQuery:
    given = dict(request.query_params)
    try:
        return LogQuery.model_validate(given)
    except ValidationError as error:
        raise explain(error, given) from None


def file_of(request: Request, name: str | None, what: str = "log") -> tuple[bytes, str]:
    """The file and a printable name for it. It is the whole body, or the one file of a form."""
    header = Message()
    header["Content-Type"] = request.headers.get("content-type", "")
    content = body_of(request)
    if header.get_content_type() == "multipart/form-data":
        content, own_name = _only_file(content, header.get_boundary(""))
        name = name or own_name
    if not content:
        raise invalid([("body", f"Send the {what}'s bytes as the body")])
    return content, "".join(filter(str.isprintable, name or ""))[:_LONGEST_NAME] or f"the {what}"


def _only_file(form: bytes, boundary: str) -> tuple[bytes, str]:
    files = []
    for part in (b"\r\n" + form).split(b"\r\n--" + boundary.encode(errors="replace"), 100)[1:]:
        headers, _, content = part.partition(b"\r\n\r\n")
        if (name := BytesHeaderParser().parsebytes(headers[:4096].lstrip()).get_filename()) is not None:
            files.append((content, name))
    if len(files) != 1:
        raise invalid([("body", f"The form must have one file, not {len(files)}")])
    return files[0]


def unreadable(error: LogError) -> Refusal:
    """The reader names the flags of the commands, which here are query parameters or fields of the config."""
    cause = re.sub(r"(?<![\w-])--([a-z][a-z-]*)", lambda flag: f"`{flag[1].replace('-', '_')}`", str(error))
    return Refusal(422, "invalid", cause, [("body", cause)])
