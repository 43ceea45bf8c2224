"""Prometheus metrics. No label holds a battery's id, so their number does not grow with the fleet."""

from prometheus_client import Counter, Gauge, Histogram

_SECONDS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60)

SAMPLES = Counter("prognoser_samples_total", "Samples received.", ["outcome"])
COMMIT_SECONDS = Histogram(
    "prognoser_commit_seconds", "Time to filter and store the requests that share a commit.", buckets=_SECONDS
)
REJECTIONS = Counter("prognoser_rejections_total", "Refused requests and WebSocket messages.", ["code"])
BACKLOG = Gauge("prognoser_backlog", "Predictions due and not yet published, in the whole database.")
PREDICTIONS = Counter("prognoser_predictions_total", "Predictions published.", ["status"])
FALLBACKS = Counter("prognoser_fallbacks_total", "Published predictions for which sampling stood in.")
FAILURES = Counter("prognoser_prediction_failures_total", "Predictions published as unknown because they raised.")
PREDICTION_SECONDS = Histogram("prognoser_prediction_seconds", "Time to compute a prediction.", buckets=_SECONDS)
DELAY_SECONDS = Histogram("prognoser_prediction_delay_seconds", "Time from due to published.", buckets=_SECONDS)
WEBSOCKETS = Gauge("prognoser_websockets", "Open WebSockets.")
SLOW_SUBSCRIBERS = Counter("prognoser_slow_subscribers_total", "WebSockets closed for not reading.")
PENDING_RUNS = Gauge("prognoser_pending_runs", "Runs that their groups are still to learn from, in the whole database.")
LEARNED_RUNS = Counter("prognoser_learned_runs_total", "Runs given to their groups to learn from.", ["outcome"])
LEARNING_SECONDS = Histogram("prognoser_learning_seconds", "Time to learn from one run.", buckets=_SECONDS)
