"""One estimate in the making. The run counts, and leaves stopping to a rule."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seqest._core import inputs, text
from seqest._core.findings import LATE
from seqest._core.inbox import Inbox, Nap, settled
from seqest._core.margins import Interval
from seqest._core.records import verdict_on
from seqest._core.result import Result
from seqest._core.saving.envelope import require
from seqest._core.saving.fields import Stateful
from seqest._core.snapshots import Batch, Snapshots, late_conversions
from seqest._rate.checks.spread import unchecked
from seqest._rate.checks.watch import LATER_ROWS, Watch
from seqest._rate.design import Design
from seqest._rate.fixed_size import exact_interval
from seqest._rate.rule import Rule
from seqest._rate.stopping import first_rule, restore_rule
from seqest._rate.tally import Events, Tally, spread_to_keep, total_of

_NO_SNAPSHOTS = Snapshots()  # Most runs never get one. They share this: only copies are changed.
_LATER_NAP = 64  # Events after the stop are checked this often, so that a warning comes promptly.


class Run(Inbox, Stateful):
    """Counts data, and wakes its rule and its checks only when one of them has asked for it."""

    __slots__ = (
        "_interval",
        "_nap_samples",
        "_nap_total",
        "_snapshots",
        "_spread",
        "_uncounted",
        "design",
        "done",
        "family",
        "rule",
        "unused",
        "used",
        "watch",
    )

    _saved = {
        "used": "used",
        "unused": "unused",
        "uncounted": "_uncounted",
        "snapshots": "_snapshots",
        "checks": "watch",
    }
    used: Tally
    unused: Tally
    _uncounted: float
    """Samples after the stop whose total an older format did not keep."""
    done: bool
    """Whether the run has stopped."""

    def __init__(self, design: Design, *, quiet: bool = False) -> None:
        """A quiet run keeps its evidence against the assumptions without warning of it."""
        super().__init__()
        self.design, self.family = design, design.family
        self.rule = first_rule(design)
        self.used, self.unused = Tally(), Tally()
        self.watch = Watch(design, quiet=quiet)
        self._spread = spread_to_keep(self.family, steady=design.settings.steady)
        self._snapshots = _NO_SNAPSHOTS
        self._uncounted = 0
        self._consult_rule()

    def read(self, x: object, name: str, position: int | None = None) -> int:
        """One observation, checked."""
        return inputs.read_value(x, self.family, name, position)

    def read_batch(self, X: object, name: str) -> NDArray[Any]:
        """A batch, checked."""
        return inputs.read_batch(X, self.family, name)

    @settled
    def add_totals(self, batches: list[Batch]) -> None:
        """Takes checked batches, each whole or not at all."""
        self._refuse_inverse()
        used = self.used
        for batch in filter(any, batches):
            self.watch.findings.first(LATE, late_conversions(self.family, batch))
            if self._interval:
                self.unused.add_batch(*batch)
                self.watch.check_later_rate(used, self.unused, self._interval, same_batch=False)
            else:
                before = used.n
                used.add_batch(*batch)
                self.rule = self.rule.look_after_batch(before, used.n, used.k)
                self.watch.after_batch(used, stopped=self.rule.stopped)
                self._consult_rule()
        self._schedule()
        self._announce()

    @settled
    def add_snapshots(self, running_totals: list[Batch]) -> None:
        """Takes checked running totals since the start."""
        self._refuse_inverse()
        n, k = self.offered()
        snapshots = self._snapshots.copy(k, n, running_totals)
        rises = [snapshots.advance(x, f"in row {row}") for row, x in enumerate(running_totals)]
        self._snapshots = snapshots
        self.add_totals([rise for rise in rises if rise])

    def _refuse_inverse(self) -> None:
        if self.family.inverse:
            raise ValueError(
                "sampling='inverse' stops at an exact success, which totals do not show. Use "
                "sampling='direct' with the same rtol, or feed single outcomes."
            )

    @settled
    def hand_over(self, rule: Rule) -> None:
        """Carries on under another rule, even if this one has stopped."""
        self.rule = rule
        self._consult_rule()
        self._schedule()

    def _take(self, events: Events) -> None:
        used, watch = self.used, self.watch
        start, count, was_running = 0, len(events), self._interval is None
        while start < count and self._interval is None:
            to_check = max(math.ceil(watch.due - used.n), 1)
            part = events[start : start + min(self._nap_samples, to_check)]
            total = total_of(part)
            if total >= self._nap_total:
                part = part[: _events_to_reach(part, self._nap_total)]
                total = total_of(part)
            used.add_events(part, total, self._spread)
            start += len(part)
            self._nap_samples -= len(part)
            self._nap_total -= total
            if not self._nap_samples or self._nap_total <= 0:
                self.rule = self.rule.look(used.n, used.k)
                self._consult_rule()
            watch.after_events(used, stopped=self.rule.stopped)
        if self._interval and start < count:
            self._take_unused(events[start:], self._interval, same_batch=was_running)

    def _take_unused(self, events: Events, interval: Interval, *, same_batch: bool) -> None:
        unused, spread = self.unused, spread_to_keep(self.family, steady=False)
        wanted = max(LATER_ROWS - unused.rows, 0) if spread else 0
        if len(first := events[:wanted]):
            unused.add_events(first, total_of(first), spread)
            self.watch.check_later_spread(unused)
        if len(rest := events[wanted:]):
            unused.add_events(rest, total_of(rest), None)
        self.watch.check_later_rate(self.used, unused, interval, same_batch=same_batch)

    def _consult_rule(self) -> None:
        """Notes the rule's interval if it has stopped, and otherwise how far it lets the run go."""
        n, k = self.used.n, self.used.k
        self._interval = self.rule.interval(n, k) if self.rule.stopped else None
        self.done = self.rule.stopped
        samples, total = Nap(1) if self.done else self.rule.nap(n, k)
        self._nap_samples = max(math.ceil(samples), 1)
        self._nap_total: float = total if total == math.inf else int(total)

    def _taken(self) -> tuple[float, float]:
        return self.used.n, self.used.k

    def _nap(self) -> Nap:
        """Single events may wait until the rule could stop, or the checks could warn."""
        if self.watch.findings.unannounced:
            return Nap(1)
        if self.done:
            return Nap(_LATER_NAP)
        return Nap(min(self._nap_samples, self.watch.next_test - self.used.n), self._nap_total)

    def _announce(self) -> None:
        if self.watch.findings.unannounced:
            self.watch.findings.announce(self.lock)

    @settled
    def counts(self) -> tuple[float, int]:
        """The samples used, and their total."""
        return self.used.n, self.used.k

    @property
    def n(self) -> float:
        """The samples used."""
        return self.counts()[0]

    @settled
    def seen(self) -> float:
        """The samples offered."""
        return self.used.n + self.unused.n + self._uncounted

    def estimate(self, without_data: float = math.nan) -> float:
        """k / n. No stop lies among the events that wait, so they can stay where they are."""
        mean = self._mean  # Read before `done`, so that it cannot be from past the stop.
        if self.done:
            return self.used.k / self.used.n
        return without_data if mean is None else mean

    @settled
    def interval(self) -> Interval | None:
        """What is promised to hold the true value, once done."""
        return self._interval

    def anytime_interval(self, delta: float | None = None) -> Interval:
        """The confidence sequence now."""
        design = self.design
        return design.mixture.interval(self.family, *self.counts(), delta or design.settings.delta)

    @property
    def knows_all_totals(self) -> bool:
        """False only for a run that an older format saved with samples after its stop."""
        return not self._uncounted

    @settled
    def offered(self) -> tuple[float, int]:
        """All the samples offered, and their total."""
        if not self.knows_all_totals:
            raise ValueError(
                f"This run was saved by a release that did not keep the total of the "
                f"{text.count(self._uncounted)} samples after its stop. To read all the data, feed "
                "them to a new estimator."
            )
        return self.used.n + self.unused.n, self.used.k + self.unused.k

    def fixed_size_interval(self) -> Interval:
        """The ordinary interval on all the data offered."""
        return exact_interval(self.family, *self.offered(), self.design.settings.delta)

    @settled
    def to_next_look(self) -> int:
        """Samples, or successes under inverse sampling, until the next decision."""
        return 0 if self.done else self.rule.to_next_look(*self.counts())

    @settled
    def remaining(self) -> float | None:
        """How many more samples the run would take if its rate stayed as it is."""
        n, k = self.counts()
        if self.done:
            return 0
        enough = self.rule.forecast(n, k) if n else None
        return None if enough is None else max(math.ceil(enough - n), 1)

    @settled
    def result(self) -> Result:
        """A record of the run as it stands."""
        asked = self.design.settings
        remark = None
        if self.done and not self.family.binary:
            remark = unchecked(self.used, totals_are_checked=asked.steady)
        return Result(
            family=asked.family,
            atol=asked.atol,
            rtol=asked.rtol,
            confidence_level=asked.confidence_level,
            done=self.done,
            estimate=self.estimate(),
            interval=self.interval(),
            anytime_interval=self.anytime_interval(),
            total=self.used.k,
            n_samples=self.used.n,
            n_samples_seen=self.seen(),
            samples_to_next_look=self.to_next_look(),
            samples_remaining=self.remaining(),
            warnings=tuple(self.watch.findings.messages.values()),
            method=asked.method,
            threshold=asked.threshold,
            verdict=verdict_on(self._interval, asked.threshold),
            notes=(remark,) if remark else (),
        )

    @settled
    def state(self) -> Any:
        return super().state() | {"rule": self.rule.state()}

    def restore(self, state: Any) -> None:
        self._snapshots = Snapshots() if state["snapshots"] else _NO_SNAPSHOTS
        super().restore(state)
        n, k = self.used.n, self.used.k
        require(0 <= k <= self.family.direct.most(n), f"k={k} cannot go with n={n}")
        require(min(n, self.unused.n, self._uncounted) >= 0, "a number of samples is negative")
        self.rule = restore_rule(self.design, state["rule"])
        self.rule.check_saved(n, k)
        self._consult_rule()
        self._schedule()


def _events_to_reach(events: Events, total: float) -> int:
    """How many of the events it takes for their sum to reach this total."""
    sums = np.cumsum(np.array(events, dtype=object) if isinstance(events, list) else events)
    return int(np.searchsorted(sums, total)) + 1
