"""Moment matching: the hypotheses about a cell are merged into one normal distribution, the blend.

Merging a component (m₂, P₂) of weight w into (m₁, P₁) keeps the mixture's mean and covariance (Salmond 1990):

    m = m₁ + w (m₂ - m₁)
    P = (1 - w) P₁ + w P₂ + w (1 - w) (m₂ - m₁)(m₂ - m₁)ᵀ

Components of negligible weight are pruned first.
"""

import math

from prognoser.battery.setup import Setup
from prognoser.compiled.compiling import inlined, outlined
from prognoser.models.layout import C_MAX, CHARGE, state_of_charge
from prognoser.schema import Array
from prognoser.tracking.filter.hypotheses import AS_MODELLED, BLEND, FAR_OFF, JUMPED, copy_estimate, estimate_of
from prognoser.tracking.filter.ukf import Estimate
from prognoser.tracking.memory import Tracked

# A hypothesis that is less likely than this would hardly move a 5% bound, so the blend leaves it out.
_NEGLIGIBLE = 0.025


@inlined
def weight(log_odds: float) -> float:
    """A hypothesis's share in the blend."""
    if not log_odds > math.log(_NEGLIGIBLE):
        return 0.0
    return min(max((1 / (1 + math.exp(-log_odds)) - _NEGLIGIBLE) / (1 - 2 * _NEGLIGIBLE), 0.0), 1.0)


@outlined
def _match_moments(blend: Estimate, other: Estimate, share: float) -> None:
    """Give `blend` the mean and covariance of a mixture of itself and `other`."""
    for i in range(len(blend.mean)):
        for j in range(len(blend.mean)):
            apart = (other.mean[i] - blend.mean[i]) * (other.mean[j] - blend.mean[j])
            change = other.covariance[i, j] - blend.covariance[i, j] + (1 - share) * apart
            blend.covariance[i, j] += share * change
    for i in range(len(blend.mean)):
        blend.mean[i] += share * (other.mean[i] - blend.mean[i])


@inlined
def _mix_in_empty(model: Array, blend: Estimate, share: float) -> None:
    left_c = max(state_of_charge(model, blend.mean), 0.0) * model[C_MAX]
    blend.mean[CHARGE] -= share * left_c
    blend.covariance[CHARGE, CHARGE] += share * (1 - share) * left_c**2


@outlined
def blend_hypotheses(setup: Setup, tracked: Tracked) -> None:
    for index, cell in enumerate(tracked.cells):
        copy_estimate(tracked, index, AS_MODELLED, BLEND)
        for which, log_odds in ((FAR_OFF, cell.far_off_odds), (JUMPED, cell.jumped_odds)):
            if weight(log_odds) > 0:
                _match_moments(estimate_of(tracked, index, BLEND), estimate_of(tracked, index, which), weight(log_odds))
        if weight(cell.collapsing_odds) > 0:
            _mix_in_empty(setup.model, estimate_of(tracked, index, BLEND), weight(cell.collapsing_odds))
