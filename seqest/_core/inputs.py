"""Turns data as users have them into counts. Every adapter's data come through here.

A batch is checked whole before any of it is used, and an error names the value and its position.
"""

import math
import numbers
import re
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Set, ValuesView
from decimal import Decimal
from functools import partial
from itertools import zip_longest
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seqest._core.arguments import show
from seqest._core.arrays import Floats
from seqest._core.families import Family
from seqest._core.margins import Interval
from seqest._core.snapshots import Batch

# Equal numbers hash alike, so these keys also stand for every bool, float and numpy scalar.
OUTCOMES: dict[Any, int] = {0: 0, 1: 1, "0": 0, "1": 1}
COUNTS: dict[Any, int] = {count: count for count in range(1024)}
PLAIN_LABELS = frozenset({bool, int, str, np.bool_, np.int64, np.str_})
MAX_COUNT = int(1e30)  # The float, which is a little above 10**30, so that both are allowed.
_HUGE = 1e300  # Past any bounds. Python's largest ints cannot be made floats.
_FLOAT_NOISE = 1e-9  # As a share of a total. It allows for a mean that was written to ten digits.
_MOST_NOISE = 0.005  # However large the total, a hundredth is never taken for noise.

_WHOLE = PLAIN_LABELS - {str, np.str_}
_WORDS = {"true": 1, "t": 1, "yes": 1, "y": 1, "false": 0, "f": 0, "no": 0, "n": 0}
_NUMERAL = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d{1,3})?", re.ASCII)
_OUTCOME = "a Bernoulli outcome: it must be 0 or 1, true or false, or yes or no"
_COUNT = "a count: it must be a whole number from 0 to 1e30"
_EXPOSURE = "an exposure: it must be a number from 0 to 1e30"


def is_stream(data: object) -> bool:
    """Whether the data can only be read one value at a time."""
    return (
        isinstance(data, Iterable) and not hasattr(data, "__len__") and not hasattr(data, "shape")
    )


def each_user(X: Any, y: Any) -> Iterator[tuple[object, object]]:
    """Each user's variant and outcome. One label may stand for them all."""
    if not isinstance(y, Iterable):
        raise ValueError(f"y={show(y)} must have an outcome for each label in X.")
    if isinstance(X, str) or not isinstance(X, Iterable):
        yield from ((X, outcome) for outcome in y)
        return
    ended = object()
    for position, user in enumerate(zip_longest(X, y, fillvalue=ended)):
        if any(part is ended for part in user):
            short = "X" if user[0] is ended else "y"
            raise ValueError(f"X and y must have the same length, but {short} has only {position}.")
        yield user


def read_value(value: Any, family: Family, name: str = "x", position: int | None = None) -> int:
    """One observation."""
    binary = family.binary
    number = value if type(value) is int and value >= 0 else _number(value)
    if number is None or number > (1 if binary else MAX_COUNT) or number != int(number):
        raise refusal(name, position, value, _OUTCOME if binary else _COUNT)
    return int(number)


def read_batch(data: Any, family: Family, name: str = "X") -> NDArray[Any]:
    """Observations as bools, or as counts in a type that can hold the sum of their squares."""
    column = as_column(data, name)
    binary = family.binary
    if column.dtype.kind == "b" and binary:
        return column
    if column.dtype.kind in "biuf":
        values = column.astype(float) if column.dtype == np.float16 else column
        good = (values == 0) | (values == 1) if binary else (values >= 0) & (values <= 1e30)
        if values.dtype.kind == "f" and not binary:
            good &= values == np.floor(values)
        if not good.all():
            position = int(good.argmin())
            raise refusal(name, position, column[position], _OUTCOME if binary else _COUNT)
    else:
        values = np.array(_each(column, lambda x, i: read_value(x, family, name, i)), dtype=object)
    if binary:
        return values.astype(bool)
    if int(values.max(initial=0)) ** 2 * len(values) < 2**62:
        return values.astype(np.int64, copy=False)
    return np.array([int(x) for x in values], dtype=object)


