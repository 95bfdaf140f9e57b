"""Alarms when a rate passes a limit."""

from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seqest._core.families import Family
from seqest._monitor.alarm import Alarm, Direction, Reference, add_each, most_total, running_totals
from seqest._monitor.change import ChangeDetector
from seqest._monitor.charts import Chart, Heights, advance, charts_for
from seqest._monitor.marks import Mark, exact, load_mark, plain, save_mark
from seqest._monitor.sizes import multiple_of_odds

# The rate counts as back once it is clearly within a quarter of the incident's distance from the
# limit. Nothing stricter could be shown soon of a rate that returns to the limit itself. After a
# grave incident it must also be within the allowance of the mildest quick chart, which is about 30%
# of a low limit. Otherwise a partial recovery would pass for the end.
_BACK_WITHIN = 4
# "Clearly" is this many times the threshold that raised the alarm, so that incidents seldom split.
_BACK_THRESHOLDS = 2
# Without `repeat`, an incident's thresholds double at each crossing, up to this many times their
# size. Those crossings only measure the incident again, and so cost little.
_MOST_PATIENCE = 64
# Without `repeat`, an incident raises another alarm once its odds are clearly this many times worse
# than they have lately been. Real incidents wander by less than that.
_MUCH_WORSE = 3
# The slow charts take events in blocks of this many, which delays their alarms by a few percent.
_BLOCK = 16
# A batch no longer than this is quicker in a loop than in arrays.
_SHORT_BATCH = 256
# A batch is scanned about twice as far as the last alarm took, but within a processor's cache.
_MOST_REACH = 8192
_SIZES = np.arange(_MOST_REACH + 1)
# Heights and their differences fit in 64 bits while all the terms add up to less than this.
_LARGEST_SCANNED = 2**61


class _Incident(NamedTuple):
    """A spell beyond the limit. One more chart, the last quick one, looks for the rate's return."""

    up: bool
    cost: int  # Of that chart.
    threshold: int  # Of that chart.
    patience: int  # How many times their usual size the thresholds on this side are.


