"""How deep into the discharge a group has seen. Under that depth the curves are only their prior, and a knee may hide.

    seen_soc = Σ (2/3) (1/3)^k s_k,     s_0 <= s_1 <= ...  the states of charge at which the runs stopped

So the deepest run counts for two thirds, and it takes a few to remove all doubt, since one pack is not every pack.
"""

from collections.abc import Sequence

import numpy as np

from prognoser.learning.columns import Table
from prognoser.learning.fitting.curves import CAPACITY, START
from prognoser.models.cell import COULOMBS_PER_AH

# Beyond this many runs the weights are negligible.
DEEPEST_RUNS = 6
_WEIGHT_RATIO = 1 / 3


def seen_soc(deepest_socs: Sequence[float], prior_soc: float) -> float:
    """`prior_soc` is the depth that the group's first model vouches for, which stands in for missing runs."""
    socs = np.minimum(sorted([*deepest_socs, *[prior_soc] * DEEPEST_RUNS])[:DEEPEST_RUNS], prior_soc)
    return float(np.average(socs, weights=_WEIGHT_RATIO ** np.arange(DEEPEST_RUNS)))


def last_socs(sketches: Table, capacity_ah: float) -> list[float]:
    """Where each sketched run stopped, on the curves as they are now."""
    own, capacity_c = sketches["own"], capacity_ah * COULOMBS_PER_AH
    socs: list[float] = (own[:, START] - sketches["used_c"][:, -1] / capacity_c / np.exp(own[:, CAPACITY])).tolist()
    return socs
