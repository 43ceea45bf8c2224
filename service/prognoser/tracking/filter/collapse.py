"""The hypothesis that a cell is collapsing, which brings the lower bound to zero whatever the model believes.

Two exponential moving averages of the voltage, a slow and a quick one, give its recent fall. The odds are a rule of
thumb of this project's own, and set that fall against what is left to the cut-off:

    fall = V_slow - V_quick - what a heavier load and the noise explain
    odds = (fall / (k (V_quick - cut-off)))⁴
"""

import math

from prognoser.battery.setup import Setup
from prognoser.compiled.compiling import inlined
from prognoser.models.layout import C_MAX
from prognoser.switches import switch
from prognoser.tracking.memory import CellMemory
from prognoser.tracking.scales import RESISTANCE_GROWTH

_WEIGHS_COLLAPSE = switch("collapse", "A voltage that falls fast towards the cut-off brings the lower bound to zero")

# The voltage's fall is measured from its mean over this share of the capacity to its mean over this many samples.
_TREND_CHARGE, _TREND_SAMPLES = 0.02, 3.0
# A collapse is as likely as not once that fall is this share of what is left to the cut-off, and its odds go as this
# power of that share.
_EVEN_FALL, _COLLAPSE_POWER = 0.7, 4.0
# Only the cut-off itself makes a collapse certain, so its log odds stay under this.
_BEST_COLLAPSE_ODDS = 1.5


@inlined
def weigh_collapse(setup: Setup, cell: CellMemory, current_a: float, step_s: float) -> None:
    trend = cell.trend
    if math.isnan(trend.recent_v):
        trend.recent_v = trend.earlier_v = cell.reading_v
    # Where samples are far apart, each one is all that is recent.
    earlier_share = min(abs(current_a) * step_s / (_TREND_CHARGE * setup.model[C_MAX]), 1.0)
    recent_share = min(max(1 / _TREND_SAMPLES, _TREND_SAMPLES * earlier_share), 1.0)
    trend.recent_v += recent_share * (cell.reading_v - trend.recent_v)
    heavier = max(1 - trend.earlier_a / max(current_a, 1e-9), 0.0)
    explained_v = RESISTANCE_GROWTH * heavier * max(cell.drop_v, cell.resistance_ohm * current_a, 0.0)
    explained_v += _TREND_SAMPLES * math.sqrt(setup.options.sensors.noise_variance)
    fall_v, margin_v = trend.earlier_v - trend.recent_v - explained_v, trend.recent_v - setup.options.cutoff_v
    cell.collapsing_odds = -math.inf
    if _WEIGHS_COLLAPSE and fall_v > 0 and current_a > 0:
        cell.collapsing_odds = min(
            _COLLAPSE_POWER * math.log(fall_v / (_EVEN_FALL * max(margin_v, 1e-6))), _BEST_COLLAPSE_ODDS
        )
    trend.earlier_v += earlier_share * (cell.reading_v - trend.earlier_v)
    trend.earlier_a += earlier_share * (current_a - trend.earlier_a)
