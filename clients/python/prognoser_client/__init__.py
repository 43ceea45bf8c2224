"""A client of the prognoser service. What is exported here is the whole public interface."""

from prognoser_client.blocking import Client, Subscription
from prognoser_client.client import AsyncClient
from prognoser_client.errors import (
    AccessError,
    ConflictError,
    InvalidRequestError,
    NotFoundError,
    PrognoserError,
    ServiceError,
    UnavailableError,
)
from prognoser_client.replies import (
    Alert,
    Band,
    Battery,
    BatterySummary,
    Cell,
    Chance,
    Deleted,
    Forecast,
    Health,
    Model,
    Notice,
    Prediction,
    Quantile,
    Receipt,
    State,
)
from prognoser_client.subscription import AsyncSubscription, Event

__all__ = [
    "AccessError",
    "Alert",
    "AsyncClient",
    "AsyncSubscription",
    "Band",
    "Battery",
    "BatterySummary",
    "Cell",
    "Chance",
    "Client",
    "ConflictError",
    "Deleted",
    "Event",
    "Forecast",
    "Health",
    "InvalidRequestError",
    "Model",
    "NotFoundError",
    "Notice",
    "Prediction",
    "PrognoserError",
    "Quantile",
    "Receipt",
    "ServiceError",
    "State",
    "Subscription",
    "UnavailableError",
]
