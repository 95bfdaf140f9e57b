"""Where a plan's confidence sequences put their weight.

A total with standard deviation s is best served by the tilt u / s, where u is the interval's
half-width in standard errors. A plan knows roughly what s will be when it stops.
"""

import math

from seqest._core.families import Family
from seqest._core.margins import Goal
from seqest._core.mixture import Mixture
from seqest._rate.certificate.layout import Layout

_MIXING_COST = 3.4  # What mixing over a wide focus adds to u², beside one well-chosen tilt.
_LEAST_DEVIATION = 5.4  # That of 30 events. With fewer, the weight outside the focus serves.
_LEAST_ANYTIME_DEVIATION = 7.0  # A lower one would move samples from rare rates to common ones.
_WIDEST_FOCUS = 37.0  # The ratio of deviations over which 95% can stay within 3.3 errors.
_WIDEST_ANYTIME_FOCUS = 1000.0  # When the interval decides the stop, no rate is given up so soon.
GREATEST_VERDICT_TILT = 2.4  # A rate with eleven times the threshold's odds is soon told apart.


def half_width(delta: float) -> float:
    """Roughly how many standard errors a mixture's interval reaches each way: 3.3 at 95%."""
    return math.sqrt(2 * math.log(2 / delta) + _MIXING_COST)


def planned_tilts(family: Family, goal: Goal, *, anytime: bool) -> tuple[float, float]:
    """The least and the greatest tilt that suit the plan's stop at some true value."""
    margin, u = goal.margin, half_width(goal.delta)
    reach = u if anytime else goal.z  # The margin at the stop, in standard errors.
    widest = _WIDEST_ANYTIME_FOCUS if anytime else _WIDEST_FOCUS
    # The deviation at the stop is reach * variance / margin.
    if not margin.atol:
        greatest = reach / margin.rtol
    else:
        hardest = min(margin.corner, family.top / 2)
        greatest = reach * family.variance(hardest) / margin.atol
    least = min(_LEAST_ANYTIME_DEVIATION if anytime else _LEAST_DEVIATION, greatest)
    if not (margin.atol or family.binary):  # Counts under rtol alone stop on a fixed total.
        least = greatest
    # No mixture can serve every deviation. Under rtol most rates have about the greatest. Under
    # atol alone, a margin that is under 1% of the rate is the unusual case.
    if margin.rtol:
        least = max(least, greatest / widest)
    else:
        greatest = min(greatest, least * widest)
    return u / greatest, u / least


def verdict_tilts(family: Family, goal: Goal, threshold: float) -> tuple[float, float]:
    """The tilts that can tell a rate from the threshold before the margin is reached."""
    deviation = float(Layout(family, goal).deviation(threshold))
    least = min(half_width(goal.delta) / deviation, GREATEST_VERDICT_TILT)
    return least, GREATEST_VERDICT_TILT


def planned_mixture(family: Family, goal: Goal) -> Mixture:
    """The mixture behind `anytime_interval_`, for a plan that stops by other means."""
    return Mixture.focused(*planned_tilts(family, goal, anytime=False))
