"""What a rule does at one true value: how often it misses, and how many samples it takes."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from seqest._core.arrays import Bools, Floats, Real, first_true
from seqest._core.families import Family
from seqest._core.margins import Goal
from seqest._rate.boundary import Boundary
from seqest._rate.forward import Stops, convolve, follow, live_stages

_DEPTH = 45  # What the windows leave out is below 1e-15.
_MAX_POINTS = 200_000  # The most totals that are listed for a single stage.
_MAX_STEP_POINTS = 3e6  # The most that are listed for the steps of many stages together.
_BINS_PER_DEVIATION = 200  # Beyond that they go in bins. This many give about three digits.


@dataclass(frozen=True)
class Outcomes:
    """The law of the stopping point under theta.

    The runs that `stops` leaves running end at size `final`, or never if that is infinite. That
    last step is taken in closed form, since its totals can be too many to list.
    """

    family: Family
    goal: Goal
    theta: float
    stops: Stops
    previous: float
    final: float

    @classmethod
    def at(cls, boundary: Boundary, goal: Goal, theta: float) -> "Outcomes":
        """Follows the stages that matter at theta."""
        family = boundary.family
        inner = min(max(theta, 1e-140), family.top * (1 - 2**-53))
        live = live_stages(boundary, inner, inner, _DEPTH)
        head, final = boundary.select(slice(live.start, live.stop)), math.inf
        start, end = family.window(head.sizes[-1:, None], inner, inner, _DEPTH)
        if len(head) and np.all(np.maximum(start, head.start[-1]) >= np.minimum(end, head.end[-1])):
            head, final = head.select(slice(-1)), head.sizes[-1]
        if not len(head):
            nothing = np.zeros(0)
            stops = Stops(nothing, nothing, nothing, np.zeros(1), np.ones(1))
            return cls(family, goal, theta, stops, 0.0, final)
        start, end = family.window(head.sizes[0], inner, inner, _DEPTH)
        if len(head) == 1 and end - start > _MAX_POINTS:
            cuts = np.concatenate(
                [np.linspace(start, end, 20_000), *head.start, *head.end]
                + [hits(family, goal, theta, head.sizes[0])]
            )
            stops = _in_bins(head, inner, np.unique(np.floor(np.clip(cuts, start, end))))
        elif not family.inverse and _step_points(head, inner) > _MAX_STEP_POINTS:
            stops = _in_widening_bins(head, inner)
        else:
            stops = follow(head, inner, inner, _DEPTH, _fast_convolve)
        return cls(family, goal, theta, stops, head.sizes[-1], final)

    def miss_probability(self) -> float:
        """The probability of stopping with a miss."""
        stops, family = self.stops, self.family
        start, end = hits(family, self.goal, self.theta, stops.size)
        miss = stops.mass[(stops.total < start) | (stops.total >= end)].sum()
        if self.final < math.inf:
            start, end = hits(family, self.goal, self.theta, self.final)
            step, so_far = self.final - self.previous, stops.running_total
            chance = family.at_most(start - 1 - so_far, step, self.theta)
            miss += stops.running_mass @ (chance + family.at_least(end - so_far, step, self.theta))
        return min(float(miss), 1.0)

    def chance(
        self, happens: Callable[[Floats, Floats], Bools], edges: Callable[[float], Floats]
    ) -> float:
        """The probability of a stop at a size and total where something happens.

        At one size, `happens` may change its answer only at the totals that `edges` lists.
        """
        stops = self.stops
        chance = stops.mass[happens(stops.size, stops.total)].sum()
        if self.final < math.inf:
            cuts = np.union1d([0], np.maximum(edges(self.final), 0))
            cuts = cuts[np.isfinite(cuts)]
            rises = cuts[:, None] - stops.running_total
            reached = self.family.at_least(rises, self.final - self.previous, self.theta)
            between = -np.diff(reached @ stops.running_mass, append=0)
            chance += between[happens(np.full(len(cuts), self.final), cuts)].sum()
        return min(max(float(chance), 0.0), 1.0)

    def expected_samples(self) -> float:
        """The mean number of samples, or infinity if a run may outlast the stages."""
        stops, running = self.stops, self.stops.running_mass.sum()
        if self.final == math.inf and running > 1e-9:
            return math.inf
        final = self.final if self.final < math.inf else self.previous
        size = (stops.size @ stops.mass + running * final) / (stops.mass.sum() + running)
        return float(size / self.theta if self.family.inverse else size)  # Wald's identity.

    def samples_quantile(self, q: float) -> float:
        """The least n by which a run has stopped with probability q."""
        stops, family = self.stops, self.family
        n = family.counts(stops.size, stops.total)[0]
        step, so_far = self.final - self.previous, stops.running_total

        def reached(limit: Real) -> Real:
            last = limit >= self.final
            if family.inverse and self.final < math.inf:
                last = family.at_most(limit - self.final - so_far, step, self.theta)
            return stops.mass[n <= limit].sum() + np.sum(stops.running_mass * last) >= q - 1e-13

        most = self.final if self.final < math.inf else n.max(initial=1)
        if family.inverse:
            most += family.window(most, self.theta, self.theta, _DEPTH)[1]
        return float(first_true(reached, 1, most)) if reached(most) else math.inf


def hits(family: Family, goal: Goal, theta: float, size: Real) -> tuple[Real, Real]:
    """The half-open range of totals whose estimate is within the margin of theta."""
    down, up = (gap.item() for gap in goal.gaps(theta))
    low, high = sorted([family.mean(theta - down), family.mean(theta + up)])
    return np.floor(size * low) + 1, np.ceil(size * high)


def _in_bins(head: Boundary, theta: float, cuts: Floats) -> Stops:
    """One stage, in bins a thousandth of a standard deviation wide, with no decision inside one."""
    size = head.sizes[0]
    mass = np.diff(head.family.at_most(cuts - 1, size, theta))
    total = np.floor((cuts[:-1] + cuts[1:] - 1) / 2)
    stop = head.stops(0, total)
    return Stops(np.full(stop.sum(), size), total[stop], mass[stop], total[~stop], mass[~stop])


def _step_points(head: Boundary, theta: float) -> float:
    steps = np.unique(np.diff(head.sizes, prepend=0))
    start, end = head.family.window(steps, theta, theta, _DEPTH)
    return float(np.sum(end - start))


def _in_widening_bins(head: Boundary, theta: float) -> Stops:
    """Many stages, in bins that double in width as the total spreads. A bin stops as a whole."""
    family, found = head.family, []
    running, first, width, before = np.ones(1), 0.0, 1, 0.0  # `first` is the middle of a bin.
    for stage, size in enumerate(head.sizes.tolist()):
        while 2 * width * _BINS_PER_DEVIATION <= math.sqrt(size * family.variance(theta)):
            if stage:  # The start is a single point, which can stay where it is.
                running = np.add.reduceat(running, np.arange(0, len(running), 2))
                first += width / 2
            width *= 2
        start, end = family.window(size - before, theta, theta, _DEPTH)
        cuts = start + width * np.arange(math.ceil((end - start) / width) + 1)
        running = convolve(running, np.diff(family.at_most(cuts - 1, size - before, theta)))
        totals = first + start + (width - 1) / 2 + width * np.arange(len(running))
        low, high = family.window(size, theta, theta, _DEPTH)
        kept = (low <= totals) & (totals < high)
        stop = kept & head.stops(stage, np.round(totals))
        found.append((np.full(stop.sum(), size), np.round(totals[stop]), running[stop]))
        (going,) = (kept & ~stop).nonzero()
        part = slice(going[0], going[-1] + 1) if len(going) else slice(0)
        running, totals = np.where(stop, 0, running)[part], totals[part]
        if not len(running):
            break
        first, before = totals[0], size
    sizes, stopped_totals, masses = map(np.concatenate, zip(*found, strict=True))
    return Stops(sizes, stopped_totals, masses, np.round(totals), running)


def _fast_convolve(x: Floats, y: Floats) -> Floats:
    """By Fourier transform when long. That has absolute error 1e-16, too much for a proof only."""
    if len(x) * len(y) < 3e7:
        return convolve(x, y)
    length = len(x) + len(y) - 1
    padded = 1 << length.bit_length()
    return np.maximum(np.fft.irfft(np.fft.rfft(x, padded) * np.fft.rfft(y, padded))[:length], 0)
