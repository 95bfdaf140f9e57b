"""Reads columns of periods, and remembers the periods that have been taken.

A period is held as plain data that sorts in time order: a date or a time as ISO text, a number as
itself, and (2024, 5) or "week 5" as a list of its parts. A time with a zone is converted to UTC.
Saved tests hold periods in this form, so it is part of the saved format.
"""

import bisect
import calendar
import datetime
import math
import numbers
import re
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from seqest._core.arguments import show
from seqest._core.arrays import Floats
from seqest._core.inputs import as_column, check_lengths, is_missing, plain_value, refusal

Period: TypeAlias = Any
"""ISO text, a number or a list. Those of one test are of one kind, so they can be compared."""

_REMEMBERED = 1000  # Periods. A daily job can send its whole history again for three years.
_FLOAT_NOISE = 1e-9  # Revenue that was summed in another order differs by less than this share.
_DAY = len("2024-01-31")
_QUARTERS = (":00:00", ":15:00", ":30:00", ":45:00")
_NUMERAL = re.compile(r"-?(\d{1,5}|\d{9,})", re.ASCII)  # Six to eight digits may well be a date.
_NUMBERED = re.compile(r"([^\W\d_]+[ _-]?)(\d{1,5})")
_YEAR_AND_MONTH = re.compile(r"\d{4}-\d\d", re.ASCII)
_MONTHS = {name[:3].casefold() for name in calendar.month_name[1:]}
_PERIOD = (
    "a period: it must be a date, a time or a number, and not missing. Text must be in ISO form, "
    "such as '2024-01-31', or a numbered name, such as 'week 5'. Other dates would be sorted as "
    "words, so parse them first, as with pandas.to_datetime(column, format=...)"
)


class Periods(NamedTuple):
    """A column of periods."""

    distinct: list[Period]
    """In time order."""
    codes: NDArray[np.intp]
    """Each row's place in `distinct`."""
    by_day: bool = False
    """Whether times were cut to their days."""


def read_periods(period: Any, rows: Any, rows_name: str, *, by_day: bool | None = False) -> Periods:
    """The period of each of these rows. One period may stand for them all.

    `by_day=None` cuts times to their days if any looks like a user's time of arrival.
    """
    one = isinstance(period, str) or not hasattr(plain_value(period), "__len__")
    one = one or (isinstance(period, tuple) and len(period) != len(rows))
    if one and not hasattr(period, "__next__"):
        values, codes = [period], np.zeros(len(rows), dtype=np.intp)
    else:
        values, codes, by_day = _factorized(period, by_day)
        check_lengths(**{"period": codes, rows_name: rows})
    periods: list[Period] = [_period(value) for value in values]
    for code, read in enumerate(periods):
        if read is None or _kind(read) != _kind(periods[0]):
            position = None if one else int((codes == code).argmax())
            what = _PERIOD if read is None else f"of the same kind as {show(values[0])}"
            raise refusal("period", position, values[code], what)
    if by_day is None:
        by_day = any(map(is_arrival, periods))
    periods = [day_of(x) for x in periods] if by_day else periods
    distinct: list[Period] = []
    for read in sorted(periods if len(rows) else ()):
        if not distinct or read != distinct[-1]:
            distinct.append(read)
    if distinct != periods:
        places = [bisect.bisect_left(distinct, x) for x in periods]
        codes = np.array(places, dtype=np.intp).take(codes)
    return Periods(distinct, codes, by_day)


def rows_by_period(
    periods: Sequence[Period] | None, codes: NDArray[np.intp], places: Any, variants: Sequence[Any]
) -> NDArray[np.intp]:
    """For each period and variant, the position of its one row of totals, or -1 if it has none."""
    rows = np.full((codes.max(initial=-1) + 1, len(variants)), -1)
    rows[codes, places] = positions = np.arange(len(codes))
    for row in np.flatnonzero(rows[codes, places] != positions)[:1].tolist():
        advice = "Without period= the call is one period. Pass each row's date as period="
        if periods:
            advice = f"Both are for period={name_of(periods[codes[row]])}. Add them up, or drop one"
        raise ValueError(
            f"variant={variants[places[row]]!r} is in rows {row} and "
            f"{rows[codes[row], places[row]]}. {advice}. Nothing was applied."
        )
    return rows


def time_span(column: Any) -> tuple[str, str]:
    """The first and the last of a column of times that `read_periods` has accepted."""
    if (found := _factorized_by_its_library(column)) is not None:
        values = found[0]
    else:
        times = _as_array(column)
        values = [times.min(), times.max()] if times.dtype.kind == "M" else list(set(times))
    each = [read_period(value) for value in values]
    return min(each), max(each)


