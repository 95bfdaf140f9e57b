"""A second way to stop: as soon as a confidence sequence leaves out the threshold."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from seqest._core.families import Family
from seqest._core.mixture import Mixture
from seqest._core.saving.fields import from_plain, to_plain
from seqest._rate.boundary import Boundary, Lookup, geometric

_GROWTH = 0.01  # Between looks for a verdict. Looking at every sample would save about 2%.
_PRICE = 1.09  # The multiple of its samples that the margin's plan pays for the verdicts' share.
_GREATEST_SHARE = 0.5  # At high confidence that price would buy nearly all of delta, to little use.


def margin_delta(delta: float) -> float:
    """The part of delta that stays with the margin. Verdicts have the rest: a fifth at 95%."""
    kept = 2 * special.ndtr(special.ndtri(delta / 2) * _PRICE**0.5)
    return max(float(kept), delta * (1 - _GREATEST_SHARE))


@dataclass(frozen=True, eq=False, kw_only=True)
class Verdicts:
    """Where the confidence sequence at error `delta` leaves out the threshold."""

    threshold: float
    delta: float
    mixture: Mixture
    boundary: Boundary
    """Continues while the sequence holds the threshold. It has all the plan's stages, and more."""

    @classmethod
    def beside(
        cls, plan: Boundary, threshold: float, delta: float, mixture: Mixture, first: int | None
    ) -> "Verdicts":
        """The verdicts at the plan's stages, and at close stages of their own from `first` on."""
        own = geometric(first, plan.sizes[-1], _GROWTH) if first else plan.sizes
        sizes = np.union1d(own, plan.sizes)
        kept = mixture.totals_kept(plan.family, sizes, threshold, delta)
        boundary = Boundary.of(plan.family, sizes, kept)
        return cls(threshold=threshold, delta=delta, mixture=mixture, boundary=boundary)

    @cached_property
    def lookup(self) -> Lookup:
        """The table, for one point at a time."""
        return Lookup(self.boundary)

    def decided(self, n: float, k: float) -> bool:
        """Whether the confidence sequence leaves out the threshold."""
        return self.mixture.rejects(self.boundary.family, n, k, self.threshold, self.delta)

    def with_plan(self, plan: Boundary) -> Boundary:
        """The table that stops when either this one or the plan's does."""
        sizes = self.boundary.sizes
        start = np.zeros((len(sizes), plan.start.shape[1]))
        end = np.full(start.shape, np.inf)  # Between its stages, the plan goes on.
        at = np.searchsorted(sizes, plan.sizes)
        start[at], end[at] = plan.start, plan.end
        start, end = np.maximum(start, self.boundary.start), np.minimum(end, self.boundary.end)
        return Boundary.of(plan.family, sizes, *zip(start.T, end.T, strict=True)).reachable()

    def state(self) -> dict[str, Any]:
        """The verdicts as plain data."""
        fields = {
            "threshold": self.threshold,
            "delta": self.delta,
            "mixture": to_plain(self.mixture),
        }
        return fields | self.boundary.state()

    @classmethod
    def restore(cls, family: Family, state: Mapping[str, Any]) -> "Verdicts":
        """The reverse of `state`."""
        return cls(
            threshold=state["threshold"],
            delta=state["delta"],
            mixture=from_plain(Mixture, state["mixture"]),
            boundary=Boundary.restore(family, state),
        )
