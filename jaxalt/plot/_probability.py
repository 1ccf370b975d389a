"""The probability plot."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxalt._display.tables import show_levels
from jaxalt._errors import expect
from jaxalt._fitting.levels import levels_of
from jaxalt._fitting.nonparametric import product_limit
from jaxalt._fitting.residuals import ages, standard_times, time_scale
from jaxalt._fitting.result import Fit
from jaxalt._model.model import require_life_model
from jaxalt._model.targets import Quantile
from jaxalt._numerics.precision import Array, float64
from jaxalt.plot._axes import axes, finish, literal, log_axis, straightening

_MARKERS = "os^Dvp<>hP"
_MOST_POINTS = 2000
_TICKS = (
    1e-6,
    1e-5,
    1e-4,
    0.001,
    0.003,
    0.01,
    0.02,
    0.05,
    0.1,
    0.2,
    0.3,
    0.5,
    0.7,
    0.9,
    0.99,
    0.999,
)


def _points(times: Array, count: Array, entry_hazard: Array) -> tuple[Array, Array]:
    """Plotting positions from (entry, lower, upper): mid-jump at exact failures."""
    entry, lower, upper = times
    time, failed = product_limit(lower, upper, count, entry)
    exact = np.isin(time, upper[lower == upper])
    failed = np.where(exact, (failed + np.r_[0, failed[:-1]]) / 2, failed)
    # The data cannot say how many failed before the first entry, so the model does.
    failed = 1 - (1 - failed) * np.exp(-entry_hazard.min())
    shown = np.flatnonzero((failed > 1e-8) & (failed < 1 - 1e-8))
    if len(shown) > _MOST_POINTS:
        ranks = np.geomspace(1, len(shown), _MOST_POINTS // 2).astype(int)
        shown = shown[np.union1d(ranks - 1, len(shown) - ranks)]
    return time[shown], failed[shown]


def _paper(ax: Any, fit: Fit, low: float, high: float) -> None:
    """Space probabilities so that the fitted family is straight against log time."""
    hazards = np.exp(np.linspace(-21, 3, 1200))
    with np.errstate(all="ignore"):
        spacing = np.log(standard_times(fit.model, fit._theta, hazards))
    usable = np.isfinite(spacing)
    forward, inverse = straightening(-np.expm1(-hazards[usable]), spacing[usable])
    ax.set_yscale("function", functions=(forward, inverse))
    ax.set_ylim(low, high)
    ticks: list[float] = []
    for tick in (tick for tick in _TICKS if low <= tick <= high):
        if not ticks or forward(tick) - forward(ticks[-1]) > 0.04 * (forward(high) - forward(low)):
            ticks.append(tick)
    ax.set_yticks(ticks, [f"{100 * tick:g}" for tick in ticks])


@float64
def probability(
    fit: Fit, *, at: Mapping[str, float] | None = None, level: float = 0.95, ax: Any = None
) -> Any:
    """Nonparametric points beside the fitted lines, one series per stress level.

    Where stress changed during the test, or took many values, every unit is shown at its
    equivalent time under `at`.

    Args:
        fit: The fit to show.
        at: Use conditions, drawn as a line with a pointwise Wald band. For equivalent times the
            default is the first unit's first level.
        level: The confidence level of the band.
    """
    expect("fit", fit, Fit, "the result of ja.fit")
    model, data = require_life_model("A probability plot", fit.model), fit._data
    data, stresses = data._take(data.count > 0), model._acceleration.stresses
    exposure, hazard = ages(model, fit._theta, data)
    levels, time_label = levels_of(data, stresses), "time"
    series: list[tuple[Any, Array, Array]] = []
    if levels and levels.constant and len(levels.values) <= len(_MARKERS):
        entry = 0 * data.lower if data.entry is None else data.entry
        times = np.array([entry, data.lower, data.upper])
        series = [(levels.at(k), levels.index[0] == k, times) for k in range(len(levels.values))]
    else:
        if at is None:
            at = levels.at(levels.index[0, 0]) if levels else None
        series = [(at, data.count > 0, exposure * time_scale(model, fit._theta, at))]
        time_label = f"equivalent time at {show_levels(at or {})}"
    points = [_points(times[:, own], data.count[own], hazard[0, own]) for _, own, times in series]
    failed = np.concatenate([share for _, share in points])
    low, high = min(0.01, failed.min(initial=1) / 2), 1 - (1 - failed.max(initial=0.0)) / 2
    p = 1 / (1 + np.exp(-np.linspace(np.log(low / (1 - low)), np.log(high / (1 - high)), 50)))

    ax = axes(ax)
    for (where, _, _), (time, share), marker in zip(series, points, _MARKERS, strict=False):
        name = (show_levels(where) or "data") + ("" if len(time) else " (no failures)")
        [marks] = ax.plot(time, share, marker, markersize=5, fillstyle="none", label=literal(name))
        ax.plot(fit.estimate(Quantile(p, where)).value, p, color=marks.get_color(), linewidth=1)
    if at is not None or not stresses:
        use = fit.estimate(Quantile(p, at), level=level)
        name = f"fit at {show_levels(at)}" if at else "fit"
        ax.plot(use.value, p, color="black", linewidth=1.2, label=literal(name))
        ax.fill_betweenx(
            p, use.lower, use.upper, color="black", alpha=0.1, label=f"{100 * level:g}% band"
        )
    log_axis(ax, "x")
    _paper(ax, fit, low, high)
    title = f"{model.family.name} probability plot"
    below = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.13), "ncols": 3, "frameon": False}
    return finish(ax, time_label, "percent failed", title, **below)
