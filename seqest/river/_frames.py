"""Mini-batches as River takes them: pandas, polars or pyarrow."""

from typing import Any

from seqest._core.inputs import as_column, is_missing


def column_names(X: Any) -> list[Any]:
    """The names of a frame's columns. A single series, such as one of texts, has none."""
    if hasattr(type(X), "column_names"):
        return list(X.column_names)
    return list(X.columns) if is_frame(X) else []


def is_frame(X: Any) -> bool:
    """Whether a batch has named columns."""
    return hasattr(type(X), "columns")


def rows_of(X: Any) -> list[Any]:
    """Each event of a batch, as it would be passed singly."""
    if not is_frame(X):
        return list(as_column(X, "X").tolist())
    names = column_names(X)
    columns = [as_column(X[name], str(name)).tolist() for name in names]
    return [
        {name: column[row] for name, column in zip(names, columns, strict=True)}
        for row in range(len(X))
    ]


def predictions_in(y_pred: Any) -> list[Any]:
    """A batch of predictions, with None for those that are missing."""
    return [None if is_missing(y) else y for y in as_column(y_pred, "y_pred").tolist()]
