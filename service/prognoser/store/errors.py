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
    def __init__(self, *ids: str) -> None:
        self.ids = ids
        names = ", ".join(f"'{each}'" for each in ids)
        super().__init__(
            f"There is no battery {names}. Create it with PUT /v1/batteries/{ids[0]}."
            if len(ids) == 1
            else f"{len(ids)} batteries do not exist. Create each with PUT /v1/batteries/ID: {names}."
        )


class UnknownGroup(StoreError):
    def __init__(self, name: str) -> None:
        super().__init__(f"There is no group '{name}'. Create it with PUT /v1/groups/{name}.")


class UnknownRun(StoreError):
    """No ended run has this id."""


class UnknownKey(StoreError):
    """No key for named batteries has this id."""


class Conflict(StoreError):
    """The request contradicts what is stored."""


class Backlogged(StoreError):
    """The workers are too far behind to take more."""


class TooMuchWork(StoreError):
    """One request would make too many predictions due."""
