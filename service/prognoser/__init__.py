"""Online battery prognostics: bounds on the time to end of discharge.

The names here work on logs, with no service. They are loaded on first use, so that the commands start quickly.
"""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from prognoser.offline.notebook import evaluate, fit, predict, read_log
    from prognoser_client import __version__ as __version__

__all__ = ["evaluate", "fit", "predict", "read_log"]


def __getattr__(name: str) -> object:
    if name == "__version__":
        from prognoser_client import __version__

        return __version__
    if name not in __all__:
        raise AttributeError(f"module 'prognoser' has no attribute {name!r}")
    from prognoser.offline import notebook

    return getattr(notebook, name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__, "__version__"})