def read_bounded(value: Any, bounds: Interval, name: str, position: int | None = None) -> float:
    """One value within the bounds."""
    number = value if type(value) in (float, int) else _signed_number(value)
    if number is None or not bounds.low <= float(min(max(number, -_HUGE), _HUGE)) <= bounds.high:
        raise _outside(value, number, bounds, name, position)
    return float(number)


def read_bounded_batch(data: Any, bounds: Interval, name: str) -> Floats:
    """Values within the bounds."""
    column = as_column(data, name)
    if column.dtype.kind not in "biuf":
        return np.array(_each(column, lambda x, i: read_bounded(x, bounds, name, i)), dtype=float)
    values = column.astype(float, copy=False)
    inside = (bounds.low <= values) & (values <= bounds.high)
    if not inside.all():
        position = int(inside.argmin())
        raise _outside(column[position], _signed_number(column[position]), bounds, name, position)
    return values


def _outside(
    value: Any, number: Any, bounds: Interval, name: str, position: int | None
) -> ValueError:
    within = f"from {bounds.low:.15g} to {bounds.high:.15g}"
    if number is None or is_missing(number):
        return refusal(name, position, value, f"a number: it must be one {within}, and not missing")
    return refusal(
        name,
        position,
        value,
        f"within the bounds: it must be {within}. Widen the bounds, or clip the values yourself. "
        "Clipping is your choice to make, because it changes what is estimated to the mean of the "
        "clipped values",
    )


def read_totals(total: Any, n: Any, family: Family) -> list[Batch]:
    """Each batch's total and size. Whole sizes come back as ints."""
    totals = _each(as_column(total, "total"), partial(_whole_total, "total"))
    sizes = _each(as_column(n, "n"), partial(_whole_total, "n") if family.binary else _exposure)
    check_lengths(total=totals, n=sizes)
    for row, (k, size) in enumerate(zip(totals, sizes, strict=True)):
        if k > size and (family.binary or size == 0):
            fault = (
                "successes cannot exceed trials" if family.binary else "events need some exposure"
            )
            raise ValueError(
                f"total={k} and n={size} in row {row} do not go together: {fault}. Nothing was "
                "applied."
            )
    return list(map(Batch, totals, sizes))


def is_missing(value: Any) -> bool:
    """Whether a value is None, NaN or one of their kin, none of which plainly equals itself."""
    try:
        return value is None or not (value == value)  # noqa: PLR0124, SIM201
    except (TypeError, ValueError):
        return np.ndim(value) == 0


def is_error(y_true: Any, y_pred: Any) -> bool:
    """Whether a prediction is wrong. Refuses pairs that could never have matched."""
    y_true, y_pred = (x.as_py() if hasattr(x, "as_py") else x for x in (y_true, y_pred))
    if type(y_true) in _WHOLE and type(y_pred) in _WHOLE:
        return bool(y_true != y_pred)
    # A fraction can be a class only among other floats, and even then is likelier a probability.
    fraction = isinstance(y_pred, float | np.floating) and not float(y_pred).is_integer()
    score = fraction and (0 < y_pred < 1 or not isinstance(y_true, float | np.floating))
    for name, label, unfit in (("y_true", y_true, False), ("y_pred", y_pred, score)):
        if unfit or not isinstance(label, Hashable) or is_missing(label):
            what = "a class label: it must not be missing, a probability or a score"
            raise refusal(name, None, label, what)
    if len({(isinstance(x, str), isinstance(x, bytes)) for x in (y_true, y_pred)}) > 1:
        raise ValueError(
            f"y_true={show(y_true)} and y_pred={show(y_pred)} can never be equal, since only one "
            "is text. Give both the same type; with river.stream.iter_csv, pass a converter for "
            "the target."
        )
    return bool(y_true != y_pred)


def check_lengths(**columns: Any) -> None:
    """Refuses columns that cannot be paired row by row."""
    if len({len(column) for column in columns.values()}) > 1:
        lengths = " and ".join(f"{name} has {len(column)}" for name, column in columns.items())
        raise ValueError(
            f"{lengths} values: they must have one each for every row. Nothing was applied."
        )


