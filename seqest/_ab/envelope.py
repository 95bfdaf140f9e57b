"""What each variant must achieve for a difference or a ratio to keep its promise.

Each arm is certified against an envelope: for every theta, an error of t or more to either side
has probability at most E(t). The arms are independent, so the error of a comparison is no heavier
than the sum of two draws from E. Errors are in logs for a ratio.
"""

import math

import numpy as np
from scipy import optimize, special

from seqest._core.arrays import Floats
from seqest._core.margins import Goal, Margin

# The distance between levels, in standard errors. Each arm's error is rounded up by this much.
_STEP = 0.05
# The first level, in steps. Smaller errors are not limited: half of all errors are to one side,
# however many samples are taken.
_FIRST = 11
# An error past the last level counts as a miss. The levels go on until a normal error of some arm
# passes them with this share of delta.
_BEYOND_LAST = 1 / 600
# An arm's goal states its errors in multiples of a margin. Any would do; this makes it 1.96
# standard errors, the scale that the tuner's other constants were chosen for.
_NOMINAL_DELTA = 0.05

# The envelope is a normal tail, moved out to where tuned rules really err. Any shape is valid,
# since the arms are certified against it, but a poor one costs samples.
# An estimate leans toward the side on which it stops sooner: by this many standard errors at an
# error of zero, fading over this many.
_LEAN, _LEAN_FADE = 0.15, 1.2
# Skewness moves a large error t out by this times t².
_SKEW = 0.01

# Looks that are far apart give a run a second chance to err, so totals may use this multiple of
# each budget. They may use the extra too at an error of zero, fading over so many standard errors.
# With less headroom, a late switch to totals can often be proved only by trebling the samples.
_HEADROOM, _EXTRA_HEADROOM, _HEADROOM_FADE = 1.04, 0.12, 1.5

# The shift takes up what a whole number of steps leaves of delta, so it is far below this.
_MAX_SHIFT = 2
# More than the root finder's error, so that the bound ends on the safe side of delta.
_SHIFT_SLACK = 1e-9


def envelope_goal(margin: Margin, delta: float, comparisons: int) -> tuple[Goal, float]:
    """A goal for the arms, and the bound, at most delta, that it gives on any miss."""
    last = -special.ndtri(_BEYOND_LAST * delta / (comparisons + 1))
    steps = np.arange(_FIRST, math.ceil(last / _STEP) + 1)
    t = steps * _STEP
    headroom = _HEADROOM + _EXTRA_HEADROOM * np.exp(-t / _HEADROOM_FADE)
    # The errors of a comparison that count as a miss.
    up = math.log1p(margin.rtol) if margin.rtol else margin.atol
    down = -math.log1p(-margin.rtol) if margin.rtol else margin.atol

    def bound(shift: float, reach: int) -> float:
        """A bound on any miss, if `up` is `reach` steps."""
        tail = np.minimum(headroom * _envelope(t, shift), 1)
        # Rounding `down` to fewer steps only raises the bound. The ratio is taken first, so that it
        # is exactly 1 for a difference. Otherwise its error is far inside the hair in `Goal.gaps`.
        ends = (reach, math.floor(reach * (down / up)))
        return sum(_any_exceeds(steps, tail, end, comparisons) for end in ends)

    # The fewer steps make up the margin, the larger a standard error may be. Take the fewest that
    # keep the promise, which is well under three times the last level. Then spend what is left.
    reach = next(r for r in range(2 * _FIRST, 3 * int(steps[-1])) if bound(0, r) < delta)
    shift = optimize.brentq(lambda x: bound(x, reach) - delta, 0, _MAX_SHIFT) - _SHIFT_SLACK
    goal = _arm_goal(margin, steps, up / reach, _envelope(t, shift), headroom)
    return goal, bound(shift, reach)


def _envelope(t: Floats, shift: float) -> Floats:
    """The probability allowed for an error of t standard errors or more, to one side."""
    tail: Floats = special.ndtr(shift + _LEAN * np.exp(-t / _LEAN_FADE) + _SKEW * t**2 - t)
    return tail


def _arm_goal(
    margin: Margin, steps: np.ndarray, step: float, budgets: Floats, headroom: Floats
) -> Goal:
    """The goal with a level at each number of steps, where one step is an error of `step`."""
    z = float(-special.ndtri(_NOMINAL_DELTA / 2))
    nominal, errors = z * step / _STEP, steps * step
    if margin.rtol:
        scale, below, above = Margin(rtol=nominal), -np.expm1(-errors), np.expm1(errors)
    else:
        scale, below, above = Margin(atol=nominal), errors, errors
    return Goal(
        margin=scale,
        delta=_NOMINAL_DELTA,
        budgets=tuple(budgets.tolist()),
        down=tuple((below / nominal).tolist()),
        up=tuple((above / nominal).tolist()),
        headroom=tuple(headroom.tolist()),
    )


def _any_exceeds(steps: np.ndarray, tail: Floats, reach: int, comparisons: int) -> float:
    """A bound on the control's error plus some other arm's, the opposite way, reaching `reach`.

    Each error is rounded up to the next level, strictly, so the rounded sum is above `reach`.
    """
    # The chance that the control's error rounds up to each level, and that it is past the last.
    control = np.append(-np.diff(tail, prepend=1), tail[-1])
    # The chance that one other arm's error is then at least the rest of `reach`.
    rest = np.append(reach - steps, -np.inf)
    other = np.interp(rest, steps, tail, left=1.0)
    with np.errstate(divide="ignore"):
        return float(control @ -np.expm1(comparisons * np.log1p(-other)))
