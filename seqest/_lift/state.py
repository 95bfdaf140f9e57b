"""All that a lift test knows, and how each way of feeding it gives the next state."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from seqest._core.arrays import Floats
from seqest._core.periods import Period, SeenPeriods, day_of
from seqest._core.split import wrong_split
from seqest._lift import rows
from seqest._lift.comparison import Comparison, Pieces
from seqest._lift.design import LiftDesign
from seqest._lift.evidence import TOTAL, Evidence, N
from seqest._lift.repeats import Calls, Reading

_AT_ONCE = 128  # Pieces. The arrays for more would outgrow the processor's cache.
_RECENT = 3  # Periods. Their median size is not misled by one that is unfinished.
_LEAST_PIECE = 32  # Users. Comparing fewer at a time would waste over one in 32 of them.


@dataclass(frozen=True, eq=False)
class State:
    """It never changes, so a call that fails or is interrupted leaves the test as it was."""

    offered: Floats
    """Each variant's users, total and sum of squares, over all the data."""
    comparisons: tuple[Comparison, ...]
    number: int = 0
    """The latest period's number. The first is 1."""
    source: Literal["named", "totals", "rows", None] = None
    """Whether the user named that period, or it was a call's totals, or a block of rows."""
    rows_cut: int = 0
    """How many rows have been cut into blocks."""
    recent: tuple[Floats, ...] = ()
    """Each variant's users in the latest few periods."""
    seen: SeenPeriods = field(default_factory=SeenPeriods)
    by_day: bool = False
    """Whether the users' times are cut to their days."""
    continued: Period = None
    """The latest period whose rows came in several batches."""
    partway: bool = False
    """Whether the latest period's rows are sorted by variant, and the rest are still to come."""
    calls: Calls = field(default_factory=Calls)
    doubt: tuple[Period, str] | None = None
    """The first period whose rows could have been new or sent again, and the choice made."""
    rising: bool = True
    """Whether each period's totals have been above the last one's, as running totals would be."""
    late: bool = False
    """Whether running totals have shown late conversions."""

    @classmethod
    def empty(cls, design: LiftDesign) -> "State":
        """The state before any data."""
        count = len(design.settings.variants)
        return cls(np.zeros((count, 3)), (Comparison(Evidence.none(design.tilts)),) * (count - 1))

    @property
    def latest_period(self) -> Period:
        """The latest one that the user has named, if any."""
        return self.seen.periods[-1] if self.seen.periods else None

    def looks_beyond(self, earlier: "State") -> bool:
        """Whether there has been a look since an earlier state."""
        return self.comparisons[0].look is not earlier.comparisons[0].look

    def in_days(self) -> "State":
        """The same, with times cut to their days from now on."""
        return self if self.by_day else replace(self, by_day=True, seen=self.seen.by_day())

    def after_blocks(self, design: LiftDesign, sums: Floats, period: Period = None) -> "State":
        """After rows in order of arrival, cut at `rows.next_cut`. They may all be of one period."""
        before, count = self.rows_cut, int(sums[..., N].sum())
        unfinished = rows.next_cut(before + count - 1) > before + count
        state = replace(self, rows_cut=before + count, rising=False)
        if period is None:
            goes_on = self.source == "rows" and rows.next_cut(before - 1) > before
            return state._after(design, sums, "rows", goes_on=goes_on, unfinished=unfinished)
        self.seen.check_not_earlier(period)
        return state._after_rows_of(design, [period], sums, unfinished=unfinished)

    def after_rows(
        self,
        design: LiftDesign,
        users: rows.Users,
        periods: list[Period],
        codes: rows.Codes,
        span: tuple[str, str],
    ) -> "State":
        """After rows of these periods. The latest may gain users, and no other may change.

        `span` has the first and last of the users' own times, or empty text if they have none.
        """
        sums, length = users.sums(codes, len(periods), len(self.offered)), len(codes)
        self.seen.check_kind(periods)
        if self.latest_period not in periods:
            reading, start = None, self.seen.count_seen(periods, sums)
        else:
            start, had = periods.index(self.latest_period), self.seen.figures[-1]
            self.seen.count_seen(periods[:start], sums[:start])
            reading, high = Reading("history"), design.settings.high
            # One time for all the rows may be when they were loaded, which says nothing.
            if day_of(self.calls.until) == periods[0] and self.calls.until < span[0] < span[1]:
                reading = Reading("new")
            elif not start:  # Only the whole history goes back to earlier periods.
                reading = self.calls.read(users.where(codes == 0), had, length, high)
            if reading.kind == "history":
                more = rows.rise(had, sums[start])
                if not rows.possible(more, high).all():
                    self.seen.count_seen(periods[start:], sums[start:])  # It refuses the change.
                sums[start] = more
            start += reading.kind == "retry" or not sums[start].any()
        doubt = self._doubt_after(reading, periods)
        if start == len(periods):
            return replace(self, doubt=doubt)
        last = users.where(codes == len(periods) - 1)
        continues = reading is not None and reading.kind == "new"
        added = continues and len(periods) == 1
        before = self.seen.figures[-1][:, N] if added else np.zeros(len(self.offered))
        sizes = before + sums[-1, :, N]
        # A chunk that is as long as the one before is seldom the last of its file.
        mid_file = continues and self.calls.is_as_long(length)
        partway = mid_file and _stops_within_a_variant(design, last, sizes)
        too_few = added and before.sum() // _LEAST_PIECE == sizes.sum() // _LEAST_PIECE
        state = self._after_rows_of(
            design, periods[start:], sums[start:], unfinished=bool(partway or too_few)
        )
        calls = self.calls.after(reading, last, length, added=added)
        return replace(
            state,
            continued=self.latest_period if continues else self.continued,
            partway=partway or bool(np.count_nonzero(state.recent[-1]) == 1),
            calls=replace(calls, until=max(calls.until, span[1])),
            doubt=doubt,
        )

    def _doubt_after(
        self, reading: Reading | None, periods: list[Period]
    ) -> tuple[Period, str] | None:
        """A doubt is over once a history from its period on has been found to agree."""
        if reading and not reading.sure:
            return self.doubt or (self.latest_period, reading.kind)
        if reading and self.doubt and periods[0] <= self.doubt[0] < self.latest_period:
            return None
        return self.doubt

    def after_totals(
        self,
        design: LiftDesign,
        sums: Floats,
        periods: Sequence[Period] | None,
        figures: Floats,
        *,
        running: bool,
    ) -> "State":
        """After the sums of new periods. Named ones are remembered by their `figures`."""
        late = ~rows.possible(sums, design.settings.high).all(axis=1)
        on_time = int(late.argmax()) if late.any() else len(sums)
        state = replace(self, rising=self.rising and not running and self._rises_through(sums))
        for part, is_late in ((slice(on_time), self.late), (slice(on_time, None), True)):
            if len(sums[part]):
                named = periods[part] if periods else []
                state = replace(state, late=is_late)._after(
                    design, sums[part], "named" if named else "totals", named, running=running
                )
                if named:
                    state = replace(state, seen=state.seen.including(named, figures[part]))
        return state

    def _rises_through(self, sums: Floats) -> bool:
        """Whether these periods could be running totals that follow the latest one."""
        steps = np.diff(sums[..., N], axis=0, prepend=self.recent[-1][None] if self.recent else 0)
        no_fall = (steps >= 0).all() and (np.diff(sums[..., TOTAL], axis=0) >= 0).all()
        return bool(no_fall and steps.any(axis=1).all())

    def _after_rows_of(
        self, design: LiftDesign, periods: list[Period], sums: Floats, *, unfinished: bool = False
    ) -> "State":
        """After new users of these periods, the first of which may be the latest one."""
        figures, again = sums.copy(), periods[0] == self.latest_period
        if again:
            figures[0] += self.seen.figures[-1]
        goes_on = again and self.source == "named"
        state = self._after(design, sums, "named", periods, goes_on=goes_on, unfinished=unfinished)
        return replace(state, seen=self.seen.including(periods, figures), rising=False)

    def _after(
        self,
        design: LiftDesign,
        sums: Floats,
        source: Literal["named", "totals", "rows"],
        periods: Sequence[Period] = (),
        *,
        goes_on: bool = False,
        unfinished: bool = False,
        running: bool = False,
    ) -> "State":
        """After a piece of each of some periods. The first may go on from the latest one."""
        first = self.number + (not goes_on)
        names = dict(enumerate(periods, first))
        if self.source == "named":
            names.setdefault(self.number, self.latest_period)
        comparisons, offered, latest = self.comparisons, self.offered, self.number
        for start in range(0, len(sums), _AT_ONCE):
            part = sums[start : start + _AT_ONCE]
            pieces = Pieces(
                part,
                first + start + np.arange(len(part), dtype=float),
                names,
                unfinished=unfinished and start + _AT_ONCE >= len(sums),
                in_arrival_order=source == "rows",
                running=running,
                pooled=self.late,
            )
            comparisons = tuple(
                comparison.after(design, place, pieces, offered, latest)
                for place, comparison in enumerate(comparisons, 1)
            )
            offered, latest = offered + part.sum(axis=0), int(pieces.numbers[-1])
        sizes = [*self.recent, *sums[-_RECENT - 1 :, :, N].copy()]
        if goes_on and len(sums) <= _RECENT + 1:
            sizes[len(self.recent) - 1] = self.recent[-1] + sizes.pop(len(self.recent))
        return replace(
            self,
            offered=offered,
            comparisons=comparisons,
            number=latest,
            source=source,
            partway=False,
            recent=tuple(sizes[-_RECENT:]),
        )


def _stops_within_a_variant(design: LiftDesign, users: rows.Users, sizes: Floats) -> bool:
    """Whether a period's rows are sorted by variant, and its sizes are not yet as the split says.

    It reads no outcome, so waiting for the rest keeps the promise.
    """
    if np.count_nonzero(np.diff(users.places)) >= len(sizes):
        return False
    places = np.flatnonzero(shares := np.array(design.settings.shares))
    return wrong_split(places.tolist(), shares[places].tolist(), sizes[places].tolist()) is not None
