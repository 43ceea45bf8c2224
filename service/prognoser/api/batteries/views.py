"""Stored batteries and events as JSON. What is stored as JSON goes out as it is, unparsed."""

import logging
import time
from collections.abc import Iterable
from typing import Any

import orjson

from prognoser.models.catalogue import resolve
from prognoser.models.cell import COULOMBS_PER_AH
from prognoser.prognosis import BatteryConfig, Prediction, describe
from prognoser.store.batteries import draft, trackers
from prognoser.store.batteries.fleet import Record
from prognoser.store.database import Database
from prognoser.store.errors import StoreError
from prognoser.store.predictions.events import Event
from prognoser.tracking.diagnosis.notices import DISTRUSTING_CODES
from prognoser.tracking.runs.phase import phase_of

log = logging.getLogger(__name__)

_BRIEF = {"time_s", "soc", "voltage_v", "power_w", "warnings"}
_DEFAULTS = {name: field.default for name, field in Prediction.model_fields.items() if not field.is_required()}


def prediction(body: str | None) -> orjson.Fragment:
    return orjson.Fragment(with_all_fields(body) if body else "null")


def bodies(events: Iterable[Event]) -> list[orjson.Fragment]:
    return [orjson.Fragment(_body_of(event)) for event in events]


def detail(db: Database, battery_id: str) -> dict[str, Any]:
    with db.read() as connection:
        now = draft.as_of_now(db, connection, battery_id)
        record, config, overrides, waits = now.record, now.running.body, None, False
        rated = now.battery.config
        if record.own_digest != record.digest:
            stated = now.stated()
            config, waits = stated.config.model_dump_json(), not now.has_filter_of(stated)
            rated = stated.config
            overrides = now.own_settings() if stated.group else None
    status = describe(now.battery, now.tracker).model_dump()
    return {
        **_overview(record, status),
        **status,
        "phase": phase_of(now.battery, now.tracker),
        "rated_capacity_ah": rated_capacity_ah(rated),
        "revision": record.revision,
        "pending_predictions": record.due - record.published,
        "config": orjson.Fragment(config),
        "overrides": overrides,
        "config_waits_for_next_run": waits,
        "is_copy": record.copy_of is not None,
    }


def rated_capacity_ah(config: BatteryConfig) -> float:
    """The pack's, by the model as its users gave it. What a group learns does not move this mark."""
    return resolve(config.model, config.cutoff_v).capacity_c * config.parallel / COULOMBS_PER_AH


def fleet_row(db: Database, record: Record) -> dict[str, Any]:
    status = _brief_status(db, record)
    return _overview(record, status) | status


class State:
    """A battery's `state` message: worked out once, and sent to any number of subscribers."""

    def __init__(self, db: Database, record: Record) -> None:
        self.stamp, self._received_at = record.stamp, record.received_at
        row = fleet_row(db, record)
        del row["prediction"]
        self._fields = {"type": "state", "battery": row.pop("id")} | row

    def message(self) -> str:
        return orjson.dumps(self._fields | {"last_received_age_s": _age_s(self._received_at)}).decode()


def event_message(event: Event, position: int | None = None) -> str:
    cursor = "" if position is None else f'"cursor":"{position}",'
    return f'{{"type":"{event.kind}",{cursor}{_body_of(event)[1:]}'


def _body_of(event: Event) -> str:
    return with_all_fields(event.body) if event.kind == "prediction" else event.body


def with_all_fields(prediction: str) -> str:
    """Earlier releases stored their predictions without the fields that came later."""
    if '"turn_back_s":' in prediction:
        return prediction
    fields = orjson.loads(prediction)
    is_distrusted = any(warning["code"] in DISTRUSTING_CODES for warning in fields["warnings"])
    later = _DEFAULTS | {"revision": None, "trusted": fields["status"] != "unknown" and not is_distrusted}
    return orjson.dumps(fields | {name: value for name, value in later.items() if name not in fields}).decode()


def latest_prediction(db: Database, record: Record) -> orjson.Fragment:
    return _latest(record, _brief_status(db, record))


def _latest(record: Record, status: dict[str, Any]) -> orjson.Fragment:
    """While its clock is lost a battery gets no scheduled predictions, and the last must not pass for current."""
    lost = [warning for warning in status["warnings"] if warning["code"] == "clock_went_back"]
    if not (lost and record.prediction):
        return prediction(record.prediction)
    last = orjson.loads(with_all_fields(record.prediction))
    settings = {name: last[name] for name in ("time_s", "method", "confidence", "reason")}
    return orjson.Fragment(
        orjson.dumps(last | Prediction(status="unknown", warnings=tuple(lost), **settings).model_dump())
    )


def _overview(record: Record, status: dict[str, Any]) -> dict[str, Any]:
    return {
        "id": record.id,
        "group": record.group,
        "run": record.run,
        "samples": record.samples,
        "last_received_age_s": _age_s(record.received_at),
        "alerts": orjson.Fragment(record.alerts),
        "acknowledged_sequence": record.acknowledged,
        "prediction": _latest(record, status),
    }


def _brief_status(db: Database, record: Record) -> dict[str, Any]:
    """One battery that cannot be read, say because its model was uninstalled, must not hide the fleet."""
    try:
        battery, tracker = trackers.resolve(db, record)
        status, phase = describe(battery, tracker), phase_of(battery, tracker)
    except StoreError:
        raise
    except Exception:
        log.exception("A battery could not be read", extra={"battery": record.id})
        warning = {"code": "unreadable", "message": "This battery's state could not be read. See the service's log."}
        return dict.fromkeys(_BRIEF) | {"warnings": [warning], "phase": None}
    return status.model_dump(include=_BRIEF) | {"phase": phase}


def _age_s(received_at: float | None) -> float | None:
    return None if received_at is None else round(max(0.0, time.time() - received_at), 3)
