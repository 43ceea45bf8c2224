"""A switch for each mechanism that must earn its place, so that `benchmarks/ablation.py` can measure what it earns.

They are for development only. The environment is read once, so a process and its children all agree, and compiled code
sees each switch as a constant.
"""

import os

VARIABLE = "PROGNOSER_ABLATE"
SWITCHED_OFF = frozenset(os.environ.get(VARIABLE, "").split())
MECHANISMS: dict[str, str] = {}
"""What each mechanism does, by name. It lists those of the modules that have been imported."""


def switch(name: str, description: str) -> bool:
    """Declare a mechanism, at the top of its module. False if it is switched off."""
    MECHANISMS[name] = description
    return name not in SWITCHED_OFF
