"""Rates as River statistics."""

from collections.abc import Sequence
from typing import Any, Literal

from seqest._core.arguments import show
from seqest._core.inputs import COUNTS, MAX_COUNT, OUTCOMES
from seqest._core.result import Result
from seqest._rate.run import Run
from seqest.river._base import OneRun, SingleRun, Statistic


class BernoulliRate(SingleRun, Statistic[Run]):
    """A running probability that knows when it is precise enough.

    It takes the parameters of `seqest.BernoulliEstimator` and keeps its promise.

    Examples
    --------
    >>> rate = BernoulliRate(atol=0.1)
    >>> while not rate.is_done():
    ...     rate.update(False)
    >>> rate.result().interval
    Interval(low=0.0, high=0.1)
    """

    __module__ = "seqest.river"
    _kind = "BernoulliRate"

    def update(self, x: Any) -> None:
        """Feeds one outcome.

        Parameters
        ----------
        x : bool or int
            0 or 1.
        """
        try:
            x = OUTCOMES[x]
        except (KeyError, TypeError):
            x = self._run.read(x, "x")
        self._run.add(x)


class PoissonRate(SingleRun, Statistic[Run]):
    """A running mean count that knows when it is precise enough.

    It takes the parameters of `seqest.PoissonEstimator` and keeps its promise.

    Examples
    --------
    >>> rate = PoissonRate(atol=0.1, rtol=0.1)
    >>> rate.update_many([3, 5, 4])
    >>> rate.get(), rate.is_done()
    (4.0, False)
    """

    __module__ = "seqest.river"
    _kind = "PoissonRate"
    _family = "poisson"

    def __init__(
        self,
        *,
        atol: float | None = None,
        rtol: float | None = None,
        confidence_level: float = 0.95,
        method: Literal["tuned", "paper", "anytime"] = "tuned",
        growth: float | None = None,
        stages: Sequence[int] | None = None,
        threshold: float | None = None,
        min_samples: int | None = None,
    ) -> None:
        super().__init__(
            atol=atol,
            rtol=rtol,
            confidence_level=confidence_level,
            method=method,
            growth=growth,
            stages=stages,
            threshold=threshold,
            min_samples=min_samples,
        )

    def update(self, x: Any) -> None:
        """Feeds one count.

        Parameters
        ----------
        x : int
            A whole number, at least 0.
        """
        if type(x) is not int or not 0 <= x <= MAX_COUNT:
            try:
                x = COUNTS[x]
            except (KeyError, TypeError):
                x = self._run.read(x, "x")
        self._run.add(x)


def group_results(grouped: Any) -> dict[Any, Result]:
    """Each group's result from an `Agg` or `TargetAgg`, or each arm's from a bandit policy.

    The keys are the group's value, or a tuple of values if there are several `by` features. Each
    result makes its own promise: among many groups, about 1 - confidence_level of them may miss.

    Parameters
    ----------
    grouped
        An `Agg` or `TargetAgg` whose `how`, or a policy whose `reward_obj`, is one of seqest's.

    Returns
    -------
    dict
        A `Result` for each group or arm.
    """
    from seqest.river._insides import private  # River shows only the groups' values in public.

    if isinstance(getattr(grouped, "how", None), OneRun):
        groups = list(private(grouped, "_groups", "group_results").items())
        return {key[0] if key and len(key) == 1 else key: rate.result() for key, rate in groups}
    if isinstance(getattr(grouped, "reward_obj", None), OneRun):
        arms = private(grouped, "_rewards", "group_results")
        return {arm: rate.result() for arm, rate in arms.items()}
    raise ValueError(
        f"grouped={show(grouped)} must be an Agg or TargetAgg whose `how`, or a bandit policy "
        "whose `reward_obj`, is a BernoulliRate, PoissonRate or BoundedMean."
    )
