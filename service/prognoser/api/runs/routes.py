"""Runs: starting one, and what the ended ones show."""

from itertools import islice
from typing import Annotated, Any

from fastapi import APIRouter, Path, Query, Request, Response
from pydantic import TypeAdapter

from prognoser.api.batteries import views as battery_views
from prognoser.api.groups import views as group_views
from prognoser.api.groups.views import LATEST_RUNS
from prognoser.api.reference import examples
from prognoser.api.reference.openapi import documented
from prognoser.api.runs import pack_views, schemas
from prognoser.api.service import service_of
from prognoser.api.telemetry import downloads
from prognoser.api.telemetry.schemas import TelemetryPage
from prognoser.api.web.bodies import body_of
from prognoser.api.web.parameters import AfterName, AfterRun, AfterSequence, BatteryId, Forget, Format, RunsAPage
from prognoser.api.web.parsing import parse
from prognoser.api.web.replies import reply
from prognoser.api.web.schemas import LARGEST_COUNT
from prognoser.battery.results import Health
from prognoser.learning.ageing import capacity_trend
from prognoser.learning.summary import RunSummary
from prognoser.learning.track_record import TrackRecord
from prognoser.schema import LARGEST
from prognoser.store.batteries import draft, fleet, lifecycle
from prognoser.store.groups import run_history, runs

router = APIRouter(prefix="/v1", tags=["Runs"])

_PAGE = 1000
_NEW_RUN = TypeAdapter(schemas.NewRun)
_CHANGE = TypeAdapter(schemas.RunChange)

RunId = Annotated[int, Path(ge=1, le=LARGEST_COUNT, description="The `id` in a list of runs.", examples=[1])]
WithLogs = Annotated[bool, Query(description="Also take the logs that were uploaded in this battery's name.")]


@router.post(
    "/batteries/{id}/runs",
    **documented(
        schemas.Run,
        {"run": 2},
        404,
        409,
        statuses={201: "Started", 200: "`run` is already the current run"},
        body=(schemas.NewRun, {"keep_health": True}),
        body_required=False,
    ),
)
def start_run(request: Request, battery_id: BatteryId) -> Response:
    """End the current run and start a new discharge, whose clock may restart. Earlier runs stay readable with `run`."""
    service, wanted = service_of(request), parse(_NEW_RUN, body_of(request) or b"{}")
    run, started = lifecycle.begin_run(service.db, battery_id, wanted.keep_health, wanted.run, wanted.gave_out)
    service.wake_for_runs()
    return reply({"run": run}, 201 if started else 200)


@router.get("/batteries/{id}/runs", **documented(schemas.RunPage, {"runs": [examples.RUN], "next": None}, 404))
def list_runs(
    request: Request, battery_id: BatteryId, after: AfterRun = 0, limit: RunsAPage = 1000, logs: WithLogs = False
) -> Response:
    """The ended runs that had samples, in order of `run`, or with `logs` of `id`. Their summaries outlive retention."""
    db = service_of(request).db
    read, order = (runs.of_battery_with_logs, "id") if logs else (runs.of_battery, "run")
    return reply(group_views.run_page(read(db, fleet.find(db, battery_id).key, after, limit + 1), limit, order))


@router.get("/batteries/{id}/track-record", **documented(TrackRecord, examples.TRACK_RECORD, 404))
def get_track_record(request: Request, battery_id: BatteryId, logs: WithLogs = False) -> Response:
    """How the bounds fared in the battery's latest 1,000 ended runs, and the trend."""
    db = service_of(request).db
    summaries = runs.summaries_of_battery(db, fleet.find(db, battery_id).key, LATEST_RUNS, logs)
    return reply(group_views.record_of(tuple(summaries)))


