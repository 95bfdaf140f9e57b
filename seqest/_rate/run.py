"""One estimate in the making. The run counts, and leaves stopping to a rule."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seqest._core import inputs, text
from seqest._core.findings import LATE
from seqest._core.inbox import Inbox, settled
from seqest._core.margins import Interval
from seqest._core.records import verdict_on
from seqest._core.result import Result
from seqest._core.saving.envelope import require
from seqest._core.snapshots import NO_SNAPSHOTS, Batch, Snapshots, late_conversions
from seqest._rate.checks.spread import unchecked
from seqest._rate.checks.watch import LATER_ROWS, Watch
from seqest._rate.design import Design
from seqest._rate.fixed_size import exact_interval
from seqest._rate.plan import Plan, design_of, plan_of
from seqest._rate.rule import Rule
from seqest._rate.stopping import first_rule, restore_rule
from seqest._rate.tally import Events, Tally, spread_to_keep, total_of


class Run(Inbox):
    """Counts data, and wakes its rule and its checks only when one of them has asked for it."""

    __slots__ = (
        "_interval",
        "_nap_samples",
        "_nap_total",
        "_quiet",
        "_snapshots",
        "_spread",
        "_uncounted",
        "design",
        "family",
        "rule",
        "unused",
        "used",
        "watch",
    )

    def __init__(self, design: Design, *, quiet: bool = False) -> None:
        """A quiet run keeps its evidence against the assumptions without warning of it."""
        super().__init__()
        self.design, self.family = design, design.family
        self.rule = first_rule(design)
        self.used, self.unused = Tally(), Tally()
        self.watch, self._quiet = Watch(design, quiet=quiet), quiet
        self._spread = spread_to_keep(self.family, steady=design.settings.steady)
        self._snapshots = NO_SNAPSHOTS
        self._uncounted: float = 0  # Samples after the stop whose total format 1 did not keep.
        self._sleep()

    def __deepcopy__(self, memo: object) -> "Run":
        return Run.restore(self.design, self.state(), quiet=self._quiet)  # A lock cannot be copied.

    def read(self, x: object, name: str, position: int | None = None) -> int:
        """One observation, checked."""
        return inputs.read_value(x, self.family, name, position)

    def read_batch(self, X: object, name: str) -> NDArray[Any]:
        """A batch, checked."""
        return inputs.read_batch(X, self.family, name)

    @settled
    def add_batch(self, events: Events) -> None:
        """Takes checked observations, and stops exactly where single events would."""
        self._take(events)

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
                self._sleep()
        self.watch.findings.announce(self.lock)

    @settled
    def add_snapshots(self, running_totals: list[Batch]) -> None:
        """Takes checked running totals since the start."""
        self._refuse_inverse()
        n, k = self.offered()
        snapshots = self._snapshots.copy(k, n)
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
        self._sleep()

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
                self._sleep()
            watch.after_events(used, stopped=self.rule.stopped)
        if self._interval is None:
            self._schedule_flush()
        elif start < count:
            self._take_unused(events[start:], self._interval, same_batch=was_running)
        if watch.findings.messages:
            watch.findings.announce(self.lock)

    def _schedule_flush(self) -> None:
        """Single events may wait until the rule could stop, or the checks could warn."""
        to_test = self.watch.next_test - self.used.n
        self._flush_when(min(self._nap_samples, to_test), self._nap_total)

    def _take_unused(self, events: Events, interval: Interval, *, same_batch: bool) -> None:
        unused, spread = self.unused, spread_to_keep(self.family, steady=False)
        wanted = max(LATER_ROWS - unused.rows, 0) if spread else 0
        if len(first := events[:wanted]):
            unused.add_events(first, total_of(first), spread)
            self.watch.check_later_spread(unused)
        if len(rest := events[wanted:]):
            unused.add_events(rest, total_of(rest), None)
        self.watch.check_later_rate(self.used, unused, interval, same_batch=same_batch)

    def _sleep(self) -> None:
        """Sets how far the run can go before its rule needs it."""
        self._interval: Interval | None = None
        if self.rule.stopped:
            self._interval = self.rule.interval(self.used.n, self.used.k)
            self._flush_when(math.inf)
            return
        samples, total = self.rule.nap(self.used.n, self.used.k)
        self._nap_samples = max(math.ceil(samples), 1)
        self._nap_total: float = total if total == math.inf else int(total)
        self._schedule_flush()

    @property
    def done(self) -> bool:
        """Whether the run has stopped."""
        if self._waiting and not self.rule.stopped:
            self.flush()
        return self.rule.stopped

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

    def estimate(self) -> float:
        """k / n, or NaN before any data."""
        n, k = self.counts()
        return k / n if n else math.nan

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
        """False only for a run that format 1 saved with samples after its stop."""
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
    def state(self) -> dict[str, Any]:
        """The run, without its design, as plain data."""
        return {
            "used": asdict(self.used),
            "unused": asdict(self.unused),
            "uncounted": self._uncounted,
            "snapshots": self._snapshots.state(),
            "rule": self.rule.state(),
            "checks": self.watch.state(),
        }

    @classmethod
    def restore(cls, design: Design, state: dict[str, Any], *, quiet: bool = False) -> "Run":
        """The reverse of `state`."""
        run = cls(design, quiet=quiet)
        run.used, run.unused = Tally(**state["used"]), Tally(**state["unused"])
        n, k, run._uncounted = run.used.n, run.used.k, state["uncounted"]
        require(0 <= k <= run.family.direct.most(n), f"k={k} cannot go with n={n}")
        require(min(n, run.unused.n, run._uncounted) >= 0, "a number of samples is negative")
        run.rule = restore_rule(design, state["rule"])
        run.rule.check_saved(n, k)
        run._snapshots = Snapshots(state["snapshots"]) if state["snapshots"] else NO_SNAPSHOTS
        run.watch.restore(state["checks"])
        run._sleep()
        return run


def run_state(run: Run) -> dict[str, Any]:
    """The state of an adapter that holds one run."""
    return {"plan": plan_of(run.design), "run": run.state()}


def restore_run(state: dict[str, Any], family: str) -> Run:
    """The reverse of `run_state`."""
    design = design_of(state["plan"])
    require(design.settings.family == family, f"the plan's family is not {family!r}")
    return Run.restore(design, state["run"])


def running_plan(adapter: object) -> Plan | None:
    """The plan of the run that an adapter holds, if it holds one."""
    runs = (x for x in getattr(adapter, "__dict__", {}).values() if isinstance(x, Run))
    return next((plan_of(run.design) for run in runs), None)


def _events_to_reach(events: Events, total: float) -> int:
    """How many of the events it takes for their sum to reach this total."""
    sums = np.cumsum(np.array(events, dtype=object) if isinstance(events, list) else events)
    return int(np.searchsorted(sums, total)) + 1
