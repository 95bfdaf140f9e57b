"""Signs that a monitor of a rate is not being fed what its user thinks. Each is warned of once."""

import threading

from seqest._core import text
from seqest._core.findings import AssumptionWarning, warn
from seqest._core.locks import released
from seqest._core.saving.fields import Stateful
from seqest._core.snapshots import Batch
from seqest._core.tails import binomial_at_least
from seqest._monitor.settings import AlarmSettings
from seqest._monitor.times import Time

# Jitter. A spike is a row that is well above both its neighbours, or well below both, and that does
# not merely top a climb. Steps, ramps and cycles make none, and a blip makes one, so many spikes
# mean that rows vary more than they should.
_INSPECTED = 2048  # The rows inspected after an alarm. Without alarms, jitter does no harm.
_WELL_APART = 4.0  # In squared standard errors.
_SPIKE_CHANCES = {"bernoulli": 0.015, "poisson": 0.01}  # The most in simulations of steady rates.
_JITTER_LEVEL = 1e-6

# Running totals. Two of them share most of their events, so their rates are closer than those of
# separate intervals, which come within `_ALIKE` 38% of the time. A score gains 1 for each such pair
# and loses 2 for any other, so even while traffic grows, its chance of reaching the bar is 4e-5.
_ALIKE, _UNLIKE_COST, _RUNNING_BAR = 0.25, 2, 12

# Separate intervals sent as running counters, which then fall about every other time. A score gains
# this much for a fall and loses 1 otherwise, so it takes seven restarts in quick succession.
_FALL_GAIN, _FALLS_BAR = 3, 20

# Large intervals. The notice comes if a false alarm is allowed within this many of them.
_FEWEST_INTERVALS = 100
_LARGE = 1000  # With fewer events in each, a loose false_alarm_rate was surely meant.
_MINUTES_IN_A_MONTH = 30 * 24 * 60


