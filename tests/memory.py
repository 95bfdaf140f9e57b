"""Measuring memory, for the tests and the benchmarks."""

import gc
import tracemalloc


def bytes_held():
    """The traced memory that is still in use. Garbage and free lists depend on what ran before."""
    gc.collect()
    return tracemalloc.get_traced_memory()[0]
