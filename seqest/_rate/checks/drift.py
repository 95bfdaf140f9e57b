"""Whether the rate is steady within a run."""

from array import array
from dataclasses import dataclass, field

from scipy import special

from seqest._core import text
from seqest._core.arrays import PackedFloats
from seqest._core.families import Family

# A mark is the samples and their total at some place in the stream. These are at recent ends of
# blocks, where a shift in the rate is looked for.
_MARKS = 10
_MARK_SPACING = 1.15  # So the marks reach back over three quarters of the run, or more.
_MIN_BLOCK = 48  # Single events. A shorter block says little, and ending one takes time.
_BLOCK_SHARE = 0.1  # Blocks grow with the run, so their number grows only with its logarithm.
# The two limits below are each passed by chance in about one test in 30,000.
_LEVEL = 3e-5
_SHIFT = 23.0  # A deviance with one degree of freedom, tried at every mark.
_SMALL_BLOCK_BIAS = 1.15  # With few events to a block, deviance runs this far above chi-squared.
_HARMLESS_SPREAD = 1.3  # Blocks that vary less than this times too much barely widen the error.

IF_IT_MOVES = (
    "If the rate really moves, method='anytime' estimates its mean with no assumption that it is "
    "steady, and seqest.river.RateMonitor follows it."
)


@dataclass(slots=True)
class Blocks:
    """Constant-size evidence on whether the rate is steady, from blocks that grow with the run."""

    n: float = 0
    k: int = 0
    blocks: int = 0
    deviance: float = 0.0
    tested: float = 0
    due: float = _MIN_BLOCK
    """Where the block of single events now open ends."""
    marks: PackedFloats = field(default_factory=lambda: array("d"))
    """n and k, in turn, at some recent ends of blocks."""

    def ends_block(self, n: float) -> bool:
        """Whether a batch that brings the run to n ends a block, however few samples it holds."""
        return n >= (1 + _BLOCK_SHARE) * self.n

    def close_block(self, family: Family, n: float, k: int) -> None:
        """Ends a block with the run at n samples totalling k."""
        if n <= self.n:
            return
        if self.n:
            self.deviance += deviance(family, self.n, self.k, n - self.n, k - self.k)
        self.n, self.k, self.blocks = n, k, self.blocks + 1
        self.due = n + max(_MIN_BLOCK, n * _BLOCK_SHARE)
        if not self.marks or n > _MARK_SPACING * self.marks[-2]:
            self.marks = self.marks[2 - 2 * _MARKS :] + array("d", (n, k))

    def unsteady(self, family: Family, has_rows: bool) -> str | None:
        """What is wrong, if the rate has shifted or the blocks vary too much."""
        n, k = float(self.n), self.k
        shift, m, j, gap = 0.0, 0.0, 0.0, 0.0
        for at, total in zip(self.marks[::2], self.marks[1::2], strict=True):
            if at < n and (score := (total - k * at / n) ** 2 / (at * (n - at))) > gap:
                m, j, gap = at, total, score
        if gap:
            shift = deviance(family, m, j, n - m, k - j)
        spread = self.deviance / max(self.blocks - 1, 1)
        erratic = (
            spread > _HARMLESS_SPREAD
            and special.chdtrc(self.blocks - 1, self.deviance / _SMALL_BLOCK_BIAS) < _LEVEL
        )
        # Of the two, name the one that explains most of the excess.
        if shift > max(_SHIFT, (self.deviance - self.blocks) / 2 if erratic else 0):
            shuffle = "Shuffle the rows if they are sorted or grouped. " if has_rows else ""
            return (
                f"The rate changed within the run: it was {j / m:.4g} over the first "
                f"{text.count(m)} samples and {(k - j) / (n - m):.4g} over the next "
                f"{text.count(n - m)}. {shuffle}{IF_IT_MOVES}"
            )
        if erratic:
            return (
                f"The rate varies from batch to batch, or comes in clumps: {self.blocks} "
                f"stretches of the run differ {spread:.1f} times as much, in variance, as one "
                "constant rate allows. Count each independent unit (a user, not a visit) once. "
                f"{IF_IT_MOVES}"
            )
        return None


def deviance(family: Family, n: float, k: float, m: float, j: float) -> float:
    """Twice the log-likelihood ratio of two rates to one, for two samples."""
    if family.binary and (k > n or j > m):  # Late conversions, which have a warning of their own.
        return 0.0
    pooled = (k + j) / (n + m)
    return 2 * (family.evidence(n, k, pooled) + family.evidence(m, j, pooled))
