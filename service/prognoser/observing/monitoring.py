"""Prometheus metrics. No label holds a battery's id, so their number does not grow with the fleet."""

from prometheus_client import Counter, Gauge, Histogram

_SECONDS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60)

REJECTION_CODES = (
    *("unauthorized", "read_only", "forbidden_origin", "unknown_battery", "unknown_group", "unknown_run"),
    *("no_prediction", "not_found", "method_not_allowed", "timeout", "conflict", "too_large", "invalid", "backlog"),
    *("busy", "internal_error", "unavailable", "still_pending", "starting", "forbidden", "unknown_key"),
)


def _counter(name: str, meaning: str, label: str, *values: str) -> Counter:
    """Each series starts at 0. One that appeared only with its first count would hide that count from a rate."""
    counter = Counter(name, meaning, [label])
    for value in values:
        counter.labels(value)
    return counter


BUILD = Gauge("prognoser_build_info", "Always 1. The label is the release that this process runs.", ["version"])
SAMPLES = _counter("prognoser_samples_total", "Samples received.", "outcome", "accepted", "duplicates", "late")
COMMIT_SECONDS = Histogram(
    "prognoser_commit_seconds", "Time to filter and store the requests that share a commit.", buckets=_SECONDS
)
REJECTIONS = _counter(
    "prognoser_rejections_total", "Refused requests and WebSocket messages.", "code", *REJECTION_CODES
)
BACKLOG = Gauge("prognoser_backlog", "Predictions due and not yet published, in the whole database.")
PREDICTIONS = _counter(
    "prognoser_predictions_total", "Predictions published.", "status", "ok", "depleted", "beyond_horizon", "unknown"
)
ACTIVE_ALERTS = Gauge("prognoser_active_alerts", "Batteries with this alert, in the whole database.", ["code"])
FALLBACKS = Counter("prognoser_fallbacks_total", "Published predictions for which sampling stood in.")
FAILURES = Counter("prognoser_prediction_failures_total", "Predictions published as unknown because they raised.")
PREDICTION_SECONDS = Histogram("prognoser_prediction_seconds", "Time to compute a prediction.", buckets=_SECONDS)
DELAY_SECONDS = Histogram("prognoser_prediction_delay_seconds", "Time from due to published.", buckets=_SECONDS)
WEBSOCKETS = Gauge("prognoser_websockets", "Open WebSockets.")
SLOW_SUBSCRIBERS = Counter("prognoser_slow_subscribers_total", "WebSockets closed for not reading.")
PENDING_RUNS = Gauge("prognoser_pending_runs", "Runs that their groups are still to learn from, in the whole database.")
LEARNED_RUNS = _counter(
    "prognoser_learned_runs_total", "Runs given to their groups.", "outcome", "learned", "refused", "failed"
)
LEARNING_SECONDS = Histogram("prognoser_learning_seconds", "Time to learn from one run.", buckets=_SECONDS)
WEBHOOK_POSTS = _counter("prognoser_webhook_posts_total", "Tries to post an alert.", "outcome", "delivered", "failed")
PENDING_WEBHOOKS = Gauge("prognoser_pending_webhooks", "Alerts still to be posted, in the whole database.")
