"""The mean of a bounded value, in the making."""

import math
from typing import Any, NamedTuple

import numpy as np

from seqest._core import inputs
from seqest._core.arrays import Bools, Floats, Real
from seqest._core.inbox import Inbox, Nap, settled
from seqest._core.margins import Interval
from seqest._core.records import verdict_on
from seqest._core.result import Result
from seqest._core.saving.envelope import require
from seqest._mean.design import MeanDesign
from seqest._mean.sequence import Moments, may_reject, reach

_GROWTH = 1.003  # Between looks. It decides where saved runs stop, so it is part of the format.
_SAFELY = 1 - 1e-6  # Far more than the error in solving for the reach.
_CHUNK = 1 << 14  # Values at a time, so that their running sums stay in the processor's cache.


class Sums(NamedTuple):
    """All that is kept of some values."""

    n: Real = 0
    total: Real = 0.0
    """Their sum, each measured from the point within the bounds that is nearest to 0."""
    moments: Moments = Moments()

    def at(self, i: int) -> "Sums":
        """One entry of running sums."""
        moments = Moments(*(float(column[i]) for column in self.moments))
        return Sums(int(self.n[i]), float(self.total[i]), moments)


class MeanRun(Inbox):
    """Keeps a few sums, and stops at the first look at which its design has a promise to make."""

    __slots__ = (
        "_all",
        "_due",
        "_earliest",
        "_interval",
        "_used",
        "bounds",
        "design",
    )

    def __init__(self, design: MeanDesign) -> None:
        low, high = design.settings.bounds
        super().__init__(origin=min(max(0.0, low), high))  # Sums from here keep the most digits.
        self.design, self.bounds = design, design.settings.bounds
        self._all = self._used = Sums()
        self._interval: Interval | None = None
        self._due = design.settings.asked.min_samples or 1
        self._earliest: float = self._due  # No stop comes before this many samples.

    def read(self, x: object, name: str, position: int | None = None) -> float:
        """One value, checked."""
        return inputs.read_bounded(x, self.bounds, name, position)

    def read_batch(self, X: object, name: str) -> Floats:
        """A batch, checked."""
        return inputs.read_bounded_batch(X, self.bounds, name)

    def _take(self, events: Any) -> None:
        for start in range(0, len(events), _CHUNK):
            running = self._running_sums(np.asarray(events[start : start + _CHUNK], dtype=float))
            if not self._interval:
                self._look_along(running)
            self._all = running.at(-1)
            self._used = self._used if self._interval else self._all
        if self._all.n >= self._earliest and not self._interval:
            self._earliest = self._earliest_stop()

    def _taken(self) -> tuple[float, float]:
        return self._all.n, self._all.total

    def _nap(self) -> Nap:
        """A stop is found within a batch, and nothing warns, so only a reader needs haste."""
        return Nap(math.inf)

    def _earliest_stop(self) -> float:
        """The samples before which no values could stop the run."""
        settings, (n, _, moments) = self.design.settings, self._all
        margin, threshold, width = settings.asked.margin, settings.asked.threshold, settings.width
        least = min(reach(self.design.mixture, moments, settings.asked.delta))  # It never falls.
        widest = float(margin.at(settings.bounds.high)) / (1 - margin.rtol)
        earliest = least * width / widest if 2 * widest < width else n
        if threshold is not None:  # A value moves the sum by the width at most.
            surplus = self._all.total + n * (self._origin - threshold)
            earliest = min(earliest, n + least - abs(surplus) / width)
        return float(max(earliest * _SAFELY, self._due))

    def _running_sums(self, values: Floats) -> Sums:
        """The sums after each value. They are added one by one, so any cutting rounds alike."""
        before, settings = self._all, self.design.settings

        def carry_on(operation: np.ufunc, first: float, more: Floats) -> Floats:
            running: Floats = operation.accumulate(np.append(first, more))
            return running

        n = before.n + np.arange(len(values) + 1)
        total = carry_on(np.add, before.total, values - self._origin)
        # Each value's centre is the mean of those before it. The first one's is the middle.
        centres = np.clip(self._origin + total[:-1] / np.maximum(n[:-1], 1), *settings.bounds)
        if not before.n:
            centres[0] = sum(settings.bounds) / 2
        distance = (values - centres) / settings.width
        square = distance * distance
        moments = Moments(
            squares=carry_on(np.add, before.moments.squares, square),
            cubes=carry_on(np.add, before.moments.cubes, square * distance),
            fourths=carry_on(np.add, before.moments.fourths, square * square),
            lowest=carry_on(np.minimum, before.moments.lowest, distance),
            highest=carry_on(np.maximum, before.moments.highest, distance),
        )
        return Sums(n, total, moments)

    def _look_along(self, running: Sums) -> None:
        first, last = int(running.n[0]), int(running.n[-1])
        looks = []
        while self._due <= last:
            if self._due >= self._earliest:
                looks.append(self._due - first)
            self._due = math.ceil(self._due * _GROWTH)
        for i in np.compress(self._may_stop(running, looks), looks).tolist() if looks else ():
            sums = running.at(i)
            if interval := self.design.promise(sums.n, self._mean_of(sums), sums.moments):
                self._used, self._interval = sums, interval
                return

    def _may_stop(self, running: Sums, looks: list[int]) -> Bools:
        """False at the looks where the interval is surely too wide, which is nearly all of them."""
        settings, n = self.design.settings, running.n[looks]
        asked, mean = settings.asked, self._origin + running.total[looks] / n
        moments = Moments(*(column[looks] for column in running.moments))

        def may_exclude(value: Real) -> Bools:
            surplus = n * (mean - value) / settings.width
            return may_reject(self.design.mixture, moments, surplus, asked.delta)

        low, high = asked.margin.limits(mean)
        may: Bools = (low <= settings.bounds.low) | may_exclude(low)
        may &= (high >= settings.bounds.high) | may_exclude(high)
        return may if asked.threshold is None else may | may_exclude(asked.threshold)

    def _mean_of(self, sums: Sums) -> float:
        return self._within_bounds(self._origin + sums.total / sums.n) if sums.n else math.nan

    def _within_bounds(self, mean: float) -> float:
        low, high = self.bounds
        return low if mean < low else high if mean > high else mean

    @property
    def done(self) -> bool:
        """Whether the run has stopped."""
        if self._n >= self._earliest and not self._interval:
            with self.lock:
                self.flush()
        return self._interval is not None

    @property
    @settled
    def n(self) -> float:
        """The samples used."""
        return int(self._used.n)

    @settled
    def seen(self) -> float:
        """The samples offered."""
        return int(self._all.n)

    def estimate(self, without_data: float = math.nan) -> float:
        """The mean. It seldom empties the inbox, since `Agg` asks after every event."""
        mean = self._mean  # Read before `done`, so that it cannot be from past the stop.
        if self.done:
            return self._mean_of(self._used)
        return without_data if mean is None else self._within_bounds(self._origin + mean)

    @settled
    def interval(self) -> Interval | None:
        """What is promised to hold the true value, once done."""
        return self._interval

    @settled
    def anytime_interval(self) -> Interval:
        """The confidence sequence on the samples used."""
        return self._sequence_on(self._used)

    @settled
    def fixed_size_interval(self) -> Interval:
        """The confidence sequence on all the samples offered."""
        return self._sequence_on(self._all)

    def _sequence_on(self, sums: Sums) -> Interval:
        return self.design.anytime_interval(sums.n, self._mean_of(sums), sums.moments)

    @settled
    def to_next_look(self) -> int:
        """Samples until the next decision."""
        return 0 if self.done else self._due - int(self._all.n)

    def _remaining(self) -> float | None:
        n, _, moments = self._used
        if self.done or not n:
            return 0 if self.done else None
        each = moments._replace(
            squares=moments.squares / n, cubes=moments.cubes / n, fourths=moments.fourths / n
        )
        enough = self.design.samples_needed(self._mean_of(self._used), each, n)
        return int(enough - n) if enough < math.inf else None

    @settled
    def result(self) -> Result:
        """A record of the run as it stands."""
        asked, used = self.design.settings.asked, self._used
        return Result(
            family=asked.family,
            atol=asked.atol,
            rtol=asked.rtol,
            confidence_level=asked.confidence_level,
            done=self._interval is not None,
            estimate=self._mean_of(used),
            interval=self._interval,
            anytime_interval=self._sequence_on(used),
            total=used.total + used.n * self._origin,
            n_samples=used.n,
            n_samples_seen=self._all.n,
            samples_to_next_look=self.to_next_look(),
            samples_remaining=self._remaining(),
            warnings=(),
            method=asked.method,
            threshold=asked.threshold,
            verdict=verdict_on(self._interval, asked.threshold),
        )

    @settled
    def state(self) -> dict[str, Any]:
        """The run, without its design, as plain data."""
        used, every = ([sums.n, sums.total, *sums.moments] for sums in (self._used, self._all))
        interval = self._interval and list(self._interval)
        return {"used": used, "all": every, "due": self._due, "interval": interval}

    def restore(self, state: dict[str, Any]) -> None:
        """The reverse of `state`."""
        self._used, self._all = (
            Sums(n, float(total), Moments(*map(float, moments)))
            for n, total, *moments in (state["used"], state["all"])
        )
        self._due = state["due"]
        self._interval = state["interval"] and Interval(*map(float, state["interval"]))
        require(0 <= self._used.n <= self._all.n, "more samples are used than were offered")
        require(self._interval or self._due > self._all.n, "the next look is in the past")
        self._schedule()
