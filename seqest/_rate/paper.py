"""The seven rules of Chen (2008), as one: stop when both limits of the margin are rejected.

The theorems differ in their conditions, their stages and their ζ. docs/theory.md lists where the
rules depart from the paper.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from seqest._core.arrays import Floats, Real, first_true
from seqest._core.families import Family
from seqest._core.margins import Margin
from seqest._core.settings import SAMPLE_LIMIT, Settings, too_few_samples
from seqest._rate.boundary import Boundary, no_sooner


@dataclass(frozen=True)
class PaperRule:
    """Stop when the total is in a tail of at most `level` (the paper's ζδ) at each limit."""

    family: Family
    margin: Margin
    level: float

    def boundary(self, sizes: Floats) -> Boundary:
        """The rule at these stages."""
        return Boundary.of(self.family, sizes, *(self._unrejected(sizes, side) for side in (0, 1)))

    def size_needed(self, q: Floats) -> Floats:
        """The least n at which each estimate would stop, were totals not whole numbers."""

        def stops(n: Floats) -> Real:
            return np.maximum(self._tail(n, n * q, 0), self._tail(n, n * q, 1)) <= self.level

        return np.exp(first_true(lambda x: stops(np.exp(x / 1000)), 0 * q - 20000, 35000) / 1000)

    def _tail(self, sizes: Floats, total: Floats, side: int) -> Real:
        """The tail at the margin's lower (0) or upper (1) limit."""
        direct = self.family.direct
        n, k = self.family.counts(sizes, total)
        limit = self.margin.limits(k / n)[side]
        tail = (direct.at_most if side else direct.at_least)(k, n, np.clip(limit, 0, direct.top))
        # A limit outside the range is rejected already. Under a purely relative margin both limits
        # of k = 0 are 0, yet to stop there is a sure miss.
        outside = (limit <= 0) | (limit >= direct.top)
        tail = np.where(outside, 0.0, np.nan_to_num(tail, nan=1.0))  # A NaN must reject nothing.
        return np.where((k == 0) & (not self.margin.atol), 1.0, tail)

    def _unrejected(self, sizes: Floats, side: int) -> tuple[Floats, Floats]:
        """The totals whose tail is above the level: one range, around the tail's peak."""
        family, margin = self.family, self.margin

        def tail(total: Floats) -> Real:
            return self._tail(sizes, total, side)

        rises_forever = family.inverse or (not family.binary and not margin.rtol)
        if rises_forever:
            peak = most = np.floor(
                1e9 * sizes if family.inverse else 100 * (1 + sizes * margin.atol) ** 2
            )
        else:
            most = (
                sizes
                if family.binary
                else np.ceil(4 * sizes * margin.corner + 1e3 / margin.rtol**2)
            )
            peak = self._peak(sizes, most, tail, side) if margin.atol else 0 * sizes
        start = first_true(lambda total: tail(total) > self.level, 0, peak)
        end = first_true(lambda total: tail(np.minimum(total, most)) <= self.level, peak, most + 1)
        end = np.where(rises_forever | (end > most), np.inf, end)
        return start, np.where(tail(peak) > self.level, end, 0)

    def _peak(
        self, sizes: Floats, most: Floats, tail: Callable[[Floats], Real], side: int
    ) -> Floats:
        """The tail peaks within a margin of the hardest theta. It is zero past the range."""
        hardest, atol = min(self.margin.corner, self.family.top / 2), self.margin.atol
        low = np.clip(np.floor(sizes * (hardest - atol)) - 2, 0, most)
        high = np.clip(np.ceil(sizes * (hardest + atol)) + 2, 0, most)
        falls = np.less_equal if side else np.less
        return first_true(lambda k: falls(tail(np.minimum(k + 1, most)), tail(k)), low, high)


_DEFAULT_GROWTH = 0.5  # The paper's ρ, which it leaves free.


def theorem(settings: Settings) -> int:
    """The number of the theorem that covers these settings, if they meet its conditions."""
    atol, rtol = settings.atol, settings.rtol
    if settings.family == "poisson":
        number = 5 if atol and rtol else 6 if atol else 7
    else:
        number = 4 if atol and rtol else 1 if atol else 2 if settings.law.inverse else 3
    a, r = atol or 0.0, rtol or 0.0
    broken = None
    if number == 1 and a >= 0.5:
        broken = "atol < 1/2"
    elif number == 4 and a >= 35 / 94:
        broken = "atol < 35/94"
    elif number == 4 and r <= (least := 70 * a / (35 - 24 * a)):
        broken = f"rtol > 70 atol / (35 - 24 atol), which is {least:.4g} here"
    elif number == 5 and a >= 1:
        broken = "atol < 1"
    if broken:
        raise ValueError(
            f"atol={atol} and rtol={rtol} are outside the conditions of method='paper': Theorem "
            f"{number} needs {broken}. method='tuned' has no such condition."
        )
    return number


def _span(number: int, margin: Margin) -> tuple[float, float]:
    """The first and last stage, in units of ln(1 / ζδ). An open-ended rule has no last."""
    a, r = margin.atol, margin.rtol
    entropy = (1 + r) * math.log1p(r) - r
    match number:
        case 1:
            return -1 / math.log1p(-a), 1 / (2 * a**2)
        case 2:
            return 1 / math.log1p(r), (1 + r / entropy) / math.log1p(r)
        case 3:
            return 1 / math.log1p(r), math.inf
        case 4:  # The paper's exponent i/τ shrinks the stages. With -i/τ the last one always stops.
            nu = (a + r * a - r) / (r * math.log1p(r)) * math.log1p(r**2 / (r - a - r * a))
            return 1 / math.log1p(r), 1 / ((1 + nu) * math.log1p(r))
        case 5:
            return 1, r / (a * entropy)
        case 6:
            return 1 / a, math.inf
    return 0, math.inf


def construct(settings: Settings) -> tuple[PaperRule, Boundary]:
    """The paper's rule with ζ at its theorem's limit, and its table."""
    first, last = _span(theorem(settings), settings.margin)
    ratio = 1 + (settings.growth or _DEFAULT_GROWTH)
    given = np.array(settings.stages or (), dtype=float)
    if last < math.inf:
        tau = len(given) - 1 if len(given) else math.ceil(math.log(last / first) / math.log(ratio))
    else:  # τ takes in every listed stage, so δ is never halved.
        tau = len(given) + math.ceil(math.log(SAMPLE_LIMIT) / math.log(ratio))
    level = settings.delta / (2 * (tau + 1))
    rule, unit = PaperRule(settings.law, settings.margin, level), -math.log(level)

    if last == math.inf:
        begin = given[-1] if len(given) else max(first * unit, 1)
        steps = math.ceil(math.log(SAMPLE_LIMIT / begin) / math.log(ratio))
        sizes = np.append(given, np.ceil(begin * ratio ** np.arange(steps + 1)))
    else:
        sizes = given if len(given) else np.ceil(np.geomspace(first * unit, last * unit, tau + 1))
    if not len(given):  # One look at min_samples takes the place of all those before it.
        sizes = np.maximum(sizes, settings.min_samples or 0)
    boundary = rule.boundary(no_sooner(np.unique(sizes), settings.min_samples))
    if last < math.inf and not boundary.always_stops[-1]:
        raise too_few_samples(settings.stages or (), math.ceil(last * unit))
    return rule, boundary
