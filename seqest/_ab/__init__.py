"""A/B tests: variants that stop together, or each on its own."""

from typing import Any

from seqest._ab.apart import ApartRun
from seqest._ab.design import ABDesign, ApartDesign
from seqest._ab.plan import ab_design_of, ab_plan_of
from seqest._ab.run import ABRun
from seqest._ab.together import TogetherRun


def start_test(design: ABDesign) -> ABRun:
    """A test with no data yet."""
    return ApartRun(design) if isinstance(design, ApartDesign) else TogetherRun(design)


def ab_state(test: ABRun) -> dict[str, Any]:
    """The state of an adapter that holds a test."""
    return {"plan": ab_plan_of(test.design), "run": test.state()}


def restore_test(state: dict[str, Any]) -> ABRun:
    """The reverse of `ab_state`."""
    test = start_test(ab_design_of(state["plan"]))
    test.restore(state["run"])
    return test
