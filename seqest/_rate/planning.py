"""From settings to a design, by the method that they name."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from seqest._core.cache import cached
from seqest._core.margins import Goal
from seqest._core.mixture import Mixture
from seqest._core.settings import Settings, too_few_samples
from seqest._rate import paper as theorems
from seqest._rate.anytime import anytime_design
from seqest._rate.boundary import Boundary
from seqest._rate.certificate.layout import Layout, worst_load
from seqest._rate.design import Design
from seqest._rate.focus import planned_mixture, verdict_tilts
from seqest._rate.threshold import Verdicts, margin_delta
from seqest._rate.totals.padding import padded
from seqest._rate.totals.terms import REHEARSED, SEQUENCE_SHARE, UNPADDED
from seqest._rate.tuner.fixed import fixed_size, is_enough
from seqest._rate.tuner.schedule import Schedule
from seqest._rate.tuner.tuning import RESERVE, tune

_PATIENCE = 3.0  # Seconds of planning before the user is told.
_COARSE_GROWTH = 0.05  # Stages further apart than this are too few to need the full effort.
_COARSE_EFFORT = 0.3
_PAPER_EFFORT = 0.05  # The paper's rules are far within their budget, so a loose bound will do.


def design_for(settings: Settings) -> Design:
    """The design that keeps the promise that the settings state."""
    if settings.threshold is not None:
        return _with_threshold(settings, settings.threshold)
    goal = Goal.promise(settings.margin, settings.delta)
    return design_to(settings, goal, RESERVE * settings.delta)


@cached
def _with_threshold(settings: Settings, threshold: float) -> Design:
    plain = replace(settings, threshold=None)
    if settings.steady:  # The margin and the verdicts each get a part of delta.
        design = design_for(replace(plain, confidence_level=1 - margin_delta(settings.delta)))
        delta = settings.delta - design.goal.delta
        mixture = Mixture.focused(*verdict_tilts(design.family, design.goal, threshold))
    else:  # One confidence sequence serves both.
        design = anytime_design(settings, Goal.promise(settings.margin, settings.delta), 0.0)
        delta, mixture = settings.delta, design.mixture
    # A user who sets the stages wants no other looks.
    own_stages = settings.stages is None and settings.growth is None
    first = (settings.min_samples or 1) if own_stages else None
    verdicts = Verdicts.beside(design.boundary, threshold, delta, mixture, first)
    return replace(design, settings=settings, verdicts=verdicts)


@cached
def design_to(settings: Settings, goal: Goal, reserve: float) -> Design:
    """The design that meets a goal, by the method and on the stages of the settings."""
    with _notice_if_slow(settings):
        return _METHODS[settings.method](settings, goal, reserve)


def _tuned(settings: Settings, goal: Goal, reserve: float) -> Design:
    coarse = settings.stages is not None or (settings.growth or 0) > _COARSE_GROWTH
    layout = Layout(settings.law, goal, effort=_COARSE_EFFORT if coarse else 1.0)
    schedule = Schedule(layout, settings.growth, settings.stages, settings.min_samples)
    # Tuning can always give up early stops, so the stages will do if the last would do alone.
    if settings.stages and schedule.bounded and not is_enough(layout, settings.stages[-1]):
        raise too_few_samples(settings.stages, fixed_size(layout, settings.stages[-1]))
    curve, boundary, load = tune(schedule)
    # A curve tuned for stages that are few or late would not do for the close looks of totals.
    if (coarse or settings.min_samples) and not settings.law.inverse:
        usual = replace(settings, growth=None, stages=None, min_samples=None)
        off_plan = design_to(usual, goal, reserve).off_plan
    else:
        off_plan = padded(curve)
    return Design(
        settings=settings,
        goal=goal,
        boundary=boundary,
        off_plan=off_plan,
        mixture=planned_mixture(settings.law, goal),
        load=load,
        proof=_describe(layout, boundary),
        # An envelope has its headroom for the proof, and a reserve that lies outside its budgets.
        reserve=reserve if goal.is_envelope else SEQUENCE_SHARE * reserve,
        terms=REHEARSED,
    )


def _from_paper(settings: Settings, goal: Goal, reserve: float) -> Design:
    rule, boundary = theorems.construct(settings)
    layout = Layout(settings.law, goal, effort=_PAPER_EFFORT)
    load, proof = worst_load(boundary, layout), _describe(layout, boundary)
    if not load <= 1 - RESERVE:
        load, proof = 1.0, "the theorem's own union bound over the stages"
        # A run that leaves the stages never spends the last one's share.
        reserve = min(reserve, settings.delta / len(boundary))
    return Design(
        settings=settings,
        goal=goal,
        boundary=boundary,
        off_plan=rule,
        mixture=planned_mixture(settings.law, goal),
        load=load,
        proof=proof,
        reserve=reserve,
        terms=UNPADDED,
    )


_METHODS = {"tuned": _tuned, "paper": _from_paper, "anytime": anytime_design}


def _describe(layout: Layout, boundary: Boundary) -> str:
    pieces = layout.pieces(boundary)
    proof = "exact sums over the stopping points, bounded on every interval of true values"
    if any(piece.kind in ("below", "above") for piece in pieces):
        proof += "; tail inequalities at the open ends of the range"
    if layout.costly and layout.family.inverse:
        proof += f"; as a cheaper fallback, the last stage alone below {layout.costly[1]:.2g}"
    elif layout.costly and any(piece.kind == "smooth" for piece in pieces):
        low, high = layout.costly
        proof += (
            f"; from {low:.3g} to {high:.3g}, where those sums would be too slow, a cheaper "
            "fallback by normal tail inequalities, which costs some extra samples"
        )
    return proof


@contextmanager
def _notice_if_slow(settings: Settings) -> Iterator[None]:
    message = (
        f"seqest is still proving a plan for {settings.precision()}. This takes up to a minute. "
        "Runs with the same settings share the plan, and saved runs carry it."
    )
    timer = threading.Timer(_PATIENCE, logging.getLogger("seqest").warning, ["%s", message])
    timer.daemon = True
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
