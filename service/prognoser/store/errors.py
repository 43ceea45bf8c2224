"""Why the store refuses. A refused call has stored nothing."""


class StoreError(Exception):
    """The message names the cause, for the user."""


class Unavailable(StoreError):
    """The database did not answer or could not write. Trying again is safe."""


class Rejected(Unavailable):
    """The database answered, but refused a statement. It may well take others."""


class Superseded(StoreError):
    """A config was replaced or deleted between two reads. Trying again is safe."""


class Unusable(StoreError):
    """This release must not work on this database."""


class UnknownBattery(StoreError):
    def __init__(self, battery_id: str) -> None:
        super().__init__(f"There is no battery '{battery_id}'. Create it with PUT /v1/batteries/{battery_id}.")


class Conflict(StoreError):
    """The request contradicts what is stored."""


class Backlogged(StoreError):
    """The workers are too far behind to take more."""


class TooMuchWork(StoreError):
    """One request would make too many predictions due."""