class Checks(Stateful):
    """Looks at totals, and after an alarm at single counts too."""

    __slots__ = (
        "_due",
        "_last_total",
        "_rows",
        "_score",
        "_settings",
        "_spikes",
        "_warned",
        "left",
    )
    _saved = {
        "warned": "_warned",
        "left": "left",
        "rows": "_rows",
        "spikes": "_spikes",
        "last_total": "_last_total",
        "score": "_score",
    }

    _warned: list[str]
    left: int
    """How many more rows to inspect for jitter."""
    _rows: list[Batch]  # The last three of those.
    _spikes: int
    _last_total: Batch | None
    _score: int  # The signs that `cumulative` is wrong, whichever it is.

    def __init__(self, settings: AlarmSettings) -> None:
        self._settings = settings
        self._warned, self._rows, self._last_total = [], [], None
        self.left = self._spikes = self._score = 0
        self._due: list[tuple[str, type[Warning]]] = []

    def after_alarm(self) -> None:
        """Starts to inspect rows for jitter. Under a limit, a chance may move as it likes."""
        free = self._settings.family.binary and self._settings.limit is not None
        if not (self.left or free or "jitter" in self._warned):
            self.left, self._rows, self._spikes = _INSPECTED, [], 0

    @property
    def wants_events(self) -> bool:
        """Whether to `inspect` single events. Outcomes of 0 or 1 cannot vary too much."""
        return self.left > 0 and not self._settings.family.binary

    def inspect(self, row: Batch) -> None:
        """Takes a total or a single count, while some are `left`."""
        self.left -= 1
        if len(self._rows) == 3 and self._is_spike(*self._rows, row):
            self._spikes += 1
            rows, chance = _INSPECTED - self.left, _SPIKE_CHANCES[self._settings.family.name]
            if binomial_at_least(self._spikes, rows, chance) < _JITTER_LEVEL:
                self._note("jitter", self._jitter_message(rows))
                self.left = 0
        self._rows = [*self._rows[-2:], row]

    def _is_spike(self, *rows: Batch) -> bool:
        """Whether the third of four rows is one."""
        first, before, rate, after = (row.total / row.size for row in rows)
        if min(before, after) <= rate <= max(before, after):
            return False
        tops_a_climb = (before - first) / (rate - before) > 1 / 2
        least = self._settings.min_change
        return (
            not tops_a_climb
            and all(abs(rate - other) > least * other for other in (before, after))
            and all(self._distance(rows[2], other) > _WELL_APART for other in rows[1::2])
        )

    def _distance(self, first: Batch, second: Batch) -> float:
        """The squared standard errors between two rates.

        The second counts as no larger than the first, so uneven traffic makes no more spikes.
        """
        size = min(first.size, second.size)
        rate, other = first.total / first.size, second.total / second.size
        pooled = (first.total + other * size) / (first.size + size)
        variance = self._settings.family.variance(pooled) * (1 / first.size + 1 / size)
        return (rate - other) * (rate - other) / variance if variance > 0 else 0.0

    def _jitter_message(self, rows: int) -> str:
        asked = self._settings
        model = "independent outcomes" if asked.family.binary else "Poisson counts"
        remedy = "a larger min_change" if asked.min_change else "min_change, such as 0.5"
        return (
            f"The data vary more than {model} can: {self._spikes} of the last {rows} intervals "
            "stand well above or below both their neighbours. So false alarms will be far more "
            "common than false_alarm_rate says. Feed each interval's "
            f"{'rate' if asked.family.binary else 'count'} to seqest.river.ValueMonitor, which "
            f"allows any spread, or pass {remedy}{', in place of the limit' * bool(asked.limit)}, "
            "to ignore small changes."
        )

    def add_total(self, row: Batch, *, cumulative: bool) -> None:
        """Takes an interval that has some events."""
        if self.left:
            self.inspect(row)
        if not cumulative:
            self._check_running(row)
        # In large intervals, noise is far too small to pass for a `min_change`.
        allowed = 0 if self._settings.min_change else row.size * self._settings.false_alarm_rate
        if row.size >= _LARGE and allowed * _FEWEST_INTERVALS >= 1:
            self._note_large(row.size)

    def _check_running(self, row: Batch) -> None:
        last, self._last_total = self._last_total, row
        if last is None or row.total < last.total or row.size < last.size:
            self._score = 0
        elif row.size == last.size:  # An idle service's counters stand still.
            self._score *= row.total == last.total
        elif last.total:
            alike = self._distance(row, last) < _ALIKE
            self._score = self._score + 1 if alike else max(self._score - _UNLIKE_COST, 0)
            if self._score == _RUNNING_BAR:
                self._note(
                    "running",
                    f"These look like running totals: total and n have only risen, to "
                    f"{row.total:,} and {text.count(row.size)}. Taken as separate intervals, they "
                    "count old events again and again, which hides changes. Start a new monitor, "
                    "and pass cumulative=True.",
                )

    def add_reading(self, *, fell: bool) -> None:
        """Takes whether a reading of running counters was below the one before."""
        self._score = self._score + _FALL_GAIN if fell else max(self._score - 1, 0)
        if self._score >= _FALLS_BAR:
            self._note(
                "falling",
                "These counters keep falling, and cumulative=True takes each fall for a restart. "
                "If they are each interval's own counts, start a new monitor without cumulative. "
                "If they come from several processes, give each its own monitor.",
            )

    def _note_large(self, size: float) -> None:
        if "large" not in self._warned:
            rate = self._settings.false_alarm_rate
            every = 1 / (rate * size)
            often = "interval" if every < 1.5 else f"{every:.0f} intervals"
            monthly = max(1 / (size * _MINUTES_IN_A_MONTH), 1e-30)
            self._note(
                "large",
                f"false_alarm_rate={rate:g} counts events, not intervals. With {text.count(size)} "
                f"events in an interval, it allows a false alarm in every {often}. For one in "
                f"{_MINUTES_IN_A_MONTH:,} intervals, which is a month of minutes, pass "
                f"false_alarm_rate={monthly:.1e}.",
                UserWarning,
            )

    def note_disorder(self, time: Time, latest: Time, *, skipped: bool) -> None:
        """Notes that a row is dated before one that came ahead of it."""
        fate = "skipped" if skipped else "taken as if it were the newest"
        self._note(
            "disorder",
            f"A row at t={time} came after one at {latest}, and was {fate}. Send rows in order of "
            "time, and give times a zone if the clocks may go back.",
        )

    def _note(self, kind: str, message: str, category: type[Warning] = AssumptionWarning) -> None:
        if kind not in self._warned:
            self._warned.append(kind)
            self._due.append((message, category))

    def announce(self, lock: threading.RLock) -> None:
        """Warns of what is new. Call it once the data are in, since a warning may be raised."""
        while self._due:
            due = self._due.pop(0)
            with released(lock):
                warn(*due)
