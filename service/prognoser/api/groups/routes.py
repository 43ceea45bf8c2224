"""Groups: their configs, what they have learned, and steering that."""

import asyncio
from typing import Annotated

from fastapi import APIRouter, Path, Query, Request, Response
from pydantic import TypeAdapter

from prognoser.api.batteries.schemas import ConfigPatch
from prognoser.api.groups import schemas, views
from prognoser.api.logs import uploads
from prognoser.api.logs.reading import LogRequest, read_discharges
from prognoser.api.logs.schemas import LogReceipt
from prognoser.api.reference import examples
from prognoser.api.reference.openapi import documented
from prognoser.api.runs.schemas import RunPage
from prognoser.api.service import service_of
from prognoser.api.web.bodies import body_of
from prognoser.api.web.errors import Refusal
from prognoser.api.web.parameters import ID_RULE, AfterName, AfterRun, Correct, Forget, RunsAPage
from prognoser.api.web.parsing import parse, settings_in
from prognoser.api.web.replies import reply
from prognoser.battery.config import ID_PATTERN, BatteryConfig
from prognoser.learning.exploration import depth_seen
from prognoser.learning.knowledge import Knowledge, LearnedModel
from prognoser.learning.motion_table import MotionTable, motion_table
from prognoser.logs import LogError
from prognoser.models.catalogue import resolve
from prognoser.store.batteries import lifecycle
from prognoser.store.batteries.draft import Draft, Stated
from prognoser.store.batteries.fleet import Record, read
from prognoser.store.database import Database
from prognoser.store.groups import groups, runs
from prognoser.store.groups.pack_names import pack_name
from prognoser.store.groups.uploads import UploadedLog, add_log

router = APIRouter(prefix="/v1/groups", tags=["Groups"])

_LEARNING = TypeAdapter(schemas.LearningChange)

GroupName = Annotated[str, Path(pattern=ID_PATTERN, description=ID_RULE, examples=["survey"])]


@router.get("", **documented(schemas.GroupPage, {"groups": [examples.GROUP], "next": None}))
def list_groups(
    request: Request,
    after: AfterName = None,
    limit: Annotated[int, Query(ge=1, le=100, description="Groups a page.")] = 100,
) -> Response:
    """The groups, in order of name."""
    db = service_of(request).db
    found = groups.page(db, after or "", limit + 1)
    rows = [views.group_row(db, *each) for each in found[:limit]]
    return reply({"groups": rows, "next": rows[-1]["name"] if len(found) > limit else None})


@router.put(
    "/{name}",
    **documented(
        schemas.Group,
        examples.GROUP,
        404,
        409,
        statuses={201: "Created", 200: "It exists, and now has this config"},
        body=(BatteryConfig, examples.GROUP_CONFIG),
    ),
)
def put_group(request: Request, name: GroupName, forget: Forget = False, correct: Correct = False) -> Response:
    """Create a group, or change its config, which its members then follow. With another `model`, `series`,
    `parallel`, `cutoff_v`, `cutoff_for_s`, `tolerances` or `same_pack`, it learns all its runs again."""
    db = service_of(request).db
    with settings_in(body_of(request)) as settings, lifecycle.correcting_members(db, name, correct):
        created = groups.put_group(db, name, settings, forget)
    return reply(views.group(db, name), 201 if created else 200)


@router.patch("/{name}", **documented(schemas.Group, examples.GROUP, 404, 409, body=(ConfigPatch, examples.PATCH)))
def patch_group(request: Request, name: GroupName, forget: Forget = False, correct: Correct = False) -> Response:
    """Change only the fields given. Null puts a field back to its default."""
    db = service_of(request).db
    with settings_in(body_of(request)) as patch, lifecycle.correcting_members(db, name, correct):
        groups.patch_group(db, name, patch, forget)
    return reply(views.group(db, name))


@router.get("/{name}", **documented(schemas.Group, examples.GROUP, 404))
def get_group(request: Request, name: GroupName) -> Response:
    """Its config, how far its learning has come, and how its bounds have fared."""
    return reply(views.group(service_of(request).db, name))


@router.delete("/{name}", **documented(None, None, 404, 409, statuses={204: "Deleted"}))
def delete_group(request: Request, name: GroupName) -> Response:
    """Delete a group that has no members, with what it has learned and its uploaded logs."""
    groups.delete_group(service_of(request).db, name)
    return Response(status_code=204)


@router.get("/{name}/model", **documented(LearnedModel, examples.LEARNED_MODEL, 404, 409))
def get_model(
    request: Request,
    name: GroupName,
    battery: Annotated[str | None, Query(pattern=ID_PATTERN, description="Add what it knows of this member.")] = None,
) -> Response:
    """What it has learned, as a model file that works as any config's `model`, and with the commands."""
    db = service_of(request).db
    member, stated = _member(db, name, battery)
    assert stated.group
    with db.read() as connection:
        knowledge = db.knowledge.load(connection, stated.group.key, stated.group.revision)
        pack = pack_name(connection, stated.group, member.copy_of or member.key, member.pack) if member else None
    return reply(knowledge.model(pack, stated.config.same_pack).model_dump(mode="json", exclude_none=True))


