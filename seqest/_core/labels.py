"""Reads the labels of variants, and pairs totals by the labels that pandas gives them."""

import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seqest._core.arguments import show
from seqest._core.inputs import as_column, plain_value, refusal

_FEW_VARIANTS = 8  # Up to this many, comparing a column with each is quicker than a search.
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
    """Each label's place among the variants. Columns are read by their own library, for speed."""
    library = type(labels).__module__.partition(".")[0]
    if library == "pandas" and getattr(labels, "ndim", 0) == 1:
        found = _from_pandas(labels, places)
    elif library == "polars" and hasattr(labels, "unique") and len(labels.shape) == 1:
        found = _from_polars(labels, places)
    else:
        found = _from_array(as_column(labels, name), places)
    for position in np.flatnonzero(found == _UNKNOWN)[:1].tolist():
        column = as_column(labels, name)
        read_label(column[position], places, name, position)
        # That label was good after all, in a type that only the slow way can read.
        each = (read_label(label, places, name, i) for i, label in enumerate(column))
        return np.fromiter(each, np.uint8, len(column))
    return found


def _from_pandas(labels: Any, places: Mapping[Any, int]) -> NDArray[np.uint8]:
    values = getattr(labels, "array", labels)
    if isinstance(labels.dtype, np.dtype) and labels.dtype.kind != "O":
        return _from_array(np.asarray(labels), places)
    try:
        categorical = hasattr(values, "categories")
        codes, distinct = (values.codes, values.categories) if categorical else labels.factorize()
    except TypeError:  # Some label cannot be hashed.
        return _from_array(np.asarray(labels), places)
    # pandas gives a missing label the code -1, which reads the last entry.
    table = [*(places.get(label, _UNKNOWN) for label in distinct), _UNKNOWN]
    found: NDArray[np.uint8] = np.array(table, dtype=np.uint8).take(codes)
    return found


def _from_polars(labels: Any, places: Mapping[Any, int]) -> NDArray[np.uint8]:
    found = np.full(len(labels), _UNKNOWN, dtype=np.uint8)
    if labels.dtype.is_nested() or labels.dtype.is_object():
        return found
    for label in labels.unique().to_list():
        if label in places:
            _mark(found, (labels == label).fill_null(False).to_numpy(), places[label])
    return found


def _from_array(column: NDArray[Any], places: Mapping[Any, int]) -> NDArray[np.uint8]:
    found = np.full(len(column), _UNKNOWN, dtype=np.uint8)
    if column.dtype.kind not in "biufU":
        try:
            return np.fromiter(map(places.__getitem__, column.tolist()), np.uint8, len(column))
        except (KeyError, TypeError):
            return np.array([_place(label, places) for label in column], dtype=np.uint8)
    names = sorted(name for name in places if isinstance(name, str) == (column.dtype.kind == "U"))
    if len(names) <= _FEW_VARIANTS:
        for name in names:
            _mark(found, column == name, places[name])
        return found
    table = np.array(names)
    nearest = np.minimum(np.searchsorted(table, column), len(names) - 1)
    in_order = np.array([places[name] for name in names], dtype=np.uint8)
    return np.where(table[nearest] == column, in_order[nearest], found)


def _mark(found: NDArray[np.uint8], rows: NDArray[np.bool_], place: int) -> None:
    """Sets unknown rows to a place, by arithmetic, which is ten times as quick as a mask."""
    found -= rows.view(np.uint8) * np.uint8(_UNKNOWN - place)


def _place(label: object, places: Mapping[Any, int]) -> int:
    try:
        return places.get(label, _UNKNOWN)
    except TypeError:
        return _UNKNOWN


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
