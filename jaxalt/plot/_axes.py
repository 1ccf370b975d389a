"""What the plots share."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from jaxalt._numerics.arrays import Array, Tree

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

SIZE = 8.4, 4.8

# Keyword arguments for matplotlib.
Style: TypeAlias = dict[str, Any]


def axes(ax: "Axes | None") -> "Axes":
    """The given axes, or those of a new figure."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=SIZE, layout="constrained")[1]


def literal(text: str) -> str:
    """Users' text, which matplotlib would typeset between dollar signs, or hide after `_`."""
    return " " * text.startswith("_") + text.replace("$", r"\$")


def finish(
    ax: "Axes", x: str, y: str, title: str, *, key: str = "", names: Mapping[str, str] | None = None
) -> "Axes":
    """Label the axes, and put a legend beside them, where it covers nothing.

    `key` heads the legend, and `names` gives longer texts for some of its labels.
    """
    ax.set(xlabel=literal(x), ylabel=literal(y), title=literal(title))
    ax.grid(alpha=0.25)
    handles, labels = ax.get_legend_handles_labels()
    if handles:
        texts = [(names or {}).get(label, label) for label in labels]
        size = "small" if len(texts) + key.count("\n") < 16 else "x-small"
        place: Style = {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "alignment": "left"}
        ax.legend(
            handles,
            texts,
            title=literal(key),
            fontsize=size,
            title_fontsize=size,
            frameon=False,
            **place,
        )
    return ax


def time_label(unit: str | None, name: str = "time") -> str:
    return f"{name} ({unit})" if unit else name


def figure_of(panels: Sequence[Callable[..., object]]) -> "Figure":
    """One figure of panels, each a function of `ax`. It needs no screen."""
    from matplotlib.figure import Figure

    columns = min(len(panels), 2 if len(panels) <= 4 else 3)
    rows = -(-len(panels) // columns)
    figure = Figure(figsize=(SIZE[0] * columns, SIZE[1] * rows), layout="constrained")
    for index, panel in enumerate(panels, 1):
        panel(ax=figure.add_subplot(rows, columns, index))
    return figure


def straightening(x: Array, y: Array) -> tuple[Callable[[Tree], Tree], Callable[[Tree], Tree]]:
    """A scale that spaces the increasing `x` as the monotone `y`, and its inverse."""
    y = y * np.sign(y[-1] - y[0])

    def extended(values: Array) -> Array:
        # np.interp is flat beyond its table, which would pile outside ticks on the axis's ends.
        ends = values[[0, -1]] + 1e3 * (values[-1] - values[0]) * np.array([-1, 1])
        return np.r_[ends[0], values, ends[1]]

    x, y = extended(x), extended(y)
    return (lambda value: np.interp(value, x, y)), (lambda value: np.interp(value, y, x))


def log_axis(ax: "Axes", which: str) -> None:
    """A log scale whose labels are plain numbers when it spans few decades."""
    from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

    ax.set(**{f"{which}scale": "log"})
    axis = getattr(ax, f"{which}axis")
    low, high = sorted(axis.get_view_interval())
    if high < 1e4 * low:
        steps = (1,) if high > 60 * low else (1, 2, 5) if high > 6 * low else range(1, 10)
        axis.set_major_locator(LogLocator(subs=tuple(steps)))
        axis.set_major_formatter(
            FuncFormatter(lambda value, _: f"{value:,.0f}" if 1e4 <= value < 1e7 else f"{value:g}")
        )
        axis.set_minor_formatter(NullFormatter())
