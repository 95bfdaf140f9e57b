"""A/B tests to a margin: variants that stop together, or each on its own."""

from seqest._ab.apart import ApartRun
from seqest._ab.design import ABDesign, ApartDesign
from seqest._ab.run import ABRun
from seqest._ab.together import TogetherRun


def start_test(design: ABDesign) -> ABRun:
    """A test with no data yet."""
    return ApartRun(design) if isinstance(design, ApartDesign) else TogetherRun(design)
