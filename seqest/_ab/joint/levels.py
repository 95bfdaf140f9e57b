"""The largest estimated variance at which a look may stop, for given sample sizes.

For given rates, the proof finds the first look at which a stop is at all likely, and bounds the
chance of a miss in three cases, by where the true deviation lies there. A level is the threshold at
which all three bounds fit the budget, with the landmarks that divide the cases.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from seqest._ab.joint.misses import Misses
from seqest._ab.joint.noise import Noise
from seqest._ab.joint.search import last_true, lower_until
from seqest._ab.joint.variance import Question
from seqest._core.arrays import Floats

# Shares of delta. Any values are valid; others near these change the users by under 1%.
_EARLY = 0.005  # A stop at the look before the first likely one.
_EARLIER = 0.001  # A stop at any look before that.
_LATE = 0.01  # No stop at the last likely look.
_WILD = 0.01  # A run too far out for its mirror image to bound it.
_FREED, _MOST_WRITTEN_OFF = 0.6, 0.3  # An unlikely stop, which the third case counts as a miss.

# The rest only decide the cost. `blur` is the relative standard error of the estimated variance.
_SPACING = 6.5  # Looks are about this many blurs apart, so that just two are likely to stop.
_LEAST_GROWTH = 0.01  # Closer looks would save under half a percent of the users.
_FIRST_LOOK = 5.3  # Times ln(2 / budget) / margin users. An earlier look delays the next too much.
_FEWEST_EVENTS = 30  # A ratio's variance cannot be bounded usefully from fewer.
_REACH = 5.0  # A landmark further than this factor from the threshold makes a look useless.
_SIZES_PER_DOUBLING = 32  # Sizes are rounded down to a ladder, so that levels can be reused.
_SPLITS = 32  # So is the smaller of a comparison's two weights, as a share of the larger.
_FINE = 200  # Past this many users per 1 / margin, sizes matter little and the ladder thins out.
_STRICTLY = 1 - 1e-9  # An estimate equal to the threshold stops, so bounds must lie above it.


@dataclass(frozen=True)
class Level:
    """A threshold on the estimated variance, and landmarks for the true standard deviation."""

    threshold: float
    sure: float
    """At or under this, the look all but surely stops."""
    unlikely: float
    """Over this, a stop is unlikely."""
    rare: float
    """Over this, a stop is rare."""
    step: float
    """The next look must shrink the deviation by this factor at least."""
    noise: Noise
    delta: float

    def remote(self, look: int) -> float:
        """Over this, stops are so rare that all the looks together take one small share."""
        return _out_of_reach(self.noise, self.threshold, _EARLIER * self.delta / (look**2 + look))


def shortfall(question: Question, sizes: Floats) -> float:
    """The factor by which the smallest variant must grow before the first look."""
    if question.ratio and not question.bernoulli:
        return 1.0  # The unit of exposure is arbitrary, so sizes say nothing.
    return _FIRST_LOOK * math.log(2 / question.budget) / (question.margin * float(sizes.min()))


def level_at(question: Question, sizes: Floats) -> Level | None:
    """The level for these sizes and all larger ones, or None if they are too small to stop."""
    if sizes.min() <= 0 or shortfall(question, sizes) > 1:
        return None
    if question.ratio and not question.bernoulli:
        return _level(question, 0.0, 0.0)
    weights = question.weights(sizes)
    small, large = sorted((float(weights[0]), float(weights[1:].max())))
    unit = question.margin / _FINE
    rung = math.floor(_SIZES_PER_DOUBLING * math.log2(1 + large / unit)) + 1
    large = unit * (2 ** (rung / _SIZES_PER_DOUBLING) - 1)
    return _level(question, large, large * math.ceil(_SPLITS * small / large) / _SPLITS)


@lru_cache(maxsize=4096)
def _level(question: Question, large: float, small: float) -> Level | None:
    noise = Noise(question.bernoulli, question.ratio, large, small)
    delta, comparisons, z = question.delta, question.variants - 1, question.z
    nominal = min(question.margin / z, _FEWEST_EVENTS**-0.5 if question.ratio else math.inf)
    blur = noise.spread(nominal) / nominal**2
    step = (1 + max(_SPACING * blur, _LEAST_GROWTH)) ** -0.5
    # The third case's looks come some blurs late, which frees about this share of delta.
    written_off = delta * min(max(_FREED * z * z * blur, _EARLY), _MOST_WRITTEN_OFF)
    left = delta * (1 - _EARLY - _EARLIER - _LATE)

    def misses(sd: float) -> Misses:
        return Misses(question.margin, question.margin * question.ratio, z, sd, noise.jumps(sd))

    def lowered(x: float, bound: Callable[[float], float], allowed: float) -> float:
        slope = z * z + 2  # A little more than that of the log of a normal tail.
        return lower_until(lambda x: math.log(comparisons * bound(x) / allowed), x, slope)

    def halved(sd: float) -> float:
        return (misses(sd).either(step) + misses(sd).second(step)) / 2

    # The first two cases set the threshold, and the third may call for a longer step.
    likely = lowered(nominal, lambda sd: misses(sd).either(step), left)
    unlikely = likely and lowered(likely / step, halved, left - _WILD * delta)
    unbiased = likely**2 - noise.bias(unlikely, _WILD * delta)
    threshold = float(np.minimum(unbiased, noise.least(unlikely, written_off) * _STRICTLY))
    if not threshold > 0 or (rare := _out_of_reach(noise, threshold, _EARLY * delta)) == math.inf:
        return None
    step = lowered(step, lambda x: misses(rare).shrunk(x).either(1.0), left - written_off)
    unlikely = min(unlikely, _out_of_reach(noise, threshold, written_off))
    late = _LATE * question.budget
    sure = last_true(lambda sd: noise.most(sd, late) <= threshold, 0.0, likely) or 0.0
    return Level(threshold, sure, unlikely, rare, step, noise, delta) if step else None


def _out_of_reach(noise: Noise, threshold: float, chance: float) -> float:
    """A true deviation from which the estimate falls to the threshold with `chance` at most."""
    root = math.sqrt(threshold)
    found = last_true(lambda sd: noise.least(sd, chance) > threshold, _REACH * root, root)
    return math.inf if found is None else found
