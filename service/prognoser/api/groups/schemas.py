"""Bodies of the requests and replies about groups."""

from datetime import datetime
from typing import Annotated

from pydantic import Field, StrictBool, StrictInt

from prognoser.api.web.schemas import LARGEST_COUNT
from prognoser.battery.config import BatteryConfig
from prognoser.learning.exploration import Depth
from prognoser.learning.track_record import TrackRecord
from prognoser.schema import Schema


class LearningChange(Schema):
    """How to steer a group's learning. A field that is left out stays as it is."""

    frozen: StrictBool | None = None
    """While it is frozen, ended runs wait."""
    revision: Annotated[StrictInt, Field(ge=0, le=LARGEST_COUNT)] | None = None
    """Roll back to this kept revision, and exclude the runs that were learned since."""


class Group(Schema):
    """One kind of battery doing one kind of job."""

    name: str
    config: BatteryConfig
    batteries: int
    """How many members it has."""
    revision: int
    """Of its knowledge: the one that a run starting now uses."""
    runs: int
    """How many runs have taught that revision."""
    pending_runs: int
    """Ended, and not yet learned from."""
    frozen: bool
    stale: bool = False
    """It should learn runs again, as after a new cut-off, but is frozen or has lost their samples to retention."""
    track_record: TrackRecord
    """How its bounds fared in its latest 1,000 runs, uploaded logs among them."""


class GroupPage(Schema):
    groups: list[Group]
    next: str | None
    """Pass as `after` for the next page."""


class DepthSeen(Schema):
    depth: Depth | None
    """Null until the group has learned from a run."""


class Revision(Schema):
    """A state of a group's knowledge that it can be rolled back to."""

    revision: int
    runs: int
    made_at: datetime


class Revisions(Schema):
    revisions: list[Revision]
