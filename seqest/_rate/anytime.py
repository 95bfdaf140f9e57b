"""The design of method="anytime": stop when the confidence sequence fits the margin.

The run checks that on the very point at which it stops, so the promise does not rest on the table
that is made here. The table says where to look, and gives the plan its exact costs.
"""

import math

import numpy as np

from seqest._core.arrays import Floats
from seqest._core.margins import Goal
from seqest._core.mixture import Mixture
from seqest._core.settings import SAMPLE_LIMIT, Settings, too_few_samples
from seqest._rate.boundary import geometric, no_sooner
from seqest._rate.certificate.layout import Layout
from seqest._rate.design import Design
from seqest._rate.focus import planned_tilts, verdict_tilts
from seqest._rate.threshold import margin_delta
from seqest._rate.tuner.curve import Curve

_GROWTH = 0.004  # Looking at every sample would save half of this.
_KNOTS = np.arange(-45, 60, 1 / 16)  # Natural parameters, from rates of 1e-20 to 1e26.
_BETWEEN_KNOTS = 0.001  # The size needed is raised by this, which covers its bend between knots.
_FINEST_MARGIN = 1e-11  # As a share of the rate. Rounding would swamp the sums for a finer one.


def anytime_design(settings: Settings, goal: Goal, reserve: float) -> Design:
    """The design for these settings. It needs no reserve, since any batches will do."""
    family = settings.law
    mixture = Mixture.focused(*planned_tilts(family, goal, anytime=True))
    if settings.threshold is not None:
        for_verdicts = Mixture.focused(*verdict_tilts(family, goal, settings.threshold))
        mixture = mixture.blended(for_verdicts, 1 - margin_delta(goal.delta) / goal.delta)
    layout = Layout(family, goal)
    curve = _size_needed(layout, mixture)
    last = SAMPLE_LIMIT if layout.open_ended else math.ceil(curve.most)
    given = settings.stages or ()
    if given and not layout.open_ended and given[-1] < last:
        raise too_few_samples(given, last)
    first = given[-1] if given else max(settings.min_samples or 1, math.floor(curve.least), 1)
    own = geometric(first, last, settings.growth or _GROWTH)
    return Design(
        settings=settings,
        goal=goal,
        boundary=curve.boundary(
            no_sooner(np.union1d(given, own), settings.min_samples)
        ).reachable(),
        off_plan=None,
        mixture=mixture,
        load=1.0,
        proof="Ville's inequality for a mixture of martingales",
        reserve=0.0,
    )


def _size_needed(layout: Layout, mixture: Mixture) -> Curve:
    """For each estimate, the samples at which both limits of its margin are rejected."""
    family, goal, margin = layout.family, layout.goal, layout.goal.margin
    q: Floats = family.from_natural(_KNOTS)
    q = q[(q < family.top - 1e-9) & (margin.at(q) > _FINEST_MARGIN * q)]
    # The size needed has a kink wherever a limit of the margin has one, or leaves the range.
    kinks = [margin.corner + side * margin.atol for side in (-1, 0, 1)]
    kinks += [margin.atol, family.top - margin.at(1.0), family.top, family.top / 2]
    q = np.union1d(q, [x for x in kinks if 0 < x <= family.top and x < math.inf])
    q = np.append(0, q) if margin.atol else q
    if family.binary and not margin.rtol:  # Successes and failures are alike.
        q = q[q <= 0.5]
    sides = [mixture.size_to_reject(family, q, limit, goal.delta) for limit in margin.limits(q)]
    base = Curve(family, goal, q, np.zeros(len(q))).base(q)
    needed = np.maximum(np.maximum(*sides), 1 / SAMPLE_LIMIT)  # No samples at all has no logarithm.
    return Curve(family, goal, q, np.log(needed / base) + _BETWEEN_KNOTS)
