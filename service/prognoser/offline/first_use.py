"""Saying why the first use on a machine takes long."""

import sys

from prognoser.prognosis.warming import COMPILING, is_cold, warm_up


def compile_if_needed() -> None:
    """In a notebook too, this is said at once and not among the result's notes, since it explains a wait."""
    if is_cold():
        print(COMPILING, file=sys.stderr, flush=True)
        warm_up()
