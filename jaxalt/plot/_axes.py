"""What the plots share."""

from typing import Any

import numpy as np

from jaxalt._numerics.precision import Array


def axes(ax: Any) -> Any:
    """The given axes, or those of a new figure."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1]


def literal(text: str) -> str:
    """Users' text, which matplotlib would typeset between dollar signs, or hide after `_`."""
    return " " * text.startswith("_") + text.replace("$", r"\$")


def finish(ax: Any, x: str, y: str, title: str, **legend: Any) -> Any:
    """Label the axes, and add a legend if anything has a label."""
    ax.set(xlabel=literal(x), ylabel=literal(y), title=literal(title))
    ax.grid(alpha=0.25)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small", **legend)
    return ax


def straightening(x: Array, y: Array) -> tuple[Any, Any]:
    """A scale that spaces the increasing `x` as the monotone `y`, and its inverse."""
    y = y * np.sign(y[-1] - y[0])

    def extended(values: Array) -> Array:
        # np.interp is flat beyond its table, which would pile outside ticks on the axis's ends.
        ends = values[[0, -1]] + 1e3 * (values[-1] - values[0]) * np.array([-1, 1])
        return np.r_[ends[0], values, ends[1]]

    x, y = extended(x), extended(y)
    return (lambda value: np.interp(value, x, y)), (lambda value: np.interp(value, y, x))


def log_axis(ax: Any, which: str) -> None:
    """A log scale whose labels are plain numbers when it spans few decades."""
    from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

    ax.set(**{f"{which}scale": "log"})
    axis = getattr(ax, f"{which}axis")
    low, high = sorted(axis.get_view_interval())
    if high < 1e4 * low:
        steps = (1,) if high > 300 * low else (1, 2, 5) if high > 6 * low else range(1, 10)
        axis.set_major_locator(LogLocator(subs=tuple(steps)))
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axis.set_minor_formatter(NullFormatter())
