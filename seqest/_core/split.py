"""Whether users reach the variants in the intended shares."""

import math
from collections.abc import Sequence

from scipy import special

from seqest._core import text
from seqest._core.families import BERNOULLI
from seqest._core.mixture import Mixture

# Two tests share the false warnings of a whole run, however long: together, under 1 in 1,000.
_ANYTIME_LEVEL = 5e-4  # By Ville's inequality.
_MIXTURE = Mixture.focused(0.004, 0.4)  # For shares that are off by 0.1 to 10 points in 100.
_EXACT_LEVEL = 4e-4  # The j-th look spends 1 / (j (j + 1)) of it. It is the keener for a few looks.


def wrong_split(
    variants: Sequence[object],
    shares: Sequence[float] | None,
    sizes: Sequence[float],
    look: int | None = None,
) -> str | None:
    """What is wrong, if chance cannot explain the variants' numbers of users.

    A caller that counts its checks gives this one's number as `look`, from 1, for a keener test.
    """
    users = sum(sizes)
    if shares is None or any(size % 1 for size in sizes):  # Exposure is no count of users.
        return None
    # Each variant is tested against all the others. With two, that is one test.
    tests = list(zip(sizes, shares, strict=True))[len(shares) == 2 :]
    anytime_level = _ANYTIME_LEVEL / len(tests)
    exact_level = _EXACT_LEVEL / len(tests) / (look * (look + 1)) if look else 0

    def is_off(size: float, share: float) -> bool:
        if exact_level and _p_value(users, size, share) < exact_level:
            return True
        may_be = BERNOULLI.evidence(users, size, share) > -math.log(anytime_level)  # A quick bound.
        return may_be and _MIXTURE.rejects(BERNOULLI, users, size, share, anytime_level)

    if not any(is_off(size, share) for size, share in tests):
        return None
    return (
        f"The split is not as intended: of {text.count(users)} users, the variants "
        f"{', '.join(map(repr, variants))} should have {text.percents(shares)}, but have "
        f"{text.percents([size / users for size in sizes])}. The usual causes are users lost from "
        "one variant (by a redirect, a crash, a bot filter or missing logs), a change of the split "
        "in mid-test, or rows sorted by variant. Any of them can bias the comparison, so find the "
        "cause before you trust it."
    )


def _p_value(users: float, size: float, share: float) -> float:
    """Twice the smaller binomial tail."""
    at_least = special.betainc(size, users - size + 1, share) if size else 1
    at_most = special.betaincc(size + 1, users - size, share) if size < users else 1
    return 2 * float(min(at_least, at_most))
