"""Every error the client raises is a `PrognoserError`."""

import time
from collections.abc import Mapping, Sequence
from email.utils import mktime_tz, parsedate_tz
from typing import Any


class PrognoserError(Exception):
    """The root of the tree. `status` and `code` are the service's, and None where it did not answer."""

    def __init__(
        self,
        message: str,
        *,
        status: int | None = None,
        code: str | None = None,
        details: Sequence[Mapping[str, Any]] = (),
        retry_after_s: float | None = None,
    ) -> None:
        super().__init__(message)
        self.status = status
        self.code = code
        self.details = tuple(details)
        self.retry_after_s = retry_after_s


class InvalidRequestError(PrognoserError):
    """The request is malformed, impossible or too large. `details` has a `field` and a `message` for each cause."""


class AccessError(PrognoserError):
    """The key is missing, wrong, or only reads."""


class NotFoundError(PrognoserError):
    """There is no such battery, group or run."""


class ConflictError(PrognoserError):
    """The request contradicts what is stored, such as another model in the middle of a run."""


class UnavailableError(PrognoserError):
    """The service is unreachable or busy. The request may have arrived; it is safe to send it again."""


class ServiceError(PrognoserError):
    """The service failed, or what answered is not the service."""


_BY_STATUS: dict[int, type[PrognoserError]] = {
    **dict.fromkeys((400, 413, 415, 422), InvalidRequestError),
    **dict.fromkeys((401, 403), AccessError),
    404: NotFoundError,
    409: ConflictError,
    **dict.fromkeys((408, 429, 502, 503, 504), UnavailableError),
}


def refusal(status: int, body: Any = None, retry_after: str | None = None) -> PrognoserError:
    """The error for a reply's status and decoded body, which may come from a proxy and have any shape."""
    kind = _BY_STATUS.get(status, ServiceError)
    wait_s = _seconds(retry_after)
    match body:
        case {"error": {"code": str(code), "message": str(message)} as error}:
            details = error.get("details") or []
            causes = [f"{d.get('field')}: {d.get('message')}" for d in details if str(d.get("message")) not in message]
            message = "; ".join([message, *causes[:5]])
            return kind(message, status=status, code=code, details=details, retry_after_s=wait_s)
    # A stranger's 404 says nothing about our batteries.
    kind = kind if kind in (UnavailableError, AccessError, InvalidRequestError) else ServiceError
    return kind(f"HTTP {status} with no reason given; is this the service's URL?", status=status, retry_after_s=wait_s)


def _seconds(retry_after: str | None) -> float | None:
    """Retry-After is either whole seconds or a date."""
    if retry_after is None:
        return None
    if retry_after.isdecimal():
        return float(retry_after)
    date = parsedate_tz(retry_after)
    return None if date is None else max(0.0, mktime_tz(date) - time.time())
