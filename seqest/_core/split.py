"""Whether users reach the variants in the intended shares."""

import math
from collections.abc import Sequence

from seqest._core import text
from seqest._core.families import BERNOULLI
from seqest._core.mixture import Mixture

_FALSE_WARNINGS = 5e-4  # For a whole test, however long it runs, by Ville's inequality.
_MIXTURE = Mixture.focused(0.004, 0.4)  # For shares that are off by 0.1 to 10 points in 100.


def wrong_split(
    variants: Sequence[object], shares: Sequence[float] | None, sizes: Sequence[float]
) -> str | None:
    """What is wrong, if chance cannot explain the variants' numbers of users."""
    users = sum(sizes)
    if shares is None or any(size % 1 for size in sizes):  # Exposure is no count of users.
        return None
    # Each variant is tested against all the others. With two, that is one test.
    tests = list(zip(sizes, shares, strict=True))[len(shares) == 2 :]
    level = _FALSE_WARNINGS / len(tests)
    if not any(
        BERNOULLI.evidence(users, size, share) > -math.log(level)  # A quick upper bound.
        and _MIXTURE.rejects(BERNOULLI, users, size, share, level)
        for size, share in tests
    ):
        return None
    return (
        f"The split is not as intended: of {text.count(users)} users, the variants "
        f"{', '.join(map(repr, variants))} should have {text.percents(shares)}, but have "
        f"{text.percents([size / users for size in sizes])}. The usual causes are users lost from "
        "one variant (by a redirect, a crash, a bot filter or missing logs), a change of the split "
        "in mid-test, or rows sorted by variant. Any of them can bias the comparison, so find the "
        "cause before you trust it."
    )