def as_column(data: Any, name: str) -> NDArray[Any]:
    """A scalar, a sequence or a single column as a 1-D array, with its values as they were."""
    if is_stream(data) or isinstance(data, Mapping | Set):
        raise ValueError(
            f"{name}={show(data)} is not a batch: it must be a value, a list, an array or one "
            "column. An iterator can go to fit, or through list()."
        )
    data = list(data) if isinstance(data, ValuesView) else data
    data = data.as_py() if hasattr(data, "as_py") else _decoded(data)
    column = np.asarray(data) if hasattr(data, "__array__") else np.array(data, dtype=object)
    if column.ndim > 2 or (column.ndim == 2 and column.shape[1] != 1 and column.size):
        raise ValueError(
            f"{name} has shape {column.shape} and begins with the row {show(column[0].tolist())} "
            "at position 0: it must be one column. Select the column to estimate."
        )
    if isinstance(data, np.ma.MaskedArray) and np.ma.is_masked(data):
        position = int(np.ma.getmaskarray(data).argmax())
        raise refusal(name, position, np.ma.masked, "a value: drop or fill the missing ones")
    return column.reshape(-1)


def _decoded(data: Any) -> Any:
    """PyArrow's dictionaries as plain columns. NumPy would read a null there as some category."""
    if hasattr(type(data), "column_names") and data.num_columns == 1:
        data = data.column(0)
    kind = getattr(data, "type", None) if hasattr(type(data), "null_count") else None
    return data.cast(kind.value_type) if kind is not None and hasattr(kind, "index_type") else data


def _each(column: NDArray[Any], read: Callable[[Any, int], Any]) -> list[Any]:
    """Reads each distinct value once."""
    values = list(column) if column.dtype.kind in "mM" else column.tolist()
    known: dict[Any, Any] = {}
    results = []
    for position, value in enumerate(values):
        try:
            result = known[value]
        except KeyError:
            result = known[value] = read(value, position)
        except TypeError:
            result = read(value, position)
        results.append(result)
    return results


def plain_value(value: Any) -> Any:
    """The Python value inside a scalar of NumPy or PyArrow."""
    if isinstance(value, np.ndarray) and value.shape == () and not np.ma.is_masked(value):
        value = value[()]
    if isinstance(value, np.generic) and value.dtype.kind not in "mM":  # A time is no number.
        return value.item()
    return value.as_py() if hasattr(value, "as_py") else value


def _number(value: Any) -> Any:
    """The finite number, at least 0, that a value stands for, or else None."""
    number = _signed_number(value)
    return number if number is not None and 0 <= number < math.inf else None


def _signed_number(value: Any) -> Any:
    """The number that a value stands for, or else None."""
    value = plain_value(value)
    if isinstance(value, np.timedelta64):
        return None
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if isinstance(value, str):
        word = value.strip().lower()
        value = Decimal(word) if _NUMERAL.fullmatch(word) else _WORDS.get(word)
    if isinstance(value, Decimal):
        return value if value.is_finite() else None
    return value if isinstance(value, numbers.Real) else None


def _whole_total(name: str, value: Any, row: int) -> int:
    """A total, which may have been computed in floats, as count * mean."""
    number = _number(value)
    if number is None or number > MAX_COUNT:
        raise refusal(name, row, value, _COUNT)
    whole: int = round(number)
    if abs(number - whole) > min(_FLOAT_NOISE * max(whole, 1), _MOST_NOISE):
        raise refusal(name, row, value, _COUNT)
    return whole


def _exposure(value: Any, row: int) -> float:
    number = _number(value)
    if number is None or number > MAX_COUNT:
        raise refusal("n", row, value, _EXPOSURE)
    return int(number) if number == int(number) else float(number)


def refusal(name: str, position: int | None, value: object, what: str) -> ValueError:
    """The error for a value that is not `what` it must be."""
    place = "row" if name in ("total", "n") else "position"
    where = "" if position is None else f" at {place} {position}"
    return ValueError(f"{name}={show(value)}{where} is not {what}. Nothing was applied.")
