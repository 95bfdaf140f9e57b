"""Turns rows of users, and rows of totals, into sums by period and variant."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import combinations
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from seqest._core import inputs, labels
from seqest._core.arrays import Bools, Floats
from seqest._core.families import BERNOULLI
from seqest._core.margins import Interval
from seqest._core.periods import Period, read_periods, rows_by_period
from seqest._core.snapshots import Batch, Snapshots
from seqest._core.variants import Variant
from seqest._lift.evidence import SQUARES, TOTAL, N
from seqest._lift.settings import LiftSettings

# Rows in order of arrival are cut after 3 j² of them, for j = 3, 4 and so on. A block is then about
# 3.5 √n long, so the bias that a ramp inside it can cause keeps in step with the standard error.
_CUT_SCALE, _FIRST_CUT = 3, 3
_SUM_NOISE = 1e-6  # As a share. Sums that were kept as 32-bit floats are off by less.
_FLOAT_NOISE = 1e-12  # Revenue that was added up in another order differs by less than this share.
_ANY_NUMBER = Interval(-math.inf, math.inf)
_GREATEST_SUM = 1e150  # Its square is still a float.

Codes: TypeAlias = NDArray[np.intp]


class Users(NamedTuple):
    """Checked rows, one for each user."""

    places: NDArray[Any]
    values: NDArray[Any]

    def sums(self, groups: Codes | int, count: int, variants: int) -> Floats:
        """The sums of each of so many groups, by variant."""
        cells, values = np.add(groups * variants, self.places, dtype=np.intp), self.values
        size = count * variants
        if values.dtype == bool:
            zeros, ones = np.bincount(2 * cells + values, minlength=2 * size).reshape(-1, 2).T
            columns = [zeros + ones, ones, ones]
        else:
            columns = [np.bincount(cells, x, size) for x in (None, values, values**2)]
        return np.stack(columns, axis=-1, dtype=float).reshape(count, variants, 3)

    def total(self, variants: int) -> Floats:
        """The sums of them all, by variant."""
        sums: Floats = self.sums(0, 1, variants)[0]
        return sums

    def first(self, count: int) -> "Users":
        """The first so many."""
        return Users(self.places[:count], self.values[:count])

    def where(self, chosen: Bools) -> "Users":
        """The chosen ones."""
        positions = np.flatnonzero(chosen)
        return Users(self.places[positions], self.values[positions])


class Totals(NamedTuple):
    """Checked totals. A variant with no row in a period has sums of 0."""

    periods: list[Period] | None
    sums: Floats
    rows: Codes
    """For each period and variant, the position of its row, or -1."""


def read_users(settings: LiftSettings, X: Any, y: Any, names: tuple[str, str]) -> Users:
    """Each user's variant and outcome. One label may stand for them all."""
    if settings.bounds:
        values = inputs.read_bounded_batch(y, settings.bounds, names[1])
    else:
        with _hint_at_bounds(y):
            values = inputs.read_batch(y, BERNOULLI, names[1])
    return Users(labels.read_places(X, places_of(settings), names[0], values, names[1]), values)


def read_outcome(settings: LiftSettings, x: Any, position: int | None) -> float:
    """One user's outcome."""
    if settings.bounds:
        return inputs.read_bounded(x, settings.bounds, "outcome", position)
    return inputs.read_value(x, BERNOULLI, "outcome", position)


def places_of(settings: LiftSettings) -> Mapping[Variant, int]:
    """Each variant's place."""
    return {variant: place for place, variant in enumerate(settings.variants)}


def check_same_order(**columns: Any) -> None:
    """Refuses pandas columns that have the same rows in different orders."""
    indexes = {name: x.index for name, x in columns.items() if hasattr(x, "sort_index")}
    for (name, index), (other, its) in combinations(indexes.items(), 2):
        if not index.equals(its) and index.is_unique and index.symmetric_difference(its).empty:
            raise ValueError(
                f"{name} and {other} have the same index in different orders, so their rows cannot "
                "be paired safely. Take them from one data frame, or pass .to_numpy() to pair them "
                "by position. Nothing was applied."
            )


@contextmanager
def _hint_at_bounds(column: Any) -> Iterator[None]:
    """Adds to a refusal of 0/1 data, if this column could be revenue or its sums."""
    try:
        yield
    except ValueError as error:
        try:
            _read_sum(column, "")
        except ValueError:
            raise error from None
        hint = "For revenue or other values per user, pass bounds=(0, high)."
        raise ValueError(f"{error} {hint}") from None