@router.get("/batteries/{id}/capacity", **documented(schemas.Capacity, examples.CAPACITY, 404, 429))
async def get_capacity(
    request: Request,
    battery_id: BatteryId,
    level_ah: Annotated[
        float | None, Query(gt=0, le=LARGEST, description="Say after how many runs it will fall under this.")
    ] = None,
    logs: WithLogs = False,
) -> Response:
    """The capacity at the end of each of the pack's latest 1,000 runs, and where it is heading."""
    service = service_of(request)

    def task() -> Response:
        with service.db.read() as connection:
            now = draft.as_of_now(service.db, connection, battery_id)
        stored = runs.summaries_of_pack(service.db, now.record.key, LATEST_RUNS, logs)
        summaries = [RunSummary.model_validate_json(each.summary) for each in stored]
        shown = {run: summary.health for run, summary in zip(stored, summaries, strict=True) if summary.health}
        first = pack_views.first_comparable(list(shown.values()))
        config, outlook = now.battery.config, None
        if level_ah is not None and config.same_pack:
            since = summaries[stored.index(list(shown)[first]) :] if first else summaries
            trends = (capacity_trend(each, level_ah, config.prediction.confidence) for each in (since, summaries))
            outlook = next(filter(None, trends), None)
        points = [_capacity_in(run, health, place >= first) for place, (run, health) in enumerate(shown.items())]
        of_runs, of_logs = ([each for each in points if ("run" in each) == is_run] for is_run in (True, False))
        return reply({"runs": of_runs, "logs": of_logs, "outlook": outlook and outlook.model_dump()})

    return await service.compute(task)


def _capacity_in(run: runs.Summarised, health: Health, comparable: bool) -> dict[str, Any]:
    point = {"id": run.key, "capacity_ah": health.capacity_ah, "capacity_std_ah": pack_views.capacity_std_ah(health)}
    return point | {"comparable": comparable} | ({} if run.run is None else {"run": run.run})


@router.get("/packs", **documented(schemas.PackPage, {"packs": [examples.PACK], "next": None}))
def list_packs(
    request: Request,
    after: AfterName = None,
    limit: Annotated[int, Query(ge=1, le=1000, description="Batteries to look at for a page.")] = 1000,
) -> Response:
    """The health of each battery that stands for one pack, in order of id."""
    db = service_of(request).db
    records = fleet.page(db, after or "", limit + 1)
    last = records[limit - 1].id if len(records) > limit else None
    return reply({"packs": pack_views.pack_rows(db, records[:limit]), "next": last})


@router.get("/runs/{run_id}", **documented(schemas.RunDetail, examples.RUN_DETAIL, 404))
def get_run(request: Request, run_id: RunId) -> Response:
    """An ended run, with the config and the model that it ran under."""
    return reply(group_views.run_detail(service_of(request).db, run_id))


@router.get(
    "/runs/{run_id}/telemetry",
    **documented(TelemetryPage, {"samples": examples.SAMPLES, "next_after_s": None}, 404, csv=True),
)
def get_run_telemetry(
    request: Request,
    run_id: RunId,
    max_points: Annotated[int | None, Query(ge=2, le=10_000, description="This many at most. Default: all.")] = None,
    format: Format = "json",
) -> Response:
    """The samples of an ended run, or of an uploaded log as it was read, in order of time."""
    columns, samples = run_history.samples(service_of(request).db, run_id, max_points)
    if format == "csv":
        return downloads.telemetry_csv(f"run-id{run_id}", columns, samples)
    return downloads.telemetry_json(samples, None)


@router.get(
    "/runs/{run_id}/predictions",
    **documented(schemas.RunPredictions, {"predictions": [examples.PUBLISHED]}, 404, csv=True),
)
def list_run_predictions(
    request: Request, run_id: RunId, after: AfterSequence = 0, format: Format = "json"
) -> Response:
    """Those that an ended run published, or that an uploaded log was scored on: oldest first, and 1,000 a page."""
    bodies = run_history.predictions(service_of(request).db, run_id, after)
    if format == "csv":
        return downloads.predictions_csv(f"run-id{run_id}", bodies)
    return reply({"predictions": [battery_views.prediction(body) for body in islice(bodies, _PAGE)]})


@router.patch(
    "/runs/{run_id}",
    **documented(schemas.RunDetail, examples.RUN_DETAIL, 404, 409, body=(schemas.RunChange, {"excluded": False})),
)
def change_run(request: Request, run_id: RunId, forget: Forget = False) -> Response:
    """Exclude a run from its group's learning, take it in again, or say whether the battery gave out. If the group
    has already learned from it, the group goes back to a revision from before it, and learns the later runs again."""
    service, change = service_of(request), parse(_CHANGE, body_of(request))
    runs.change(service.db, run_id, change.excluded, change.gave_out, forget)
    service.wake_for_runs()
    return reply(group_views.run_detail(service.db, run_id))
