"""Where a tuned curve may bend.

The best shape changes fastest where the variance vanishes, at the corner of a mixed margin, and
where the certificate changes argument. Knots are close together there, and sparse elsewhere.
"""

import numpy as np

from seqest._core.arrays import Floats
from seqest._core.settings import SAMPLE_LIMIT
from seqest._rate.certificate.layout import Layout

# Distances from such a place, in margins: half a margin apart at first, then 40% further each
# time, and a decade apart once the shape is all but flat.
_OFFSETS = np.concatenate([[0, 0.5, 1, 1.5, 2], 3 * 1.4 ** np.arange(16), 10.0 ** np.arange(3, 20)])
# Natural parameters, for a relative margin: sparse among the rarest rates, which all look alike.
_RATES = np.concatenate([np.arange(-36, -6, 6), [-6, -4, -2.5], np.arange(-1, 30, 1.25)])
# Rates round 1/2 take the most samples under an absolute margin, so they get even knots.
_MIDDLE = np.linspace(0.25, 0.75, 11)
# In margins. Closer knots would answer to the same misses, and the model could not tell them apart.
_LEAST_GAP = 0.3

# In margins from the corner: the size needed peaks a margin to each side, and dips in between.
_PEAKS = (-1, 1, -0.5, 0.5)
# Knots flank the corner this far in log(q), after which the usual ones are close enough...
_FLANK = 0.4
# ...but for at least this many margins, so that each peak has a knot on its far side.
_LEAST_FLANK = 2

# In the natural parameter, from a change of argument: the top and the foot of the climb to it.
_RAMP = np.array([0.05, 0.2])
# Other knots keep this far away, so that they do not bend the climb.
_RAMP_CLEARING = 0.3


def place_knots(layout: Layout) -> Floats:
    """Estimates in increasing order."""
    wanted = np.concatenate([_for_atol(layout), _for_rtol(layout), _beside_corner(layout)])
    wanted = np.unique(_around_seams(wanted, layout))
    wanted = wanted[(wanted >= 0) & (wanted < _last_estimate(layout))]
    wanted = wanted[layout.samples(wanted) < SAMPLE_LIMIT]
    knots = _with_spaced([], _landmarks(layout), layout)
    if layout.family.binary:
        knots.append(_last_estimate(layout))
    return np.unique(_with_spaced(knots, wanted.tolist(), layout))


def _last_estimate(layout: Layout) -> float:
    """Where the curve ends. A symmetric one ends at 1/2, and is mirrored."""
    symmetric = layout.family.binary and not layout.goal.margin.rtol
    return 0.5 if symmetric else layout.family.top


def _landmarks(layout: Layout) -> list[float]:
    """The knots that matter most, in order: zero, the corner, and the peaks beside it."""
    margin = layout.goal.margin
    landmarks = [0.0] if margin.atol else []
    if layout.has_corner:
        landmarks.append(margin.corner)
    if _has_peaks(layout):
        landmarks += [margin.corner + offset * margin.atol for offset in _PEAKS]
    return [q for q in landmarks if q < layout.family.top]


def _has_peaks(layout: Layout) -> bool:
    """Whether there is a corner, and exact sums there that are tight enough to shape it by."""
    return layout.has_corner and not layout.is_costly(layout.goal.margin.corner)


def _for_atol(layout: Layout) -> Floats:
    """Knots where the margin is absolute: out from zero, and across the middle."""
    margin = layout.goal.margin
    if not margin.atol:
        return np.zeros(0)
    q = margin.atol * _OFFSETS
    q = q[q < min(margin.corner, _last_estimate(layout) / 2)]
    return np.append(q, _MIDDLE) if layout.family.binary and margin.corner >= 0.5 else q


def _for_rtol(layout: Layout) -> Floats:
    """Knots where the margin is relative: across the decades."""
    family, margin = layout.family, layout.goal.margin
    if not margin.rtol:
        return np.zeros(0)
    q: Floats = family.from_natural(_RATES)
    return q[q > margin.corner]


def _beside_corner(layout: Layout) -> Floats:
    """Knots on the outer slopes of the two peaks."""
    if not _has_peaks(layout):
        return np.zeros(0)
    margin = layout.goal.margin
    furthest = max(_FLANK / margin.rtol, _LEAST_FLANK)
    offsets = np.array([x for x in _OFFSETS if max(_PEAKS) < x <= furthest])
    q: Floats = margin.theta(margin.position(margin.corner) + np.append(-offsets, offsets))
    return q


def _around_seams(q: Floats, layout: Layout) -> Floats:
    """The knots, changed to suit the *seams*, where the certificate changes argument.

    The cheap argument needs more samples. The curve climbs to that level before it takes over,
    because a steep curve crowds the stages together, which that argument pays dearly for.
    """
    if layout.costly is None:
        return q
    family = layout.family
    if family.inverse:  # Rates below the seam wait for the last stage, so the curve starts there.
        return np.append(q[q > layout.costly[1]], layout.costly[1])
    ramps = []
    for seam, outward in zip(family.natural(np.array(layout.costly)), (-1, 1), strict=True):
        if np.isfinite(seam):
            q = q[np.abs(family.natural(q) - seam) > _RAMP_CLEARING]
            ramps.append(family.from_natural(seam + outward * _RAMP))
    return np.concatenate([q, *ramps])


def _with_spaced(knots: list[float], wanted: list[float], layout: Layout) -> list[float]:
    """The knots, and each wanted one in turn that is not too close to those kept so far."""
    position = layout.goal.margin.position
    kept = list(knots)
    for q in wanted:
        if all(abs(position(q) - position(other)) > _LEAST_GAP for other in kept):
            kept.append(q)
    return kept
