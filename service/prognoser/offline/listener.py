"""How work on logs speaks to its user, who may be at a terminal or in a notebook."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from prognoser.battery.results import Prediction


class UsageError(ValueError):
    """A request that the user can mend. The message says how."""


class Listener:
    """Keeps the notes, which are all that is not a result, and shows no progress."""

    def __init__(self) -> None:
        self.notes: list[str] = []

    def note(self, text: str) -> None:
        self.notes.append(text)

    def reading(self, text: str) -> None:
        """The one line that says that a log was read. Only a terminal needs it."""

    def about(self, log_name: str, text: str) -> None:
        """Something unusual about the log that was just read."""
        self.note(f"{log_name}: {text}")

    def detail(self, text: str) -> None:
        """Something routine, which only a user who asks for it wants to hear."""

    @contextmanager
    def progress(self, description: str, total: float | None = None) -> Iterator[Callable[[float], None]]:
        """Gives the function that moves the work on by an amount."""
        yield lambda _: None


class Warnings:
    """The warnings on many predictions, each told once."""

    def __init__(self) -> None:
        self._counts: Counter[tuple[str, str]] = Counter()
        self._messages: dict[tuple[str, str], str] = {}

    def count(self, source: str, *predictions: "Prediction") -> None:
        for warning in (warning for prediction in predictions for warning in prediction.warnings):
            self._counts[source, warning.code] += 1
            self._messages[source, warning.code] = warning.message

    def tell(self, listener: Listener) -> None:
        for (source, code), count in self._counts.items():
            listener.note(f"{source}: warning {code} on {count} of its predictions: {self._messages[source, code]}")