def read_period(value: Any) -> Period:
    """One period."""
    if (period := _period(value)) is None:
        raise refusal("period", None, value, _PERIOD)
    return period


def is_arrival(period: Period) -> bool:
    """Whether this is a time off the quarter hour. In UTC, any zone's whole hours are on one."""
    return isinstance(period, str) and len(period) > _DAY and not period.endswith(_QUARTERS)


def day_of(period: Period) -> Period:
    """A time's date. Any other period stays as it is."""
    return period[:_DAY] if isinstance(period, str) else period


def name_of(period: Period) -> str:
    """A period for people to read."""
    if not isinstance(period, list):
        return str(period)
    return "".join(map(str, period)) if isinstance(period[0], str) else str(tuple(period))


def _factorized(column: Any, by_day: bool | None) -> tuple[list[Any], NDArray[Any], bool | None]:
    """The distinct values, each row's place among them, and `by_day`, which times settle."""
    if (found := _factorized_by_its_library(column)) is not None:
        return *found, by_day
    column = _as_array(column)
    if column.dtype.kind not in "iufmMU":
        places: dict[Any, int] = {}
        hashable = (tuple(x) if isinstance(x, list) else x for x in column)
        codes = np.fromiter((places.setdefault(x, len(places)) for x in hashable), np.intp)
        return list(places), codes, by_day
    if column.dtype.kind == "M" and by_day is not False and not np.isnat(column).any():
        # Cutting comes first, since there may be millions of distinct times.
        by_day = by_day or bool((column != column.astype("datetime64[15m]")).any())
        column = column.astype("datetime64[D]") if by_day else column
    keys = column.view(np.int64) if column.dtype.kind in "mM" else column  # These sort faster.
    distinct = np.unique(keys)
    return list(distinct.view(column.dtype)), np.searchsorted(distinct, keys), by_day


def _as_array(column: Any) -> NDArray[Any]:
    if hasattr(column, "factorize"):  # pandas would make an object of each time that has a zone.
        column = column.to_numpy("datetime64[us]", na_value=np.datetime64("NaT", "us"))
    return as_column(column, "period")


def _factorized_by_its_library(column: Any) -> tuple[list[Any], NDArray[Any]] | None:
    """Text is slow to convert to NumPy. None for a column that NumPy reads well."""
    if hasattr(column, "factorize") and (column.dtype.kind != "M" or column.isna().any()):  # pandas
        codes, values = column.factorize(use_na_sentinel=False)
        return list(values), codes
    if hasattr(column, "eq_missing") and str(column.dtype).startswith(("Str", "Cat", "Enum")):
        values = column.unique().to_list()  # polars
        codes = column.replace_strict(values, range(len(values)), return_dtype=int)
        return values, codes.to_numpy()
    if hasattr(column, "dictionary_encode") and "string" in str(column.type):  # PyArrow
        column = column.cast("large_string")
        column = column.combine_chunks() if hasattr(column, "chunks") else column
        encoded = column.dictionary_encode(null_encoding="encode")
        return encoded.dictionary.to_pylist(), encoded.indices.to_numpy()
    return None


def _period(value: Any) -> Period | None:
    """The period that a value stands for, or else None."""
    value = plain_value(value)
    if isinstance(value, tuple):
        parts = [_period(part) for part in value]
        return parts if {_kind(part) for part in parts} == {"number"} else None
    if isinstance(value, bool) or is_missing(value):
        return None
    if isinstance(value, str):
        return _from_text(value.strip())
    if isinstance(value, np.timedelta64 | datetime.timedelta):
        return float(value / np.timedelta64(1, "D"))
    if isinstance(value, numbers.Real | Decimal):
        return None if abs(value) == math.inf else float(value) if value % 1 else round(value)
    if isinstance(value, np.datetime64):
        value = value.astype("datetime64[us]").item()
    value = getattr(value, "start_time", value)  # A pandas Period.
    return _iso(value) if isinstance(value, datetime.date) else None


def _from_text(text: str) -> Period | None:
    if _NUMERAL.fullmatch(text):
        return int(text)
    if numbered := _NUMBERED.fullmatch(text):
        return None if text[:3].casefold() in _MONTHS else [numbered[1], int(numbered[2])]
    text = f"{text}-01" if _YEAR_AND_MONTH.fullmatch(text) else text.replace(" UTC", "Z")
    try:
        return _iso(datetime.datetime.fromisoformat(text))
    except ValueError:
        return None


