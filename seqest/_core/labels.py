"""Reads the labels of variants, and pairs totals by the labels that pandas gives them."""

import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seqest._core.arguments import show
from seqest._core.inputs import as_column, check_lengths, plain_value, refusal

_TIMES = (np.datetime64, np.timedelta64)  # NumPy lets some of these equal an int.
_UNKNOWN = 255  # Above every place: there are at most 100 variants.


def is_one(labels: object) -> bool:
    """Whether this is a single label, which stands for every row."""
    label = plain_value(labels)
    return isinstance(label, str) or not hasattr(label, "__len__")


def read_label(
    label: Any, places: Mapping[Any, int], name: str, position: int | None = None
) -> int:
    """One label's place among the variants."""
    try:
        if isinstance(label, _TIMES):
            raise KeyError(label)
        return places[label] if label in places else places[plain_value(label)]
    except (KeyError, TypeError):
        what = f"a known variant: it must be one of {', '.join(map(repr, places))}"
        for variant in places:
            if _loosely(variant) == _loosely(plain_value(label)):
                what += f". It differs from {variant!r} only in case, spacing, Unicode form or type"
                break
        raise refusal(name, position, label, what) from None


def _loosely(label: object) -> str:
    return "".join(unicodedata.normalize("NFKC", str(label)).casefold().split())


def read_labels(labels: Any, places: Mapping[Any, int], name: str) -> NDArray[np.uint8]:
    """Each label's place among the variants."""
    try:
        found = _read_together(labels, places, name)
    except TypeError:  # Some label cannot be hashed.
        found = np.array([_UNKNOWN], dtype=np.uint8)
    if _UNKNOWN not in found:
        return found
    # One by one, an unknown label gets its error, and one of an unusual type is read after all.
    each = enumerate(as_column(labels, name))
    return np.array([read_label(label, places, name, i) for i, label in each], dtype=np.uint8)


def read_places(
    given: object, places: Mapping[Any, int], name: str, rows: Any, rows_name: str
) -> NDArray[np.uint8]:
    """The place of each of these rows' variants. One label may stand for them all."""
    found = read_labels(given, places, name)
    if is_one(given):
        return found.repeat(len(rows))
    check_lengths(**{name: found, rows_name: rows})
    return found


def _read_together(labels: Any, places: Mapping[Any, int], name: str) -> NDArray[np.uint8]:
    """The places, or `_UNKNOWN`. A column of text is slow to convert, so its library reads it."""
    if hasattr(labels, "factorize"):  # pandas
        codes, distinct = labels.factorize()
        # A missing label has the code -1, which reads the last entry.
        table = [*(places.get(label, _UNKNOWN) for label in distinct), _UNKNOWN]
        return np.array(table, dtype=np.uint8).take(np.asarray(codes))
    if hasattr(labels, "eq_missing") and not labels.dtype.is_object():  # polars
        present = [label for label in labels.unique().to_list() if label in places]
        matches = ((label, labels.eq_missing(label).to_numpy()) for label in present)
    elif (labels := as_column(labels, name)).dtype.kind in "biufU":
        matches = ((variant, labels == variant) for variant in places)
    else:
        each = (_UNKNOWN if type(x) in _TIMES else places.get(x, _UNKNOWN) for x in labels)
        return np.fromiter(each, np.uint8)
    found = np.full(len(labels), _UNKNOWN, dtype=np.uint8)
    for label, rows in matches:
        found[rows] = places[label]
    return found


def aligned(
    total: Any, n: Any, variant: Any = None, variants: Sequence[Any] = ()
) -> tuple[Any, Any]:
    """`total` and `n` in one order, which is that of `variant` if their indexes name variants.

    Aggregates from pandas come in different orders: `groupby` sorts by label, and `value_counts` by
    size. Pairing those by position would mix one row's successes with another's trials.
    """
    if variants:
        total = _by_variant("total", total, variant, variants)
        n = _by_variant("n", n, variant, variants)
    first, second = _index(total), _index(n)
    if first is None or second is None or len(first) != len(second) or first.equals(second):
        return total, n
    if first.is_unique and second.is_unique and set(first) == set(second):
        # Keep the order that looks like time. With a label for each row, only `total` can say.
        if not variants or is_one(variant):
            by_n = second.is_monotonic_increasing and not first.is_monotonic_increasing
            return (total.loc[second], n) if by_n else (total, n.loc[first])
        if (own := _index(variant)) is not None and own.is_unique and set(own) == set(first):
            return total.loc[own], n.loc[own]
    elif _is_row_numbers(first) or _is_row_numbers(second):
        return total, n
    raise _contradiction(f"total has the index {show(list(first))} and n {show(list(second))}")


def _by_variant(name: str, column: Any, variant: Any, variants: Sequence[Any]) -> Any:
    """A column whose index names variants, in the order of the labels given."""
    index, own = _index(column), _index(variant)
    if index is None or _is_row_numbers(index) or (own is not None and own.equals(index)):
        return column
    given = as_column(variant, "variant").tolist() * (len(column) if is_one(variant) else 1)
    levels = [index.get_level_values(level).tolist() for level in range(index.nlevels)]
    named = [level for level in levels if set(level) <= set(variants)]
    if not named or given in named or len(given) != len(column):
        return column
    # Unnamed integers might be row numbers that only look like variants.
    certain = index.nlevels == 1 and (index.name is not None or index.dtype.kind not in "iu")
    if certain and index.is_unique and set(given) == set(named[0]):
        return column.loc[given]
    if index.nlevels == 1 and not certain and set(given) != set(named[0]):
        return column
    raise _contradiction(f"{name} is indexed by {show(named[0])}, but variant={show(given)}")


def _index(column: Any) -> Any:
    index = getattr(column, "index", None)
    return index if hasattr(index, "nlevels") else None


def _is_row_numbers(index: Any) -> bool:
    """Whether an index is just 0, 1, 2 and so on, which labels nothing."""
    return index.nlevels == 1 and index.name is None and list(index) == list(range(len(index)))


def _contradiction(facts: str) -> ValueError:
    return ValueError(
        f"{facts}, so their rows cannot be paired safely. Take them from one data frame, or pass "
        ".to_numpy() to pair them by position. Nothing was applied."
    )