def next_cut(rows: int) -> int:
    """Where the block ends that the row after so many is in."""
    return _CUT_SCALE * max(math.isqrt(rows // _CUT_SCALE) + 1, _FIRST_CUT) ** 2


def block_lengths(before: int, count: int) -> list[int]:
    """The lengths into which these rows are cut, if so many came before them."""
    lengths, end = [], before + count
    while before < end:
        lengths.append(min(next_cut(before), end) - before)
        before += lengths[-1]
    return lengths


def read_totals(
    settings: LiftSettings, variant: Any, total: Any, n: Any, squares: Any, period: Any
) -> Totals:
    """Rows of totals, in any order."""
    total, n = labels.aligned(total, n, variant, settings.variants)
    squares, period = (_in_order_of(total, x, variant, settings) for x in (squares, period))
    each = _read_sums(settings, total, n, squares)
    places = labels.read_places(variant, places_of(settings), "variant", each, "total")
    periods, codes = None, np.zeros(len(each), dtype=np.intp)
    if period is not None:
        periods, codes, _ = read_periods(period, each, "total")
    rows = rows_by_period(periods, codes, places, settings.variants)
    return Totals(periods, np.vstack([each, np.zeros(3)])[rows], rows)


def _in_order_of(total: Any, column: Any, variant: Any, settings: LiftSettings) -> Any:
    """A pandas column in the order of `total`, if their indexes pair them."""
    paired, column = labels.aligned(total, column, variant, settings.variants)
    return column if paired is total else column.loc[total.index]


def _read_sums(settings: LiftSettings, total: Any, n: Any, squares: Any) -> Floats:
    if (squares is None) != (settings.bounds is None):
        raise ValueError(
            "sum_of_squares and bounds go together. For values such as revenue, give "
            "bounds=(0, high) and the sum of the squares of the users' values, as in SUM(x * x). "
            "For 0/1 outcomes give neither. Nothing was applied."
        )
    counts = inputs.as_column(n, "n")
    sizes = [size for _, size in inputs.read_totals(np.zeros(len(counts)), counts, BERNOULLI)]
    if settings.bounds is None:
        inputs.check_lengths(total=inputs.as_column(total, "total"), n=sizes)
        with _hint_at_bounds(total):
            batches = inputs.read_totals(total, sizes, BERNOULLI)
        return np.array([(size, k, k) for k, size in batches], dtype=float).reshape(-1, 3)
    columns = {
        "n": sizes,
        "total": _read_sum(total, "total"),
        "sum_of_squares": _read_sum(squares, "sum_of_squares"),
    }
    inputs.check_lengths(**columns)
    sums = np.array(list(columns.values()), dtype=float).T
    too_low = sums[:, TOTAL] * (1 + _SUM_NOISE) < settings.bounds.low * sums[:, N]
    for row in np.flatnonzero(too_low | ~possible(sums, settings.high))[:1].tolist():
        size, k, square = sums[row]
        raise ValueError(
            f"total={k:.10g}, n={size:.0f} and sum_of_squares={square:.10g} in row {row} cannot "
            f"come from values within bounds={tuple(settings.bounds)}: total must be at least "
            f"{settings.bounds.low:g} * n, and sum_of_squares from total² / n to {settings.high:g} "
            "* total. Cap each user's value before adding it up, and before squaring it. Nothing "
            "was applied."
        )
    return sums


def _read_sum(column: Any, name: str) -> Floats:
    sums = inputs.read_bounded_batch(column, _ANY_NUMBER, name)
    for row in np.flatnonzero((sums < 0) | (sums > _GREATEST_SUM))[:1].tolist():
        raise inputs.refusal(name, row, sums[row], f"a sum: it must be from 0 to {_GREATEST_SUM:g}")
    return sums


def rises(
    offered: Floats, running: Floats, positions: Codes, known: list[Snapshots] | None
) -> tuple[Floats, list[Snapshots]]:
    """What each row of running totals adds, and the snapshots that are then known."""
    added, so_far = np.zeros_like(running), offered.copy()
    snapshots = list(known or ())
    for period, place in np.argwhere(positions >= 0).tolist():
        old, new = so_far[place], running[period, place]
        more = rise(old, new)
        own = (known[place] if known else Snapshots()).copy(*_batch(old), coming=[])
        if own.advance(_batch(np.where(more, new, old)), f"in row {positions[period, place]}"):
            added[period, place], so_far[place] = more, new
        if known:
            snapshots[place] = own
    return added, snapshots


def _batch(sums: Floats) -> Batch:
    total: Any = float(sums[TOTAL])
    return Batch(total if total % 1 else int(total), int(sums[N]))


def rise(old: Floats, new: Floats) -> Floats:
    """new - old, with no trace of rounding where they are the same."""
    return np.where(np.abs(new - old) > _FLOAT_NOISE * old, new - old, 0)


def possible(sums: Floats, high: float) -> Bools:
    """Whether values from 0 to `high` can have these sums."""
    n, total, squares = sums[..., N], sums[..., TOTAL], sums[..., SQUARES]
    slack = 1 + _SUM_NOISE
    fits: Bools = (total**2 <= n * squares * slack) & (squares <= high * total * slack)
    return fits & (sums >= 0).all(axis=-1)
