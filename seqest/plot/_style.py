"""What the pictures have in common."""

from typing import Any

from matplotlib import pyplot
from matplotlib.axes import Axes

from seqest._core.arguments import show

MAIN, ACCENT, MUTED, CAUTION = "#1f5fa8", "#c8401e", "#6b6b6b", "#d99000"
PLAIN_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
"""For the user's own text, in which dollar signs are not mathematics."""


def axes(ax: Axes | None, size: tuple[float, float] = (7, 4)) -> Axes:
    """These axes, or those of a new figure."""
    if ax is not None and not isinstance(ax, Axes):
        raise ValueError(f"ax={show(ax)} must be one matplotlib Axes, or None for a new figure.")
    return pyplot.subplots(figsize=size, layout="constrained")[1] if ax is None else ax


def finish(ax: Axes, title: str, *, legend_below: bool = False) -> Axes:
    """Adds the title and the legend."""
    ax.set_title(title, wrap=True)
    ax.spines[["top", "right"]].set_visible(False)
    if not ax.get_legend_handles_labels()[0]:
        return ax
    if legend_below:
        ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=4, frameon=False)
    else:
        ax.legend(framealpha=0.95, edgecolor="0.85")
    return ax
