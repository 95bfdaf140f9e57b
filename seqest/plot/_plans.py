"""Pictures of a plan, and of a run within it."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter
from numpy.typing import ArrayLike

from seqest._core import text
from seqest._core.arguments import show
from seqest._core.arrays import Floats
from seqest._core.margins import Goal
from seqest._core.plan import design_of, plan_of
from seqest._core.result import Result
from seqest._rate.certificate.layout import Layout
from seqest._rate.plan import Plan
from seqest._rate.run import Run
from seqest._rate.tuner.fixed import smallest_fixed_size
from seqest.plot._style import ACCENT, MAIN, MUTED, axes, finish

_PIXELS = 700  # Each way, for the region in which a plan keeps sampling.
_PATH_POINTS = 3000  # More would not show.
_ROOM = 1.6  # A run is shown with this many times its samples,
_HEADROOM = 3  # and with rates up to this many times its own.
_RARE = 0.07  # This near to 0 or 1, a run would be a speck in the picture of the whole plan.


def boundary(source: Any, X: ArrayLike | None = None, *, ax: Axes | None = None) -> Axes:
    """A run against the region in which its plan keeps sampling.

    Parameters
    ----------
    source
        A `Plan`, or an estimator or River statistic of one rate.
    X : array-like, optional
        The run's data, to draw its path. A run keeps no history, so without them an estimator is
        drawn as the point where it stands.
    ax : Axes, optional
        Where to draw. By default it makes a figure.

    Returns
    -------
    Axes
    """
    # A run is drawn on its own plan, even if the estimator's parameters have changed since.
    plan = _plan(source) if X is not None else _running_plan(source) or _plan(source)
    result, values = None if source is plan else source.result(), None
    if X is not None:
        run = Run(design_of(plan), quiet=True)
        run.add_batch(values := run.read_batch(X, "X"))
        result = run.result()
    result = result if result and result.n_samples else None
    ax, (right, bottom, top) = axes(ax), _view(plan, result)
    _shade_going_on(ax, plan, right, bottom, top)
    _draw_threshold(ax.axhline, plan)
    if result and values is not None:
        at = np.unique(np.linspace(1, result.n_samples, _PATH_POINTS).astype(int))
        path = np.cumsum(values[: at[-1]], dtype=float)[at - 1] / at
        ax.plot(at, path, color="black", linewidth=0.9, label="running estimate")
    if result:
        here = result.estimate
        reach = np.abs(np.array(result.interval or (here, here)) - here)[:, None]
        label = f"{'stop' if result.done else 'now'} at {text.some(result.n_samples, 'sample')}"
        style = {"fmt": "o", "color": ACCENT, "capsize": 3, "markersize": 4, "label": label}
        ax.errorbar(result.n_samples, here, reach, **style)  # type: ignore[arg-type]
    ax.set(xlim=(0, right), ylim=(bottom, top), xlabel="samples", ylabel="estimate")
    if right > 2000:
        ax.xaxis.set_major_formatter(EngFormatter(sep=""))
    return finish(ax, _title("Where to stop", plan))


def _view(plan: Plan, result: Result | None) -> tuple[float, float, float]:
    """The most samples, and the lowest and highest rates, to show."""
    design = design_of(plan)
    family, margin, threshold = design.family, design.goal.margin, design.settings.threshold
    whole_plan = plan.max_samples and family.binary and not (margin.rtol or threshold)
    nearly_always = bool(family.binary and result and result.estimate > 1 - _RARE)
    if whole_plan and not nearly_always and not (result and result.estimate < _RARE):
        return 1.1 * max(plan.max_samples or 0, result.n_samples if result else 0), 0.0, 1.0
    rate = max(result.estimate if result else 0, threshold or 0, margin.atol if result else 0)
    rate = rate or float(_thetas(plan, 3)[1])
    samples = result.n_samples + (result.samples_remaining or 0) if result else 0
    if not (result and result.samples_remaining is not None):
        samples = max(samples, plan.expected_samples(rate))
    highest = result.interval.high if result and result.interval else 0
    if result and nearly_always:
        lowest = min(result.estimate - float(margin.at(1.0)), threshold or 1)
        return _ROOM * samples, max(1 - _HEADROOM * (1 - lowest), 0), 1.0
    return _ROOM * samples, 0.0, min(max(_HEADROOM * rate, 1.1 * highest), family.top)


def _shade_going_on(ax: Axes, plan: Plan, right: float, bottom: float, top: float) -> None:
    """Each pixel takes the decision of the latest stage that a run there would have met."""
    design = design_of(plan)
    family = design.family
    rates = np.linspace(bottom or top * 1e-6, top, _PIXELS)  # Inverse sampling cannot take 0.
    n, rate = np.meshgrid(np.linspace(0, right, _PIXELS), rates)
    size, going = family.size_and_total(n, n * rate)[0], np.ones(n.shape, dtype=bool)
    for table in [design.boundary, *([design.verdicts.boundary] if design.verdicts else [])]:
        stage = np.searchsorted(table.sizes, size, side="right") - 1
        going &= (stage < 0) | ~table.stops(stage, np.round(table.sizes[stage] * family.mean(rate)))
    ax.contourf(n, rate, going, levels=[0.5, 1.5], colors=[MAIN], alpha=0.13)
    if going.any() and not going.all():
        ax.contour(n, rate, going, levels=[0.5], colors=[MAIN], linewidths=1)
    ax.fill([], [], color=MAIN, alpha=0.13, label="keep sampling")


def expected_samples(
    source: Any, theta: ArrayLike | None = None, *, ax: Axes | None = None
) -> Axes:
    """The mean samples against the true value, beside the fixed size that makes the same promise.

    For an open-ended plan no fixed size does, so it shows the normal-theory size at each value.

    Parameters
    ----------
    source
        A `Plan`, or an estimator or River statistic of one rate.
    theta : array-like, optional
        The true values to draw. By default they span the plan's behaviour.
    ax : Axes, optional
        Where to draw. By default it makes a figure.

    Returns
    -------
    Axes
    """
    plan = _plan(source)
    theta = _thetas(plan, 120) if theta is None else _in_order(theta)
    mean = plan.expected_samples(theta)
    low, high = plan.samples_quantile(np.reshape(theta, (-1, 1)), [0.05, 0.95]).T
    ax, design = axes(ax), design_of(plan)
    ax.plot(theta, mean, color=MAIN, label="seqest, mean")
    ax.fill_between(
        theta, low, high, color=MAIN, alpha=0.18, linewidth=0, label="seqest, 90% of runs"
    )
    if plan.max_samples:
        promise = Goal.promise(design.goal.margin, design.settings.delta)
        size = smallest_fixed_size(Layout(design.family, promise))
        ax.axhline(size, color=ACCENT, linestyle="--", label=f"fixed sample size ({size:,})")
    else:
        normal = design.layout.samples(np.asarray(theta, dtype=float))
        ax.plot(
            theta, normal, color=ACCENT, linestyle="--", label="fixed size, were the rate known"
        )
    if _logarithmic(plan):
        ax.set(xscale="log", yscale="log")
    else:
        ax.set_ylim(bottom=0)
    _draw_threshold(ax.axvline, plan)
    ax.set(xlabel="true rate", ylabel="samples")
    return finish(ax, _title("Samples needed", plan))


def miss_probability(
    source: Any, theta: ArrayLike | None = None, *, ax: Axes | None = None
) -> Axes:
    """The exact miss probability against the true value, under the line that it must not cross.

    Parameters
    ----------
    source
        A `Plan`, or an estimator or River statistic of one rate.
    theta : array-like, optional
        The true values to draw. By default they span the plan's behaviour.
    ax : Axes, optional
        Where to draw. By default it makes a figure.

    Returns
    -------
    Axes
    """
    plan = _plan(source)
    theta = _thetas(plan, 400) if theta is None else _in_order(theta)
    miss, delta = plan.miss_probability(theta), design_of(plan).settings.delta
    ax = axes(ax)
    ax.plot(theta, miss, color=MAIN, linewidth=0.8, label="miss probability")
    ax.axhline(delta, color=ACCENT, linestyle="--", label=f"promised: at most {delta:.3g}")
    _draw_threshold(ax.axvline, plan)
    ax.set(xlabel="true rate", ylabel="probability", ylim=(0, 1.15 * delta))
    ax.set_xscale("log" if _logarithmic(plan) else "linear")
    return finish(ax, _title("Chance of a miss", plan))


def verdicts(source: Any, theta: ArrayLike | None = None, *, ax: Axes | None = None) -> Axes:
    """The exact probability of each verdict against the true value, for a plan with a threshold.

    Parameters
    ----------
    source
        A `Plan`, or an estimator or River statistic of one rate.
    theta : array-like, optional
        The true values to draw. By default they span the plan's behaviour.
    ax : Axes, optional
        Where to draw. By default it makes a figure.

    Returns
    -------
    Axes
    """
    plan = _plan(source)
    theta = _thetas(plan, 120) if theta is None else _in_order(theta)
    chances, ax = plan.verdict_probabilities(theta), axes(ax)
    for name, color in (("below", MAIN), ("close", MUTED), ("above", ACCENT)):
        ax.plot(theta, chances[name], color=color, label=name)
    _draw_threshold(ax.axvline, plan)
    ax.set(xlabel="true rate", ylabel="probability of the verdict", ylim=(0, 1.02))
    return finish(ax, _title("Verdicts", plan))


def _plan(source: Any) -> Plan:
    plan = source.plan() if hasattr(source, "plan") else source
    if not isinstance(plan, Plan):
        raise ValueError(f"source={show(source)} must be a Plan, or an estimator of one rate.")
    return plan


def _running_plan(source: Any) -> Plan | None:
    run = getattr(source, "_run", None)
    return plan_of(Plan, run.design) if isinstance(run, Run) else None


def _draw_threshold(draw_line: Callable[..., object], plan: Plan) -> None:
    if (threshold := design_of(plan).settings.threshold) is not None:
        draw_line(threshold, color="black", linestyle=":", linewidth=1, label="threshold")


def _logarithmic(plan: Plan) -> bool:
    return not design_of(plan).family.binary or design_of(plan).goal.margin.rtol > 0


def _thetas(plan: Plan, count: int) -> Floats:
    """True values that span the plan's behaviour."""
    margin, family = design_of(plan).goal.margin, design_of(plan).family
    if (threshold := design_of(plan).settings.threshold) is not None:
        reach = 8 * float(margin.at(threshold))  # Further out, every verdict is quick.
        ends = max(threshold - reach, threshold / 10), min(threshold + reach, family.top)
        return np.linspace(*ends, count)
    if not _logarithmic(plan):
        return np.linspace(0, 1, count + 1)
    if family.binary:
        return np.geomspace(margin.atol / 5 or 0.001, 0.999, count)
    middle = margin.corner if margin.atol and margin.rtol else 10 * margin.atol or 1
    return np.geomspace(middle / 50, middle * 50, count)


def _in_order(theta: Any) -> Floats:
    if np.ndim(theta) != 1 or len(theta) < 2:
        raise ValueError(f"theta={show(theta)} must be a list of two or more true values.")
    return np.sort(theta)


def _title(what: str, plan: Plan) -> str:
    settings = design_of(plan).settings
    asked = f"{settings.precision()} at {settings.confidence()}"
    return f"{what}: a {settings.family.title()} rate to {asked}"
