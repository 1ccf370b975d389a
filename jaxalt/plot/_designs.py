"""Plots of a design and of its sensitivity."""

from typing import TYPE_CHECKING

import numpy as np

from jaxalt._declared import inner
from jaxalt._display.report import contents
from jaxalt._display.tables import show_levels
from jaxalt._errors import choice, expect
from jaxalt.design._result import Design
from jaxalt.design._sensitivity import Sensitivity, heading_of
from jaxalt.plot._axes import axes, finish, literal, log_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def criterion(design: Design, number: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
    """The criterion against one free number, with the optimum marked.

    Args:
        design: The result of `design.optimize`.
        number: A key of `design.chosen`. The default is the first. The other free numbers keep
            their relative places in their ranges.
    """
    expect("design", design, Design, "the result of ja.design.optimize")
    name, x, values = inner(design).curve(number)
    best, ceiling = design.chosen[name], 4 * design.value
    near = np.flatnonzero(values < ceiling)
    shown = slice(max(near[0] - 1, 0), near[-1] + 2)
    ax = axes(ax)
    ax.plot(x[shown], values[shown], color="C0")
    ax.plot(best, design.value, "o", color="C3", label=f"optimum: {best:.6g}")
    lowest, highest = float(values[near].min()), float(values[near].max())
    ax.set_ylim(lowest - 0.05 * (highest - lowest) - 1e-3 * lowest, 1.001 * highest)
    if 0 < 10 * best < x[shown][-1] and x[shown][0] > 0:
        log_axis(ax, "x")
    return finish(ax, name, inner(design.criterion).label, f"Criterion with {design.plan.n} units")


def sensitivity(
    result: Sensitivity, column: str | None = None, *, ax: "Axes | None" = None
) -> "Axes":
    """One column of a sensitivity table against the first parameter varied.

    Args:
        result: The result of `design.sensitivity`.
        column: A chosen number (the default is the first), `"value"` or `"efficiency"`. There is
            a line for each combination of any other parameters varied.
    """
    expect("result", result, Sensitivity, "the result of ja.design.sensitivity")
    columns = [*result.base.chosen, "value", "efficiency"]
    column, (first, *others) = choice("column", column or columns[0], columns), result.varied
    lines: dict[str, list[tuple[float, float]]] = {}
    for row in contents(result).table().rows:
        lines.setdefault(show_levels({k: row[heading_of(result, k)] for k in others}), []).append(
            (row[heading_of(result, first)], row[column])
        )
    ax = axes(ax)
    for name, points in lines.items():
        ax.plot(*zip(*sorted(points), strict=True), "o-", markersize=3, label=literal(name))
    return finish(ax, f"planning value of {first}", column, "Sensitivity of the best plan")
