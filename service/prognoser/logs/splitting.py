"""A log's discharges, and what its user is told about them."""

from prognoser.learning.log import Log, LogError
from prognoser.logs.options import LogOptions

_LISTED_SPANS = 8


def split_log(log: Log, options: LogOptions) -> tuple[list[Log], str | None]:
    """At least one discharge, and a note unless that is simply the whole log. `options` are those it was read with."""
    found = log.discharges()
    if not found:
        given = options.discharge_sign
        advice = f" with --discharge-sign {given}" if given else "; if that is wrong, give --discharge-sign"
        raise LogError(f"{log.name}: the battery only charges{advice}")
    if len(found) > 1:
        spans = ", ".join(map(_span, found[:_LISTED_SPANS])) + ", ..." * (len(found) > _LISTED_SPANS)
        return found, f"{len(found)} discharges, with recharges between them: {spans}"
    if len(found[0]) < len(log):
        return found, f"charging was left out, and the discharge is {_span(found[0])}"
    return found, None


def _span(log: Log) -> str:
    return f"{log.time_s[0]:.10g} to {log.time_s[-1]:.10g} s"