@router.get("/{name}/depth", **documented(schemas.DepthSeen, {"depth": examples.DEPTH}, 404, 409))
def get_depth(request: Request, name: GroupName) -> Response:
    """How deep its runs have gone, and what one supervised run to the cut-off would gain."""
    depth = depth_seen(*_knowledge(service_of(request).db, name))
    return reply({"depth": depth.model_dump() if depth else None})


@router.get("/{name}/motion", **documented(MotionTable, examples.MOTION, 404, 409))
def get_motion(request: Request, name: GroupName) -> Response:
    """What it has learned that motion costs, with the best speed for range."""
    knowledge, config = _knowledge(service_of(request).db, name)
    learned = knowledge.motion.costs if knowledge.motion else resolve(knowledge.prior).learned.motion
    return reply(motion_table(learned, config.prediction.confidence).model_dump())


@router.post(
    "/{name}/logs",
    **documented(
        LogReceipt,
        {"runs": [examples.LOG_RUN], "notes": ["the load is taken as power"]},
        404,
        409,
        statuses={201: "Stored, and now pending", 200: "The group already has all of this log"},
        file=examples.LOG,
        parameters=uploads.PARAMETERS,
    ),
)
async def upload_log(request: Request, name: GroupName) -> Response:
    """Learn from a log, in any format that the commands read. Each discharge in it becomes a pending run."""
    service, query = service_of(request), uploads.query_of(request)
    member, stated = await asyncio.to_thread(_member, service.db, name, query.battery)
    content, file_name = await asyncio.to_thread(uploads.file_of, request, query.file_name)
    asked = LogRequest(file_name, query.options, query.load_column, stated.config.series, stated.config.parallel)
    try:
        found = await service.read_log(read_discharges, content, asked)
    except LogError as error:
        raise uploads.unreadable(error) from None
    # A log, once read, has discharge positive, and need not start where the members do.
    config = stated.config.model_copy(update={"discharge_sign": "positive", "initial_soc": None})
    log = UploadedLog(file_name, found.digest, config.model_dump_json(), found.packed)
    added, is_new = await asyncio.to_thread(add_log, service.db, name, member, log)
    service.wake_for_runs()
    return reply({"runs": list(map(views.run, added)), "notes": found.notes}, 201 if is_new else 200)


@router.get("/{name}/runs", **documented(RunPage, {"runs": [examples.RUN], "next": None}, 404))
def list_group_runs(request: Request, name: GroupName, after: AfterRun = 0, limit: RunsAPage = 1000) -> Response:
    """Its members' ended runs and its uploaded logs, in order of `id`, with what became of each."""
    db = service_of(request).db
    return reply(views.run_page(runs.of_group(db, groups.find(db, name).key, after, limit + 1), limit, "id"))


@router.get("/{name}/revisions", **documented(schemas.Revisions, {"revisions": [examples.REVISION]}, 404))
def list_revisions(request: Request, name: GroupName) -> Response:
    """The revisions that it can be rolled back to: the first, the latest 30, and every 25th."""
    db = service_of(request).db
    kept = runs.kept_revisions(db, groups.find(db, name).key)
    rows = [{"revision": number, "runs": count, "made_at": views.moment(at)} for number, count, at in kept]
    return reply({"revisions": rows})


@router.patch(
    "/{name}/learning",
    **documented(schemas.Group, examples.GROUP, 404, 409, body=(schemas.LearningChange, {"frozen": False})),
)
def steer_learning(request: Request, name: GroupName, forget: Forget = False) -> Response:
    """Freeze or thaw the learning, or roll it back. Runs under way keep the revision that they began with."""
    service, change = service_of(request), parse(_LEARNING, body_of(request))
    groups.set_learning(service.db, name, change.frozen, change.revision, forget)
    service.wake_for_runs()
    return reply(views.group(service.db, name))


def _knowledge(db: Database, name: str) -> tuple[Knowledge, BatteryConfig]:
    _, stated = _member(db, name, None)
    assert stated.group
    with db.read() as connection:
        return db.knowledge.load(connection, stated.group.key, stated.group.revision), stated.config


def _member(db: Database, name: str, battery_id: str | None) -> tuple[Record | None, Stated]:
    """The member, if one is named, and its config or else the group's."""
    with db.read() as connection:
        group = groups.read(connection, name)
        if battery_id is None:
            return None, Stated.of({}, group)
        record = read(connection, battery_id)
        stated = Draft(db, connection, record).stated()
    if stated.learning_group is None or stated.learning_group.key != group.key:
        raise Refusal(409, "conflict", f"Battery '{battery_id}' is not a member that uses the model of '{name}'.")
    return record, stated
