"""The check that users reach the variants in the intended shares."""

import numpy as np
import pytest
from scipy import stats

from seqest._core.arrays import first_true
from seqest._core.split import wrong_split


def test_one_uneven_total_is_caught():
    assert "52.65% / 47.35%" in wrong_split("AB", (0.5, 0.5), [3332, 2996], look=1)
    assert wrong_split("AB", (0.5, 0.5), [44_700, 45_489], look=1) is None
    assert wrong_split("AB", (0.5, 0.5), [0, 0], look=1) is None


@pytest.mark.parametrize(("share", "day"), [(0.5, 200), (0.1, 30)])
def test_false_warnings_are_under_one_in_a_thousand(share, day):
    """The exact chance of ever warning in 60 looks, by recursion over the variant's users."""
    quiet, step = np.ones(1), stats.binom.pmf(np.arange(day + 1), day, share)
    for look in range(1, 61):
        users, quiet = look * day, np.convolve(quiet, step)

        def warns(k, users=users, look=look):
            return np.bool_(wrong_split("AB", (1 - share, share), [users - k, k], look) is not None)

        middle = round(users * share)
        quiet[int(first_true(warns, middle, users)) :] = 0
        quiet[: int(first_true(lambda k: ~warns(k), 0, middle))] = 0
    assert 1e-4 < 1 - quiet.sum() < 1e-3
