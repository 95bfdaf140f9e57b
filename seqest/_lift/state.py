"""All that a lift test knows, and how each way of feeding it gives the next state."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from seqest._core.arrays import Bools, Floats
from seqest._core.periods import Period, SeenPeriods, same_figures
from seqest._lift import rows
from seqest._lift.comparison import Comparison, Pieces
from seqest._lift.design import LiftDesign
from seqest._lift.evidence import Evidence, N

_AT_ONCE = 128  # Pieces. The arrays for more would outgrow the processor's cache.
_RECENT = 3  # Periods. Their median size is not misled by one that is unfinished.
_NO_COINCIDENCE = 50  # Fewer new rows than this may well have the same sums as the ones before.


@dataclass(frozen=True, eq=False)
class State:
    """It never changes, so a call that fails or is interrupted leaves the test as it was."""

    offered: Floats
    """Each variant's sums."""
    comparisons: tuple[Comparison, ...]
    number: int = 0
    """Of the latest period."""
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
    late: bool = False
    """Whether running totals have shown late conversions."""
    surged: bool = False
    """Whether they have risen as late conversions would make them, but as a trend might too."""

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
        state = replace(self, rows_cut=before + count)
        if period is None:
            goes_on = self.source == "rows" and rows.next_cut(before - 1) > before
            return state._after(design, sums, "rows", goes_on=goes_on, unfinished=unfinished)
        self.seen.check_not_earlier(period)
        return state._after_rows_of(design, [period], sums, unfinished=unfinished)

    def after_rows(
        self, design: LiftDesign, users: rows.Users, periods: list[Period], codes: rows.Codes
    ) -> "State":
        """After rows of these periods. The latest may gain users, and no other may change."""
        count, state = len(self.offered), self
        sums = users.sums(codes, len(periods), count)
        self.seen.check_kind(periods)
        if self.latest_period not in periods:
            seen = self.seen.count_seen(periods, sums)
            return self._after_rows_of(design, periods[seen:], sums[seen:])
        latest, had = periods.index(self.latest_period), self.seen.figures[-1]
        self.seen.count_seen(periods[:latest], sums[:latest])
        # A call that goes back to earlier periods, or to this one's first rows, repeats history.
        if latest or _begins_with(users, codes == 0, had, more_periods=len(periods) > 1):
            more = rows.rise(had, sums[latest])
            if not rows.possible(more, design.settings.high).all():
                self.seen.count_seen(periods[latest:], sums[latest:])  # It refuses the change.
            sums[latest] = more
            latest += not more.any()
        else:
            state = replace(self, continued=self.latest_period)
        return state._after_rows_of(design, periods[latest:], sums[latest:])

    def after_totals(
        self, design: LiftDesign, sums: Floats, periods: Sequence[Period] | None, figures: Floats
    ) -> "State":
        """After the sums of new periods. Named ones are remembered by their `figures`."""
        late = ~rows.possible(sums, design.settings.high).all(axis=1)
        on_time = int(late.argmax()) if late.any() else len(sums)
        state = self
        for part, is_late in ((slice(on_time), self.late), (slice(on_time, None), True)):
            if len(sums[part]):
                named = periods[part] if periods else []
                state = replace(state, late=is_late)
                state = state._after(design, sums[part], "named" if named else "totals", named)
                if named:
                    state = replace(state, seen=state.seen.including(named, figures[part]))
        return state

    def _after_rows_of(
        self, design: LiftDesign, periods: list[Period], sums: Floats, *, unfinished: bool = False
    ) -> "State":
        """After new users of these periods, the first of which may be the latest one."""
        if not periods:
            return self
        figures, again = sums.copy(), periods[0] == self.latest_period
        if again:
            figures[0] += self.seen.figures[-1]
        goes_on = again and self.source == "named"
        state = self._after(design, sums, "named", periods, goes_on=goes_on, unfinished=unfinished)
        return replace(state, seen=self.seen.including(periods, figures))

    def _after(
        self,
        design: LiftDesign,
        sums: Floats,
        source: Literal["named", "totals", "rows"],
        periods: Sequence[Period] = (),
        *,
        goes_on: bool = False,
        unfinished: bool = False,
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
            recent=tuple(sizes[-_RECENT:]),
        )


def _begins_with(users: rows.Users, own: Bools, had: Floats, *, more_periods: bool) -> bool:
    """Whether a period's own rows begin with the users that it has had already."""
    count = int(had[:, N].sum())
    if count < _NO_COINCIDENCE and not more_periods:
        return False
    first = rows.Users(*(column[own][:count] for column in users))
    return same_figures(had, first.sums(0, 1, len(had))[0])
