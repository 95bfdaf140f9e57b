"""Standard pictures. Each takes axes to draw on, or makes some, and returns them."""

try:
    import matplotlib  # noqa: F401
except ImportError as error:
    raise ImportError(
        "seqest.plot needs matplotlib: install seqest with its [plot] extra."
    ) from error

from seqest.plot._ab import ab_intervals
from seqest.plot._lift import lift
from seqest.plot._monitor import monitor
from seqest.plot._plans import boundary, expected_samples, miss_probability, verdicts

__all__ = [
    "ab_intervals",
    "boundary",
    "expected_samples",
    "lift",
    "miss_probability",
    "monitor",
    "verdicts",
]
