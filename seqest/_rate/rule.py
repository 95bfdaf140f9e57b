"""What a run asks of a stopping rule."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np

from seqest._core.inbox import Nap
from seqest._core.margins import Interval
from seqest._rate.boundary import Boundary
from seqest._rate.design import Design


@dataclass(kw_only=True, slots=True)
class Rule(ABC):
    """Decides when a run stops. It never counts: the run passes in its samples n and their total k.

    A rule's fields, but for the design, are its saved state, so they hold plain data.
    """

    name: ClassVar[str]
    """The name under which it is saved."""
    design: Design
    stopped: bool = False

    @abstractmethod
    def nap(self, n: float, k: int) -> Nap:
        """How far the run may go on single events before it has to call `look`."""

    @abstractmethod
    def look(self, n: float, k: int) -> "Rule":
        """Sets `stopped` if the run stops here. It may be called when no look is due.

        Returns the rule that carries on, which is this one unless it hands over to another.
        """

    def look_after_batch(self, before: float, n: float, k: int) -> "Rule":
        """As `look`, when a batch of totals has brought the samples from `before` to n."""
        return self.look(n, k)

    @abstractmethod
    def to_next_look(self, n: float, k: int) -> int:
        """Samples, or successes under inverse sampling, until the next decision."""

    @abstractmethod
    def forecast(self, n: float, k: int) -> float | None:
        """The samples at which the run would stop if its rate stayed k / n, if it ever would."""

    def interval(self, n: float, k: int) -> Interval:
        """What the rule promises, once it has stopped: the values whose margin holds k / n."""
        return self.design.goal.margin.around(k / n, 0.0, self.design.family.top)

    def check_saved(self, n: float, k: int) -> None:  # noqa: B027 - most rules have no check
        """Refuses saved counts that cannot go with the rule's state."""

    def state(self) -> dict[str, Any]:
        """The rule, without its design, as plain data."""
        saved = (field.name for field in fields(self) if field.name != "design")
        return {"name": self.name, **{name: getattr(self, name) for name in saved}}


def first_stop(table: Boundary, rate: float) -> float | None:
    """The samples at the table's first stop, for a run whose estimate stays at this rate."""
    if not rate and table.family.inverse:
        return None
    totals = np.round(table.sizes * table.family.mean(rate))
    samples = table.family.counts(table.sizes, totals)[0][table.stops(slice(None), totals)]
    return float(samples[0]) if len(samples) else None