def _iso(time: datetime.date) -> str:
    """One spelling for each instant. Midnight is its date."""
    if not isinstance(time, datetime.datetime):
        return time.isoformat()
    time = time.astimezone(datetime.UTC).replace(tzinfo=None) if time.tzinfo else time
    return datetime.datetime.isoformat(time, " ").removesuffix(" 00:00:00")


def _kind(period: Period | None) -> str:
    if isinstance(period, list):
        return repr(period[0]) if isinstance(period[0], str) else "tuple"
    return "none" if period is None else "time" if isinstance(period, str) else "number"


@dataclass(frozen=True, eq=False)
class SeenPeriods:
    """The latest periods that have been taken, each with the figures that it came with.

    It never changes. Keep the one that `including` returns when, and only when, the period's data
    are applied: a call that is cut short can then be completed by sending it again.
    """

    periods: tuple[Period, ...] = ()
    figures: tuple[Floats, ...] = ()
    forgotten: bool = False
    """Whether earlier ones have been let go. Those cannot be checked, so they count as seen."""

    def count_seen(self, periods: Sequence[Period], figures: Sequence[ArrayLike] | Floats) -> int:
        """How many of these periods, in time order, have been taken already. The rest are new.

        Refuses one whose figures have changed, and one that is new but earlier than the latest.
        """
        self.check_kind(periods)
        if not self.periods:
            return 0
        latest, seen = self.periods[-1], bisect.bisect_right(periods, self.periods[-1])
        first = bisect.bisect_left(periods, self.periods[0]) if self.forgotten else 0
        for period, now in zip(periods[first:seen], figures[first:seen], strict=True):
            place = bisect.bisect_left(self.periods, period)
            if self.periods[place] != period:
                raise ValueError(
                    f"period={name_of(period)} is new, but earlier than {name_of(latest)}, which "
                    "has been taken. Periods must come in time order from call to call: send them "
                    "in one call, or start again with the whole history. Nothing was applied."
                )
            if not same_figures(self.figures[place], now):
                raise ValueError(
                    f"period={name_of(period)} has been taken already, with other figures. Send "
                    "a period only once it is over and its outcomes are final, with the rows of "
                    "all its variants in one call. If the source has corrected its history, start "
                    "again on the corrected figures. Nothing was applied."
                )
        return seen

    def check_not_earlier(self, period: Period) -> None:
        """Refuses one more user of a period that is over."""
        self.check_kind([period])
        if self.periods and period < self.periods[-1]:
            raise ValueError(
                f"period={name_of(period)} is earlier than {name_of(self.periods[-1])}, which has "
                "begun. Single users must come in the order of their periods. Nothing was applied."
            )

    def check_kind(self, periods: Sequence[Period]) -> None:
        """Refuses periods that cannot be put in order with the ones that have been taken."""
        if self.periods and periods and _kind(periods[0]) != _kind(self.periods[-1]):
            raise ValueError(
                f"period={name_of(periods[0])} is not of the same kind as the latest one, "
                f"{name_of(self.periods[-1])}, so they have no order. Nothing was applied."
            )

    def including(
        self, periods: Sequence[Period], figures: Sequence[ArrayLike] | Floats
    ) -> "SeenPeriods":
        """These and later periods. If the first is the latest one again, it replaces that."""
        kept = len(self.periods) - (self.periods[-1:] == tuple(periods[:1]))
        new = (np.array(x, dtype=float) for x in figures[-_REMEMBERED:])
        return SeenPeriods(
            (*self.periods[:kept], *periods)[-_REMEMBERED:],
            (*self.figures[:kept], *new)[-_REMEMBERED:],
            self.forgotten or kept + len(periods) > _REMEMBERED,
        )

    def by_day(self) -> "SeenPeriods":
        """The same, with each day's figures added up."""
        days: dict[Period, Any] = {}
        for period, figures in zip(self.periods, self.figures, strict=True):
            days[day_of(period)] = days.get(day_of(period), 0) + figures
        return SeenPeriods(tuple(days), tuple(days.values()), self.forgotten)


def same_figures(old: ArrayLike, new: ArrayLike) -> bool:
    """Whether they are equal, but for the rounding of those that are not whole."""
    old, new = np.asarray(old, dtype=float), np.asarray(new, dtype=float)
    noise = _FLOAT_NOISE * np.abs(old) * ((old % 1 != 0) | (new % 1 != 0))
    return bool((np.abs(new - old) <= noise).all())
