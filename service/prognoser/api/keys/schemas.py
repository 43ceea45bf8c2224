"""Bodies of the requests and replies about keys."""

from datetime import datetime
from typing import Annotated

from pydantic import Field

from prognoser.api.web.limits import BATTERIES_IN_UPLOAD
from prognoser.battery.config import ID_PATTERN
from prognoser.schema import Schema

_Id = Annotated[str, Field(strict=True, pattern=ID_PATTERN)]


class NewKey(Schema):
    """Which key to make."""

    batteries: list[_Id] = Field(min_length=1, max_length=BATTERIES_IN_UPLOAD, fail_fast=True)
    """The ids that it is for. They need not exist yet."""
    name: Annotated[str, Field(strict=True, pattern=r"^[ -~]{1,200}$")] | None = None
    """A label in ASCII, to know it by in the list."""


class Key(NewKey):
    """A key for named batteries, without its secret."""

    id: int
    created_at: datetime


class IssuedKey(Key):
    key: str
    """Send it as `Authorization: Bearer KEY`. It is shown only this once."""


class Keys(Schema):
    keys: list[Key]
