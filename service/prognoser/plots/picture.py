"""A figure that needs no display, and that a notebook shows by itself."""

import io
import os
import warnings
from typing import Any, Self

from matplotlib.figure import Figure

BLUE, GREY = "#1f6fb4", "#6b6b6b"
_DOTS_PER_INCH = 120


class Picture(Figure):
    def __init__(self, width_in: float, height_in: float) -> None:
        super().__init__(figsize=(width_in, height_in), layout="constrained")

    def saved(self, path: str | os.PathLike[str] | None) -> Self:
        """Write it to `path`, if there is one, in the format of its suffix."""
        if path is not None:
            self._write(path)
        return self

    def _repr_png_(self) -> bytes:
        self._write(buffer := io.BytesIO())
        return buffer.getvalue()

    def _write(self, target: Any) -> None:
        with warnings.catch_warnings():
            # A log's name may be in a script that the font lacks; the plot is still right.
            warnings.filterwarnings("ignore", "Glyph .* missing")
            self.savefig(target, dpi=_DOTS_PER_INCH)


def time_unit(length_s: float) -> tuple[str, float]:
    """The unit that suits a span, and how many seconds it has."""
    return ("h", 3600) if length_s > 5 * 3600 else ("min", 60) if length_s > 300 else ("s", 1)


def drawable(name: str) -> str:
    """A log's name without the characters that no font has."""
    return "".join(c if c.isprintable() else "?" for c in name)
