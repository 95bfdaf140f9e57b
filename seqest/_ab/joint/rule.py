"""The rule by which all the variants of an A/B test stop together.

It stops at the first look at which the estimated variance of every comparison with the control is
small enough. With steady rates, the chance that it stops with any comparison off by the margin is
at most delta, whatever the rates and the sample sizes are. docs/theory-ab.md has the proof.

Only the sample sizes decide which calls count as looks, never the outcomes. Looks are spaced so
that, whatever the rates are, the run all but surely stops at one of two. A look needs every
comparison to have gained precision since the last one. So the test waits while a variant gets no
users, and does not end if that variant never gets any again.

A saved run works its levels out afresh, so the constants in this folder that shape levels and looks
are part of the saved format.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from seqest._ab.joint.levels import Level, level_at, shortfall
from seqest._ab.joint.search import last_true
from seqest._ab.joint.variance import Question
from seqest._core.arrays import Floats
from seqest._core.saving.fields import Stateful

# `due` only says when to ask again, so these prove nothing. They do move stops.
_LEAST_WAIT = 1.001  # A look comes at most a thousandth of the users late.
_MOST_WAIT = 1.25  # A change of split can bring a look forward, so no forecast goes further.


@dataclass
class Looks(Stateful):
    """The looks so far, and when the next may come."""

    _saved = {"count": "count", "last": "last", "due": "due"}

    question: Question
    min_samples: float = 0.0
    count: int = 0
    last: Floats | None = None
    """The sizes at the latest look."""
    due: float = 0.0
    """The total size at which to offer sizes again."""

    def offer(self, sizes: Floats) -> Level | None:
        """Take these sizes as the next look and give its level, or None if it is too soon."""
        total = float(sizes.sum())
        if total < self.min_samples:
            self.due = self.min_samples
            return None
        level = level_at(self.question, sizes)
        if level is None or level.remote(self.count + 1) == math.inf:
            wait = shortfall(self.question, sizes) if sizes.min() > 0 else _MOST_WAIT
            self._wait(total, wait if wait > 1 else _MOST_WAIT)
            return None
        if not (excess := self._excess(sizes, level)) <= 1:
            self._wait(total, excess)  # Half the growth needed, since the level rises meanwhile.
            return None
        self.count, self.last = self.count + 1, np.array(sizes)
        self._wait(total, level.step**-2)
        return level

    def _excess(self, sizes: Floats, level: Level) -> float:
        """The factor by which the deviation has still to shrink before these sizes are a look."""
        if self.last is None:
            return 0.0
        previous = level_at(self.question, self.last)
        assert previous is not None
        limits = (
            previous.step,
            level.sure / previous.unlikely,
            level.unlikely / previous.rare,
            level.rare / previous.remote(self.count),
        )
        allowed = float(np.min(limits))
        return self.question.shrinkage(self.last, sizes) / allowed if allowed > 0 else math.inf

    def _wait(self, total: float, growth: float) -> None:
        self.due = total * min(max(growth, _LEAST_WAIT), _MOST_WAIT)


_WIDE = 0.25  # At about this margin the two rules need equally many users.


def events_needed(question: Question) -> int | None:
    """The total that every variant must reach, or None if the margin is not a wide ratio's.

    So few events say too little about the variance for spaced looks to pay. This rule needs no
    estimate of the variance, and holds however often it looks.
    """
    if not question.ratio or question.margin <= _WIDE:
        return None
    log_errors = math.log1p(question.margin), math.log1p(-question.margin)
    exponents = [2 * math.log(math.cosh(error / 2)) for error in log_errors]

    def enough(events: float) -> bool:
        return sum((1 + events * j) * math.exp(-events * j) for j in exponents) < question.budget

    # With 2 ln(4 / budget) in the smaller exponent, each side is well under half the budget.
    events = last_true(enough, 2 * math.log(4 / question.budget) / min(exponents), 0.0)
    assert events is not None
    return math.ceil(events)


_WIDE_GROWTH = 1.01  # A wide ratio may be checked at any time. Every 1% of users costs little.


class JointStop:
    """Says when a test may stop.

    `margin` is an absolute error for a difference, and a relative one below 1 for a ratio.
    `variants` includes the control, and `min_samples` counts the users of all the variants.

    >>> rule = JointStop(bernoulli=True, ratio=False, margin=0.01, delta=0.05, variants=2)
    >>> rule.look([5000, 5000], [500, 600])
    False
    >>> rule.look([10000, 10000], [1000, 1200])
    True
    """

    def __init__(
        self,
        *,
        bernoulli: bool,
        ratio: bool,
        margin: float,
        delta: float,
        variants: int,
        min_samples: float = 0,
    ) -> None:
        question = Question(bernoulli, ratio, margin, delta, variants)
        self.looks = Looks(question, float(min_samples))
        self.events_needed = events_needed(question)

    @property
    def next_look(self) -> float:
        """With single events, call `look` when the users of all the variants reach this number."""
        return self.looks.due

    def look(self, sizes: Sequence[float], totals: Sequence[float]) -> bool:
        """Whether to stop, given each variant's users and total so far, the control's first.

        Sizes must never fall, and the moments of the calls must not depend on the outcomes. Calls
        that come too soon after a look are ignored, so any number of them is safe.
        """
        users = np.array(sizes, dtype=float)
        if self.events_needed is not None:
            self.looks.due = max(float(users.sum()) * _WIDE_GROWTH, self.looks.min_samples)
            return bool(users.sum() >= self.looks.min_samples and min(totals) >= self.events_needed)
        level = self.looks.offer(users)
        if level is None:
            return False
        rates = np.array(totals, dtype=float) / users
        return bool(self.looks.question.variance(users, rates) <= level.threshold)
