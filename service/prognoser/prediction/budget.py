"""The work and the memory that one answer may take. Work is counted, not timed, so no answer depends on the machine."""

import threading
from contextlib import AbstractContextManager, nullcontext

import numpy as np

from prognoser.battery import sizes
from prognoser.models.cell import Cell
from prognoser.prediction.stepping import LIMIT, METER_SIZE, SPENT, is_exhausted
from prognoser.schema import ConfigError

# The moves in all the simulations of one answer. It leaves room for the searches, checks and pack cells that come on
# top of the largest sample that a config may ask for.
MAX_MOVES = 2 * sizes.MAX_STEPS
# One simulation may take this share of that, and a batch may run this far ahead of the pace at which it would just
# fit. So work that cannot fit is found out within about a second, and not at the end of the budget.
_SHARE_AHEAD = 0.05

# Answers that hold more random values than this, which take 40 MB, run one at a time in a process.
_LARGE_VALUES = 5_000_000
_LARGE_TURN = threading.Lock()


class OverBudget(ConfigError):
    """The simulations for one answer took, or were on course to take, more work than is allowed."""

    def __init__(self, most_moves: float) -> None:
        super().__init__(
            "prediction",
            f"the simulations would pass the limit of {most_moves:,.0f} steps in all, or of "
            f"{_SHARE_AHEAD * most_moves:,.0f} in one. Use a plan with longer steps, a shorter horizon_s, or fewer "
            "samples or probabilities, and check that the load and the model's parameters are of the right size",
        )


class Budget:
    """One answer's allowance. The simulations count their moves on `meter`, and stop at its limit."""

    def __init__(self, cell: Cell) -> None:
        self._most_moves = MAX_MOVES / sizes.step_cost(cell)
        self.most_moves_a_draw = _SHARE_AHEAD * self._most_moves
        self.meter = np.zeros(METER_SIZE)
        self.meter[LIMIT] = self.most_moves_a_draw
        self._draws_to_come = 0

    def expect(self, draws: int) -> None:
        """Announce a batch that may be simulated in several parts."""
        self._draws_to_come = draws

    def share_out(self, draws: int) -> float:
        """The moves that each of the next draws may take, if what is left is to last for their whole batch."""
        batch, self._draws_to_come = max(self._draws_to_come, draws, 1), max(self._draws_to_come - draws, 0)
        return float(self._most_moves - self.meter[SPENT]) / batch

    def check(self) -> None:
        """Call this before using the results of any simulation."""
        if is_exhausted(self.meter) or self.meter[SPENT] > self._most_moves:
            raise OverBudget(self._most_moves)


def room_for(values: int) -> AbstractContextManager[object]:
    """Wait for the memory to hold this many random values, so that many large answers take no more than one."""
    return _LARGE_TURN if values > _LARGE_VALUES else nullcontext()
