"""One shape for every refusal, whatever raised it."""

import logging
from collections.abc import Mapping, Sequence
from http import HTTPStatus
from typing import Any

from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.responses import JSONResponse

from prognoser.observing import monitoring
from prognoser.schema import ConfigError
from prognoser.store import errors as store

log = logging.getLogger(__name__)

MAX_DETAILS = 20
_MAX_TEXT = 400
_RETRY_AFTER_S = 1
_TRANSIENT = (429, 503)
_FROM_STORE: dict[type, tuple[int, str]] = {
    store.UnknownGroup: (404, "unknown_group"),
    store.UnknownRun: (404, "unknown_run"),
    store.UnknownKey: (404, "unknown_key"),
    store.Conflict: (409, "conflict"),
    store.TooMuchWork: (413, "too_large"),
    store.Backlogged: (429, "backlog"),
}


class Refusal(Exception):
    """`details` pairs a field's dotted path with what is wrong with it."""

    def __init__(
        self,
        status: int,
        code: str,
        message: str,
        details: Sequence[tuple[str, str]] = (),
        headers: Mapping[str, str] | None = None,
    ) -> None:
        super().__init__(message)
        self.status, self.code, self.details = status, code, details
        self.headers = dict(headers or {})
        if status in _TRANSIENT:
            self.headers["Retry-After"] = str(_RETRY_AFTER_S)

    def response(self) -> JSONResponse:
        return JSONResponse({"error": self._report()}, self.status, self.headers)

    def message(self) -> dict[str, Any]:
        """For a WebSocket, which has no status line or headers."""
        retry = {"retry_after_s": _RETRY_AFTER_S} if self.status in _TRANSIENT else {}
        return {"type": "error", **self._report(), "status": self.status, **retry}

    def _report(self) -> dict[str, Any]:
        monitoring.REJECTIONS.labels(self.code).inc()
        log.debug("Refused", extra={"status": self.status, "code": self.code})
        details = [{"field": _shorten(field), "message": _shorten(cause)} for field, cause in self.details]
        return {"code": self.code, "message": _shorten(str(self)), "details": details}


def invalid(details: Sequence[tuple[str, str]], count: int | None = None) -> Refusal:
    """The message repeats the first of `count` problems."""
    (field, cause), more = details[0], (count or len(details)) - 1
    message = f"{_shorten(field, 100)}: {cause}" + (f" (and {more} more)" if more else "")
    return Refusal(422, "invalid", message, details[:MAX_DETAILS])


def too_large(message: str) -> Refusal:
    return Refusal(413, "too_large", message)


def cause_of(problem: Mapping[str, Any]) -> str:
    """Pydantic's message, in a sender's terms."""
    match problem["type"]:
        case "extra_forbidden":
            return "Unknown field"
        case "dict_type" | "model_type" | "model_attributes_type":
            return "Input should be a JSON object"
        case "union_tag_not_found":
            return "Field 'kind' is required"
    return str(problem["msg"]).removeprefix("Value error, ")


def as_refusal(error: Exception) -> Refusal:
    match error:
        case Refusal():
            return error
        case ConfigError():
            return invalid([(error.field, error.cause)])
        case RequestValidationError():
            return invalid([(str(problem["loc"][-1]), cause_of(problem)) for problem in error.errors()])
        case HTTPException():
            code = HTTPStatus(error.status_code).name.lower()
            return Refusal(error.status_code, code, f"{error.detail}. The routes are at /docs.", headers=error.headers)
        case store.UnknownBattery():
            # The message is cut short, so a gateway finds every battery that it must create in the details.
            details = [("battery", each) for each in error.ids]
            return Refusal(404, "unknown_battery", str(error), details)
        case store.StoreError() if type(error) in _FROM_STORE:
            return Refusal(*_FROM_STORE[type(error)], str(error))
        case store.StoreError():
            # The cause can name hosts and files, so it goes to the log alone.
            _outages.warning("The database is unavailable", extra={"cause": str(error)})
            return Refusal(503, "unavailable", "The database is unavailable. Sending this again is safe.")
    log.error("A request failed", exc_info=error)
    return Refusal(500, "internal_error", "The service failed on this request. Its log has the cause.")


class _OncePerSecond(logging.Filter):
    _last = 0.0

    def filter(self, record: logging.LogRecord) -> bool:
        if abs(record.created - self._last) < 1:
            return False
        self._last = record.created
        return True


_outages = logging.getLogger("prognoser.store")
_outages.addFilter(_OncePerSecond())


def _shorten(text: str, length: int = _MAX_TEXT) -> str:
    return text if len(text) <= length else text[: length - 1] + "…"
