"""The methods for groups and for ended runs, which `client.Routes` includes."""

import os
import time
from pathlib import Path
from typing import Any

from prognoser_client.address import battery_path, group_path
from prognoser_client.bodies import Json, encode
from prognoser_client.errors import UnavailableError
from prognoser_client.group_replies import (
    Capacity,
    Depth,
    EndedRun,
    Group,
    LogPreview,
    LogReceipt,
    MotionTable,
    Pack,
    Revision,
    TrackRecord,
)
from prognoser_client.link import Link
from prognoser_client.replies import Prediction, parse

_POLL_S = 0.1


def _file(log: str | os.PathLike[str] | bytes, options: dict[str, str]) -> tuple[bytes, dict[str, str]]:
    """A log's content, and its options with the file's name if it has one."""
    if isinstance(log, bytes):
        return log, options
    path = Path(log)
    return path.read_bytes(), {"file_name": path.name} | options


class GroupRoutes:
    """With `forget`, a change goes ahead even if the group must learn runs again whose samples are gone."""

    def __init__(self, link: Link) -> None:
        self._link = link

    async def groups(self) -> list[Group]:
        """All groups, by name."""
        return [parse(Group, row) for row in await self._link.pages("/v1/groups", "groups")]

    async def configure_group(self, group: str, config: Json, *, forget: bool = False, correct: bool = False) -> Group:
        """Create a group, or replace its config. Its members follow, with `correct` even in their runs under way."""
        path, body = group_path(group), encode(config)
        return parse(Group, await self._link.call("PUT", path, body, forget=forget, correct=correct or None))

    async def update_group(self, group: str, changes: Json, *, forget: bool = False, correct: bool = False) -> Group:
        """Change only the given settings; None puts one back to its default."""
        path, body = group_path(group), encode(changes)
        return parse(Group, await self._link.call("PATCH", path, body, forget=forget, correct=correct or None))

    async def group(self, group: str) -> Group:
        """A group's config, revision and track record."""
        return parse(Group, await self._link.call("GET", group_path(group)))

    async def delete_group(self, group: str) -> None:
        """Delete a group that has no members, with all that it has learned."""
        await self._link.call("DELETE", group_path(group))

    async def export_group(self, group: str, *, samples: bool = True) -> dict[str, Any]:
        """A group with all that it knows, as JSON for `import_group`. Without `samples` it cannot learn runs again."""
        return await self._link.call("GET", group_path(group, "/export"), samples=samples)

    async def import_group(self, group: str, exported: Json) -> Group:
        """Make a group, and those of its members whose ids are free, from what `export_group` gave."""
        return parse(Group, await self._link.call("PUT", group_path(group, "/export"), encode(exported)))

    async def group_model(self, group: str, *, battery: str | None = None) -> dict[str, Any]:
        """What it has learned, perhaps for one member, as a config's `model` or the content of a model file."""
        return await self._link.call("GET", group_path(group, "/model"), battery=battery)

    async def group_depth(self, group: str) -> Depth | None:
        """How deep its runs have gone. None until it has learned from one."""
        depth = (await self._link.call("GET", group_path(group, "/depth")))["depth"]
        return parse(Depth, depth) if depth else None

    async def group_motion(self, group: str) -> MotionTable:
        """What it has learned that motion costs, with the best speed for range."""
        return parse(MotionTable, await self._link.call("GET", group_path(group, "/motion")))

    async def upload_log(
        self, /, group: str, log: str | os.PathLike[str] | bytes, *, battery: str | None = None, **options: str
    ) -> LogReceipt:
        """Let a group learn from a log: a path, or its bytes. `options` are flags, such as `time_unit="ms"`."""
        log, options = _file(log, options)
        return parse(
            LogReceipt, await self._link.call("POST", group_path(group, "/logs"), log, battery=battery, **options)
        )

    async def preview_log(self, /, log: str | os.PathLike[str] | bytes, **options: str) -> LogPreview:
        """How the service reads a log, and what its discharges show. Nothing is stored."""
        log, options = _file(log, options)
        return parse(LogPreview, await self._link.call("POST", "/v1/logs", log, **options))

    async def wait_for_learning(self, group: str, *, timeout_s: float = 120.0) -> Group:
        """The group, once it has no pending runs or is frozen."""
        deadline = time.monotonic() + timeout_s
        while (found := await self.group(group)).pending_runs and not found.frozen:
            if time.monotonic() > deadline:
                raise UnavailableError(f"{found.pending_runs} runs are still pending after {timeout_s:g} s")
            await self._link.wire.sleep(_POLL_S)
        return found

    async def freeze(self, group: str, frozen: bool = True, *, forget: bool = False) -> Group:
        """Stop the learning, or with False let it go on. Runs that end meanwhile wait.

        With `forget`, a stale group catches up even if that loses what runs with no samples left have taught.
        """
        return await self._steer(group, {"frozen": frozen}, forget)

    async def revisions(self, group: str) -> list[Revision]:
        """Those that the group can be rolled back to, oldest first."""
        reply = await self._link.call("GET", group_path(group, "/revisions"))
        return [parse(Revision, row) for row in reply["revisions"]]

    async def roll_back(self, group: str, revision: int) -> Group:
        """Go back to a revision, and exclude the runs that were learned since."""
        return await self._steer(group, {"revision": revision})

    async def group_runs(self, group: str) -> list[EndedRun]:
        """Its members' ended runs and its uploaded logs, oldest first."""
        return [parse(EndedRun, row) for row in await self._link.pages(group_path(group, "/runs"), "runs")]

    async def runs(self, battery: str, *, logs: bool = False) -> list[EndedRun]:
        """A battery's ended runs, oldest first. With `logs`, here and below, also those uploaded in its name."""
        rows = await self._link.pages(battery_path(battery, "/runs"), "runs", logs=logs)
        return [parse(EndedRun, row) for row in rows]

    async def ended_run(self, run_id: int) -> EndedRun:
        """One of those, by its `id`, with the config that it ran under."""
        return parse(EndedRun, await self._link.call("GET", f"/v1/runs/{int(run_id)}"))

    async def run_telemetry(self, run_id: int) -> list[dict[str, Any]]:
        """The samples of an ended run or an uploaded log, in order of time."""
        return list((await self._link.call("GET", f"/v1/runs/{int(run_id)}/telemetry"))["samples"])

    async def run_predictions(self, run_id: int) -> list[Prediction]:
        """Those that an ended run published, or that an uploaded log was scored on."""
        found: list[Prediction] = []
        path, after = f"/v1/runs/{int(run_id)}/predictions", 0
        while page := (await self._link.call("GET", path, after=after))["predictions"]:
            found += (parse(Prediction, each) for each in page)
            after = page[-1]["sequence"]
        return found

    async def exclude_run(self, run_id: int, excluded: bool = True, *, forget: bool = False) -> EndedRun:
        """Take a run out of its group's learning, or with False put it back."""
        return await self._change_run(run_id, {"excluded": excluded}, forget)

    async def mark_gave_out(self, run_id: int, gave_out: bool = True, *, forget: bool = False) -> EndedRun:
        """Say that the battery could give no more at a run's last loaded sample, or with False take that back."""
        return await self._change_run(run_id, {"gave_out": gave_out}, forget)

    async def track_record(self, battery: str, *, logs: bool = False) -> TrackRecord:
        """How a battery's bounds have fared."""
        return parse(TrackRecord, await self._link.call("GET", battery_path(battery, "/track-record"), logs=logs))

    async def capacity(self, battery: str, *, level_ah: float | None = None, logs: bool = False) -> Capacity:
        """A pack's capacity over its runs, and with `level_ah` after how many more it will fall under that."""
        return parse(
            Capacity, await self._link.call("GET", battery_path(battery, "/capacity"), level_ah=level_ah, logs=logs)
        )

    async def packs(self) -> list[Pack]:
        """The health of each battery that stands for one pack, by id."""
        return [parse(Pack, row) for row in await self._link.pages("/v1/packs", "packs")]

    async def _change_run(self, run_id: int, change: Json, forget: bool) -> EndedRun:
        return parse(EndedRun, await self._link.call("PATCH", f"/v1/runs/{int(run_id)}", encode(change), forget=forget))

    async def _steer(self, group: str, change: Json, forget: bool = False) -> Group:
        return parse(
            Group, await self._link.call("PATCH", group_path(group, "/learning"), encode(change), forget=forget)
        )
