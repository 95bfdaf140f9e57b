"""A lift test in the making: it reads the data, keeps the state, and warns."""

import threading
from dataclasses import replace
from typing import Any

import numpy as np

from seqest._core import arguments, labels
from seqest._core.arrays import Floats
from seqest._core.findings import LATE, Findings
from seqest._core.locks import locked
from seqest._core.periods import Period, day_of, is_arrival, read_period, read_periods, time_span
from seqest._core.saving.envelope import require
from seqest._core.saving.fields import Stateful
from seqest._core.snapshots import Snapshots
from seqest._lift import checks, rows
from seqest._lift.design import LiftDesign
from seqest._lift.evidence import SQUARES, TOTAL, N
from seqest._lift.report import Report
from seqest._lift.result import LiftResult
from seqest._lift.state import State

# A column with many periods, and nearly one for each row, holds times of arrival and is refused.
_MANY_PERIODS = 1000
_NEARLY_ALL = 0.75  # Periods for each row.


class LiftRun(Stateful):
    """Feeding it checks all the data, works out the next `State`, and only then keeps that."""

    _saved = {
        "state": "_now",
        "findings": "findings",
        "snapshots": "_snapshots",
        "split_from": "_split_from",
        "split_looks": "_split_looks",
    }
    _now: State
    _split_from: Floats
    """Each variant's users when the split was last set."""
    _split_looks: int
    """How many times that split has been checked."""

    def __init__(self, design: LiftDesign) -> None:
        self.design, self._places = design, rows.places_of(design.settings)
        self.lock, self.findings = threading.RLock(), Findings()
        self._now = State.empty(design)
        self._snapshots = [Snapshots() for _ in self._places]
        self._split_from, self._split_looks = np.zeros(len(self._places)), 0
        # Single users only add to these sums, until their block or their period is over.
        self._arrivals: dict[int, list[float]] = {}
        self._arrivals_period: Period = None
        self._room = 0  # How many more users fit in the block.

    @locked
    def add(self, variant: Any, x: Any, period: Any = None, position: int | None = None) -> None:
        """Checks and takes one user."""
        place = labels.read_label(variant, self._places, "variant", position)
        value, state = rows.read_outcome(self.design.settings, x, position), self._now
        by_day = state.by_day
        if period is not None:
            period = read_period(period)
            by_day = by_day or is_arrival(period)
            period = day_of(period) if by_day else period
        if self._room > 1 and period == self._arrivals_period and by_day == state.by_day:
            sums = self._arrivals.setdefault(place, [0, 0, 0])
            sums[N] += 1
            sums[TOTAL] += value
            sums[SQUARES] += value * value
            self._room -= 1
            return
        self._check_has_periods(period)
        state, one = self._settled(), np.zeros((1, len(self._places), 3))
        one[0, place] = 1, value, value * value
        state = (state.in_days() if by_day else state).after_blocks(self.design, one, period)
        self._keep(state, room=rows.next_cut(state.rows_cut) - state.rows_cut, period=period)

    @locked
    def add_batch(self, X: Any, y: Any, period: Any, names: tuple[str, str] = ("X", "y")) -> None:
        """Checks and takes users. One label, or one period, may stand for them all."""
        users, state = rows.read_users(self.design.settings, X, y, names), self._settled()
        if not len(users.values):
            return
        self._check_has_periods(period)
        rows.check_same_order(**{names[0]: X, names[1]: y, "period": period})
        if period is None:
            self._add_in_arrival_order(users, state)
            return
        periods, codes, by_day = read_periods(
            period, users.values, names[1], by_day=state.by_day or None
        )
        if len(periods) > max(_MANY_PERIODS, _NEARLY_ALL * len(codes)):
            raise ValueError(
                f"period has {len(periods):,} different values in {len(codes):,} rows, so most "
                "users have no one to be compared with. Round it to days or hours, or sort the "
                "rows by it and leave it out. Nothing was applied."
            )
        state = state.in_days() if by_day else state
        span = time_span(period) if by_day and isinstance(periods[0], str) else ("", "")
        self._keep(state.after_rows(self.design, users, periods, codes, span))

    def _add_in_arrival_order(self, users: rows.Users, state: State) -> None:
        lengths = rows.block_lengths(state.rows_cut, len(users.values))
        sums = users.sums(np.arange(len(lengths)).repeat(lengths), len(lengths), len(self._places))
        after = state.after_blocks(self.design, sums)
        if not state.rows_cut:
            after = replace(after, calls=state.calls.opened_by(users))
        elif state.calls.starts_again(users):
            self.findings.first("again", checks.ROWS_AGAIN)
        self._keep(after)

    @locked
    def add_totals(
        self, variant: Any, total: Any, n: Any, period: Any, squares: Any, cumulative: Any
    ) -> None:
        """Checks and takes totals, or running totals."""
        cumulative = arguments.flag("cumulative", cumulative)
        periods, figures, positions = rows.read_totals(
            self.design.settings, variant, total, n, squares, period
        )
        state, snapshots = self._settled(), self._snapshots
        if periods:
            seen = state.seen.count_seen(periods, figures)
            periods, figures, positions = periods[seen:], figures[seen:], positions[seen:]
        sums = figures
        if cumulative:
            # Named periods are told apart by their names, and others by their figures.
            sums, known = rows.rises(
                state.offered, figures, positions, None if periods else snapshots
            )
            if not periods:
                sums, snapshots = sums[sums.any(axis=(1, 2))], known
        after = state.after_totals(self.design, sums, periods, figures, running=cumulative)
        if cumulative and not after.late:
            self.findings.first(LATE, checks.surge(state.offered, sums, self.design.settings.high))
        self._keep(after, snapshots=snapshots)

    @locked
    def set_split(self, split: tuple[float, ...] | None) -> None:
        """Checks the users from now on against these shares."""
        if split != self.design.settings.split:
            self._split_from, self._split_looks = self._settled().offered[:, N].copy(), 0
            self.design = replace(self.design, settings=replace(self.design.settings, split=split))

    def _check_has_periods(self, period: Any) -> None:
        if period is None and (least := self.design.settings.min_periods):
            raise ValueError(
                f"min_periods={least} needs each user's period: pass period=, or use min_samples "
                "instead. Nothing was applied."
            )

    def _settled(self) -> State:
        """The state, with the single users taken. They never end a block, so that is no look."""
        if self._arrivals:
            sums = np.zeros((1, len(self._places), 3))
            sums[0, list(self._arrivals)] = list(self._arrivals.values())
            state = self._now.after_blocks(self.design, sums, self._arrivals_period)
            self._now, self._arrivals = state, {}
        return self._now

    def _keep(
        self,
        state: State,
        *,
        room: int = 0,
        period: Period = None,
        snapshots: list[Snapshots] | None = None,
    ) -> None:
        """Moves on to the next state, checks it, and warns of what is new."""
        settings, looked = self.design.settings, state.looks_beyond(self._now)
        self._now, self._room, self._arrivals_period = state, room, period
        self._snapshots = snapshots or self._snapshots
        if looked:
            self._split_looks += 1
            users = state.offered[:, N] - self._split_from - state.partway * state.recent[-1]
            wrong = checks.split(settings, np.maximum(users, 0), self._split_looks)
            self.findings.first(f"split {settings.split}", wrong)  # Each split gets its warning.
            self.findings.note("apart", checks.apart(settings, state))
            self.findings.first("sorted", checks.sorted_by_outcome(state))
            self.findings.first("rising", checks.rising(state))
            self.findings.note(LATE, checks.LATE_CONVERSIONS if state.late else None)
        self.findings.note("repeat", checks.unsure(state))
        self.findings.announce(self.lock)

    @property
    def done(self) -> bool:
        """Whether every variant that is waited for has a verdict."""
        return not Report(self.design, self._now).needs_data()

    @locked
    def report(self) -> Report:
        """The figures as they stand."""
        return Report(self.design, self._settled())

    @locked
    def result(self) -> LiftResult:
        """A record of the test as it stands."""
        report = self.report()
        mended = {  # Later data can put these right.
            "apart": not checks.apart(self.design.settings, report.state),
            "repeat": not report.state.doubt,
        }
        found = self.findings.messages.items()
        return report.result(tuple(words for kind, words in found if not mended.get(kind)))

    @locked
    def state(self) -> Any:
        self._settled()
        return super().state()

    def restore(self, state: Any) -> None:
        empty = self._now
        super().restore(state)
        shapes = [[x.evidence.penalty.shape for x in s.comparisons] for s in (empty, self._now)]
        require(shapes[0] == shapes[1], "the run does not fit its plan")
