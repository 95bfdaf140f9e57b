"""Whether counts vary more than Poisson counts can."""

from scipy import special

from seqest._core import text
from seqest._core.tails import binomial_at_least, poisson_at_least
from seqest._rate.tally import Tally

_LEVEL = 3e-5  # For each test. A run makes about ten, so few runs in 10,000 warn falsely.
_HARMLESS_RATIO = 1.2  # Up to here the real error is within a tenth of the margin.
_SPARSE = 5  # Below this mean, chi-squared is too quick to fire, so pairs of events must agree.
ENOUGH_ROWS = 30  # With this many, a variance three times the mean is usually caught.


def overdispersed(counts: Tally) -> str | None:
    """What is wrong, if the rows vary too much round their one mean."""
    n, k, squares = counts.rows, counts.rows_total, counts.squares
    if n < 2 or k < 2:
        return None
    ratio = (n * squares - k * k) / (k * (n - 1))
    if ratio < _HARMLESS_RATIO or special.chdtrc(n - 1, ratio * (n - 1)) > _LEVEL:
        return None
    # Chi-squared is too quick to fire on sparse counts, where events that share a sample are rare.
    if poisson_at_least((squares - k) // 2, k * (k - 1) / (2 * n)) > _LEVEL:
        return None
    return _message(n, ratio)


def overdispersed_between_neighbours(counts: Tally) -> str | None:
    """The same, judged by the steps from row to row, which a slowly moving mean does not widen."""
    n, k = counts.rows, counts.rows_total
    if n < 2 or k < 2 or not counts.steps:
        return None
    ratio = counts.steps / (2 * (n - 1)) / (k / n)
    freedom = 2 * (n - 1) / 3  # Neighbouring steps share a row, so they count for less.
    if ratio < _HARMLESS_RATIO or special.chdtrc(freedom, ratio * freedom) > _LEVEL:
        return None
    # Two events fall in one row half as often as in neighbouring rows.
    together, apart = (counts.squares - k) // 2, counts.squares - counts.steps // 2
    if k < _SPARSE * n and binomial_at_least(together, together + apart, 1 / 3) > _LEVEL:
        return None
    return _message(n, ratio)


def _message(n: int, ratio: float) -> str:
    return (
        f"The counts are overdispersed: over {n:,} samples their variance is {ratio:.2f} times "
        f"their mean, where Poisson counts have 1, so the real error is about {ratio**0.5:.1f} "
        "times the margin. Use MeanEstimator (seqest.river.BoundedMean in River), which allows any "
        "spread within bounds that you give, or to compare variants, LiftEstimator with bounds."
    )


def unchecked(*counts: Tally, totals_are_checked: bool) -> str | None:
    """A remark, if counts have stopped before their spread could show in each of these tallies.

    Totals show it only to a run that expects one steady rate.
    """
    if not totals_are_checked and any(x.batches and x.rows < ENOUGH_ROWS for x in counts):
        return (
            "Where rates may move, totals cannot show whether the counts vary more than Poisson "
            "counts do. Most real counts do, and the real error is then wider than the margin. "
            "Feed single counts to have that checked. To compare revenue, use LiftEstimator."
        )
    rows = min(tally.rows + tally.batches for tally in counts)
    if rows >= ENOUGH_ROWS:
        return None
    enough = text.roughly(sum(tally.n for tally in counts) / max(rows, 1) * ENOUGH_ROWS)
    return (
        f"The stop came after {text.some(rows, 'row')}, too few to check that the counts vary no "
        f"more than Poisson counts do. Set min_samples to {enough} or more to allow that check."
    )
