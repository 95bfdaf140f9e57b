import os

# The tests use every core already, so threads inside NumPy would only get in each other's way.
os.environ.setdefault("OMP_NUM_THREADS", "1")

import hashlib
import json
from pathlib import Path

import matplotlib
import numpy as np
import pytest
import scipy

import seqest
from seqest._rate import planning
from seqest._rate.design import Design

matplotlib.use("Agg")


@pytest.fixture
def rng():
    return np.random.default_rng(2008)


def pytest_configure(config):
    """Tuning is much of the suite's time, so workers and later runs share the plans on disk.

    A plan is filed under the code that made it, so any change to that code tunes afresh.
    """
    if not hasattr(config, "cache"):
        return
    package, folder = Path(seqest.__file__).parent, config.cache.mkdir("plans")
    sources = [
        *(package / "_core" / f"{name}.py" for name in ("arrays", "families", "margins", "tails")),
        *(package / "_core" / f"{name}.py" for name in ("mixture", "settings")),
        *sorted((package / "_rate").rglob("*.py")),
    ]
    code = [np.__version__, scipy.__version__, *(path.read_bytes() for path in sources)]
    version, tuned = hashlib.sha256(repr(code).encode()).hexdigest(), planning._METHODS["tuned"]

    def tuned_once(*arguments):
        path = folder / hashlib.sha256(repr([version, arguments]).encode()).hexdigest()
        if not path.exists():
            draft = path.with_suffix(f".{os.getpid()}")
            draft.write_text(json.dumps(tuned(*arguments).state()))
            draft.replace(path)
        return Design.restore(json.loads(path.read_text()))

    planning._METHODS["tuned"] = tuned_once
