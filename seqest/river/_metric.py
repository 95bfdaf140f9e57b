"""A model's error rate as a River metric, and an evaluation that stops with it."""

import time
from collections.abc import Iterable
from typing import Any, NoReturn

from river import evaluate, metrics

from seqest._core import arguments
from seqest._core.findings import warn
from seqest._core.inputs import PLAIN_LABELS, is_error
from seqest.river._base import SingleRun


class ErrorRate(SingleRun, metrics.base.MultiClassMetric):
    """The share of wrong predictions, binary or multiclass, and whether it is precise enough.

    It takes the parameters of `seqest.BernoulliEstimator`. For a model that is still learning, pass
    method="anytime": the promise is then for its mean error rate over the examples scored.

    It measures a model, and is not for choosing among models as they learn: its value freezes once
    it is done, and River's bandits and weighted votes take a higher value for a better one. Give
    those `river.metrics.Accuracy()`.

    Examples
    --------
    >>> metric = ErrorRate(atol=0.05)
    >>> for y_true, y_pred in [("cat", "cat"), ("cat", "dog"), ("owl", None)]:
    ...     metric.update(y_true, y_pred)
    >>> metric.get()
    0.5
    """

    __module__ = "seqest.river"
    _kind = "ErrorRate"
    _held = (*SingleRun._held, "_warned")
    _warned = False

    def update(self, y_true: Any, y_pred: Any, w: float = 1.0) -> None:
        """Scores one prediction.

        Parameters
        ----------
        y_true
            The true label.
        y_pred
            The predicted label. None is skipped, as in River's own evaluation.
        w : float, default=1.0
            The event's weight, which must be 1.
        """
        if w != 1.0:
            raise ValueError(
                f"w={arguments.show(w)} must be 1: the promise is for events that each count once."
            )
        if (kind := type(y_true)) is type(y_pred) and kind in PLAIN_LABELS:
            self._run.add(1 if y_true != y_pred else 0)
        elif y_pred is not None:
            self._run.add(int(is_error(y_true, y_pred)))

    def is_better_than(self, other: Any) -> bool:
        """Whether this error rate is lower than another, as River's selectors ask.

        It warns if either is done and has since ignored predictions, since its value is then out
        of date. This compares two estimates, and is no test of significance.

        Parameters
        ----------
        other : ErrorRate
            The error rate of another model.

        Returns
        -------
        bool
        """
        if other is not self and not self._warned and (_is_frozen(self) or _is_frozen(other)):
            self._warned = True
            warn(
                "An ErrorRate that is done ignores later predictions, so this comparison is of "
                "how the models did early on, and may keep the worse one. Give selectors "
                "river.metrics.Accuracy(), and measure the finished model with ErrorRate.",
                UserWarning,
            )
        return bool(self.get() < other.get())

    def revert(self, y_true: Any, y_pred: Any, w: float = 1.0) -> NoReturn:
        """Not available: a stop cannot be taken back.

        Parameters
        ----------
        y_true, y_pred, w
            As for `update`.

        Raises
        ------
        NotImplementedError
            Always.
        """
        raise NotImplementedError(
            "ErrorRate cannot take an event back, so it does not work in Rolling or TimeRolling. "
            "For a recent error rate, use seqest.river.RateMonitor, which estimates round after "
            "round."
        )

    @property
    def bigger_is_better(self) -> bool:
        """Fewer errors are better."""
        return False

    @property
    def works_with_weights(self) -> bool:
        """Every event counts once."""
        return False


def _is_frozen(metric: object) -> bool:
    """Whether the metric is done, and has left out predictions that came later."""
    if not isinstance(metric, ErrorRate) or not metric.is_done():
        return False
    result = metric.result()
    return result.n_samples_seen > result.n_samples


def progressive_val_until_done(
    dataset: Iterable[Any],
    model: Any,
    metric: Any,
    moment: Any = None,
    delay: Any = None,
    print_every: int = 0,
    show_time: bool = False,
    show_memory: bool = False,
    **print_kwargs: Any,
) -> Any:
    """Progressive validation that stops reading once the metric is done.

    Parameters
    ----------
    dataset, model, moment, delay
        As for `river.evaluate.progressive_val_score`.
    metric
        An `ErrorRate`, or a sum of metrics that holds some. Reading stops when all those are done.
        If the data run out first, it warns of roughly how many more are needed.
    print_every
        Prints the metric after this many labels, and at the end. 0 prints nothing.
    show_time : bool, default=False
        Adds the time since the start to each printed line.
    show_memory : bool, default=False
        Adds the model's size in memory to each printed line.
    **print_kwargs
        Go to `print`.

    Returns
    -------
    metric
        The metric that was passed, now updated.
    """
    every = arguments.whole("print_every", print_every, 0)
    parts = metric if isinstance(metric, metrics.base.Metrics) else [metric]
    waiting = [part for part in parts if isinstance(part, ErrorRate)]
    if not waiting:
        raise ValueError(
            f"metric={arguments.show(metric)} is never done: it must be an ErrorRate, or a sum "
            "that holds one."
        )
    steps = evaluate.iter_progressive_val_score(
        dataset, model, metric, moment=moment, delay=delay, step=1
    )
    start = time.perf_counter()

    def report(state: dict[str, Any]) -> None:
        """Prints River's line. Measuring memory is slow, so it is done only here."""
        line = [f"[{state['Step']:,}] {metric}"]
        if "Samples used" in state:
            line.append(f"{state['Samples used']:,} samples used")
        if show_time:
            minutes, seconds = divmod(int(time.perf_counter() - start), 60)
            line.append(f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}")
        if show_memory:
            from seqest.river._insides import private

            line.append(private(model, "_memory_usage", "show_memory=True"))
        print(" \N{EN DASH} ".join(line), **print_kwargs)

    state = {"Step": 0}
    while waiting := [part for part in waiting if not part.is_done()]:
        if (latest := next(steps, None)) is None:
            break
        state = latest
        if every and not state["Step"] % every:
            report(state)
    if every and state["Step"] % every:
        report(state)
    if waiting:
        warn(f"The data ran out. {waiting[0].result()}", UserWarning)
    return metric