class LimitDetector:
    """Runs a CUSUM chart for each size of change, and raises an alarm when one crosses.

    While each event's chance (or Poisson mean), given the past, is on the safe side of the limit,
    the mean number of events between false alarms is at least 1 / false_alarm_rate. With
    `direction="both"`, only the limit itself is safe.

    An alarm starts an incident, and one more chart then looks for the rate's return. Without
    `repeat`, a steady incident raises one alarm, and a `ChangeDetector` on its events raises
    another if it gets much worse, or returns after a lull.

    `n_events` is the number of events that came before this detector's first. The members are
    described in `Detector`.
    """

    def __init__(
        self,
        family: Family,
        limit: float,
        false_alarm_rate: float,
        direction: Direction,
        *,
        repeat: bool = True,
        n_events: float = 0,
        history: int = 100,
    ) -> None:
        self.reference, self._repeat = limit, repeat
        self._family, self._false_alarm_rate = family, false_alarm_rate
        self.alarm: Alarm | None = None
        self._history = history
        self._ended: list[tuple[float, float]] = []  # The spans of the latest incidents.
        self._began: float = 0  # The events before the present incident.
        self._relapse: ChangeDetector | None = None
        self._now: Mark = (exact(n_events), 0)
        self._blanks = quick, slow = charts_for(limit, false_alarm_rate, direction, family)
        self._units = abs(quick[0].gain)
        self._limit_in_units = round(self._units * Fraction(limit))
        self._largest_step = max(self._units, *(abs(chart.cost) for chart in quick + slow))
        self._reach = _MOST_REACH  # This affects speed alone, so it is not saved.
        self._arm(None)

    def _arm(self, incident: _Incident | None) -> None:
        """Starts every chart afresh, for an incident or for normal running."""
        self._incident, now = incident, self._now
        self._block_start, self._block_left = now, _BLOCK
        self._quick = [blank.afresh(now) for blank in self._blanks[0]]
        self._slow = [blank.afresh(now) for blank in self._blanks[1]]
        if incident:
            up, cost, threshold, patience = incident
            if not self._repeat:
                for chart in self._quick + self._slow:
                    if chart.up == up:  # It can raise no alarm now, so it gives no warning either.
                        chart.threshold = chart.warning = patience * chart.threshold
            gain = -self._units if up else self._units
            self._quick.append(Chart(gain, cost, threshold, threshold, nats=0, since=now))

    @property
    def warning(self) -> bool:
        """Whether some chart is half way to an alarm."""
        for chart in self._quick + self._slow:  # noqa: SIM110 - `any` takes twice as long
            if chart.height >= chart.warning:
                return True
        return False

    @property
    def in_alarm(self) -> bool:
        """Whether an incident is under way."""
        return self._incident is not None

    @property
    def incidents(self) -> list[tuple[float, float]]:
        """The events before each of the latest incidents, and by its end or by now."""
        return [*self._ended, *[(self._began, self.n_events)] * self.in_alarm]

    @property
    def references(self) -> list[Reference]:
        """The limit, for the whole stream."""
        return [Reference(0, self.n_events, self.reference)]

    @property
    def n_events(self) -> float:
        """The events so far."""
        return plain(self._now[0])

    def starts(self) -> list[float]:
        """Where a later alarm's stretch could start."""
        marks = [self._block_start, *(chart.since for chart in self._quick + self._slow)]
        return [plain(n) for n, _ in marks] + (self._relapse.starts() if self._relapse else [])

    def acknowledge(self) -> None:
        """Ends the incident, if there is one."""
        if self._incident:
            self._end_incident(self._now)
            self._arm(None)

    def _end_incident(self, end: Mark) -> None:
        self._ended.append((self._began, max(plain(end[0]), self._began)))
        del self._ended[: -self._history]
        self._relapse = None

    def add(self, x: int) -> bool:
        """Takes one event, and returns whether it raised an alarm."""
        n, total = self._now
        self._now = now = (n + 1, total + x)
        crossed = False
        for chart in self._quick:  # `advance`, inline.
            height = chart.height + chart.gain * x - chart.cost if x else chart.height - chart.cost
            if height > 0:
                chart.height = height
                if height >= chart.threshold:
                    crossed = True
            else:
                chart.height, chart.since = 0, now
        self._block_left -= 1
        if not self._block_left:
            crossed |= self._end_block()
        if crossed and self._act():
            return True
        relapse = self._relapse
        return relapse is not None and relapse.add(x) and self._relapsed(relapse)

    def add_total(self, total: int, n: float) -> bool:
        """Takes the total of n events, and returns whether it raised an alarm."""
        if not n:
            return False
        start = self._now
        self._now = (exact(start[0] + exact(n)), start[1] + total)
        crossed = advance(self._quick, start, self._now) | self._end_block()
        if crossed and self._act():
            return True
        relapse = self._relapse
        return relapse is not None and relapse.add_total(total, n) and self._relapsed(relapse)

    def _end_block(self) -> bool:
        """Brings the slow charts up to date. Returns whether any has crossed."""
        start, self._block_start, self._block_left = self._block_start, self._now, _BLOCK
        return advance(self._slow, start, self._now)

    def add_many(self, values: NDArray[Any]) -> int:
        """Takes events up to and including the first alarm, and returns how many it took."""
        taken, latest = 0, self.alarm
        while taken < len(values) and self.alarm is latest:
            # The two take the events in turn. If the charts end the incident, the other is dropped.
            relapse, self._relapse = self._relapse, None
            ahead = values[taken:]
            if relapse:
                ahead = ahead[: relapse.add_many(ahead[:_MOST_REACH])]
            taken += self._chart(ahead)
            if relapse and self._incident and self.alarm is latest:
                self._relapse = relapse
                if relapse.alarm:
                    self._relapsed(relapse)
        return taken

    def _chart(self, values: NDArray[Any]) -> int:
        """`add_many` for the charts alone."""
        taken, latest = 0, self.alarm
        while taken < len(values) and self.alarm is latest:
            batch = values[taken : taken + self._reach]
            count = add_each(self, batch) if len(batch) <= _SHORT_BATCH else self._scan(batch)
            self._reach = min(max(2 * count, self._reach // 2, _SHORT_BATCH), _MOST_REACH)
            taken += count
        return taken

    def _scan(self, batch: NDArray[Any]) -> int:
        """Takes events up to the first that makes a chart cross. Returns how many it took."""
        size, (n, total) = len(batch), self._now
        waiting, waiting_total = _BLOCK - self._block_left, total - self._block_start[1]
        step = max(self._largest_step, abs(self._quick[-1].cost))
        highest = max(chart.threshold for chart in self._quick + self._slow)
        if highest + step * (size + waiting + most_total(batch) + waiting_total) > _LARGEST_SCANNED:
            return add_each(self, batch)
        sums = running_totals(batch)

        quick = Heights(self._quick, self._now, _SIZES[: size + 1], sums)
        taken, crossed = quick.crossing or size, quick.crossing is not None
        blocks = (waiting + taken) // _BLOCK
        if blocks:
            # The first block began before the batch, and holds the events that were waiting.
            block_sums = np.zeros(blocks + 1, np.int64)
            block_sums[1:] = sums[self._block_left : taken + 1 : _BLOCK] + waiting_total
            if self._slow:
                sizes = _SIZES[: blocks + 1] * _BLOCK
                slow = Heights(self._slow, self._block_start, sizes, block_sums)
                if slow.crossing:
                    blocks, taken, crossed = slow.crossing, slow.crossing * _BLOCK - waiting, True
                slow.go_to(blocks)
            end = blocks * _BLOCK - waiting
            self._block_start = (n + end, total + sums.item(end))
        quick.go_to(taken)
        self._now = (n + taken, total + sums.item(taken))
        self._block_left = _BLOCK - (waiting + taken) % _BLOCK
        if crossed:
            self._act()
        return taken

    def _act(self) -> bool:
        """Deals with the charts that have crossed. Returns whether that raised an alarm."""
        crossed = [chart for chart in self._quick + self._slow if chart.height >= chart.threshold]
        chart = max(crossed, key=lambda chart: chart.height * chart.nats)
        if self._incident and chart is self._quick[-1]:
            self._end_incident(chart.since)
            self._arm(None)
            return False

        (before, earlier), (n, total), up = chart.since, self._now, chart.up
        incident = self._incident if self._incident and self._incident.up == up else None
        if not incident:
            if self._incident:  # The rate has jumped to the other side of the limit.
                self._end_incident(chart.since)
            self._began = plain(before)
        if raised := self._repeat or not incident:
            self.alarm = Alarm.over(before, n, total - earlier, up=up, reference=self.reference)
            if not self._repeat:
                self._await_relapse(up).follow((n - before, total - earlier))

        at_limit = self._limit_in_units if up else -self._limit_in_units
        # The stretch was picked for ending on its best count, so one count is left out.
        excess = (chart.gain * (total - earlier) - self._units) // (n - before) - at_limit
        excess = max(excess, chart.cost - at_limit)
        patience = incident.patience if incident else 1
        mildest = [blank for blank in self._blanks[0] if blank.up == up][-1]
        self._arm(
            _Incident(
                up,
                cost=-min(at_limit + excess // _BACK_WITHIN, mildest.cost),
                threshold=max(_BACK_THRESHOLDS * chart.threshold // patience, mildest.threshold),
                patience=1 if self._repeat else min(2 * patience, _MOST_PATIENCE),
            )
        )
        return raised

    def _await_relapse(self, up: bool) -> ChangeDetector:
        """Starts to look for an incident's next alarm, among the events from now on."""
        much_worse = multiple_of_odds(_MUCH_WORSE, self._family)
        blanks = [blank for blank in self._blanks[0] + self._blanks[1] if blank.up == up]

        def matters(usual: Mark, recent: Mark, rising: bool) -> float:
            # The guarantee rests on this: by itself, the stretch would make an empty chart cross.
            n, total = recent
            if rising == up and all(c.gain * total - c.cost * n < c.threshold for c in blanks):
                return 0.0
            return much_worse(usual, recent, rising)

        self._relapse = ChangeDetector(
            self._family,
            self._false_alarm_rate,
            "up" if up else "down",
            matters=matters,
            n_events=self._now[0],
            history=0,
        )
        return self._relapse

    def _relapsed(self, relapse: ChangeDetector) -> bool:
        """Raises the alarm for a relapse as this detector's own."""
        assert relapse.alarm
        self.alarm = replace(relapse.alarm, reference=self.reference)
        self._await_relapse(self.alarm.direction == "up").follow(relapse.alarm_stretch)
        return True

    def state(self) -> dict[str, Any]:
        """The detector, without its arguments, as plain data."""
        return {
            "now": save_mark(self._now),
            "block_start": save_mark(self._block_start),
            "incident": self._incident._asdict() if self._incident else None,
            "began": self._began,
            "ended": [list(span) for span in self._ended],
            "relapse": self._relapse.state() if self._relapse else None,
            "charts": [[c.height, *save_mark(c.since)] for c in self._quick + self._slow],
        }

    def restore(self, state: dict[str, Any]) -> None:
        """The reverse of `state`, on a new detector with the same arguments."""
        self._now = load_mark(state["now"])
        self._arm(_Incident(**state["incident"]) if state["incident"] else None)
        self._block_start = load_mark(state["block_start"])
        self._block_left = _BLOCK - int(self._now[0] - self._block_start[0])
        for chart, (height, *since) in zip(self._quick + self._slow, state["charts"], strict=True):
            chart.height, chart.since = height, load_mark(since)
        self._began = state["began"]
        self._ended = [(start, end) for start, end in state["ended"][-self._history :]]
        if self._incident and not self._repeat:
            self._await_relapse(self._incident.up).restore(state["relapse"])
