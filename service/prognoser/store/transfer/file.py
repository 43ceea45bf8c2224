"""The file of an exported group. Its fields are those of the tables in `groups/tables.py`, without any key of a row."""

from typing import Annotated, Any, Literal

from pydantic import Field

from prognoser.battery.config import ID_PATTERN
from prognoser.schema import Schema
from prognoser.tracking.runs.endings import Ending

_Count = Annotated[int, Field(ge=0, lt=2**53)]
_UnixTime = Annotated[float, Field(ge=0, le=1e11)]
# PostgreSQL stores any text but a null character.
_Text = Annotated[str, Field(pattern=r"^[^\x00]*$")]


class ExportedRevision(Schema):
    revision: _Count
    stored_at: _UnixTime
    knowledge: str
    """In base64."""


class ExportedRun(Schema):
    pack_name: _Text | None
    samples: _Count
    started_at: _UnixTime | None
    ended_at: _UnixTime
    ending: Ending | Literal["manual", "log"]
    gave_out: bool
    revision: _Count | None
    pending: bool
    excluded: bool
    learned_in: _Count | None
    refusal: _Text | None
    log_name: _Text | None
    log_digest: _Text | None
    summary: _Text | None
    overrides: _Text | None
    config: _Text | None
    log: str | None
    """Its samples, packed and in base64. Null, like `config`, if they were left out or retention had removed any."""
    log_prefixes: str | None


class ExportedMember(Schema):
    id: Annotated[str, Field(pattern=ID_PATTERN)]
    settings: dict[str, Any]
    pack_name: _Text


class GroupExport(Schema):
    """A group with all that it knows. Treat it as a file, and send it on unchanged."""

    format: Literal["prognoser group"]
    format_version: Literal[1]
    config: dict[str, Any]
    learned_under: dict[str, Any]
    revision: _Count
    first_revision: _Count
    last_revision: _Count
    frozen: bool
    stale: bool
    revisions: list[ExportedRevision] = Field(min_length=1, fail_fast=True)
    runs: list[ExportedRun] = Field(fail_fast=True)
    """In the order in which they are learned."""
    members: list[ExportedMember] = Field(fail_fast=True)


GROUP_COLUMNS = ("revision", "first_revision", "last_revision", "frozen", "stale")
