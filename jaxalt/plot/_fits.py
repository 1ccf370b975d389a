"""The life-stress plot and the profile likelihood."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxalt._display.tables import show, show_levels
from jaxalt._engine.delta import critical_value, delta_once
from jaxalt._errors import InputError, choice, expect, probability
from jaxalt._fitting.levels import levels_of
from jaxalt._fitting.residuals import ages, time_scale
from jaxalt._fitting.result import Fit
from jaxalt._model.model import Model, require_life_model
from jaxalt._model.targets import Quantile, Target, label_of, scalar_query
from jaxalt._numerics.links import POSITIVE
from jaxalt._numerics.precision import Array, float64
from jaxalt._parts.acceleration import AccelerationFactor
from jaxalt.plot._axes import axes, finish, literal, log_axis, straightening


def _observed(fit: Fit, model: Model, stress: str, at: Mapping[str, float]) -> tuple[Array, ...]:
    """Each row's last level of `stress`, its equivalent time there, and whether it failed."""
    data = fit._data
    data = data._take((data.count > 0) & ((data.lower > 0) | (data.status == 1)))
    failed = data.status == 1
    schedule = data._schedule((stress,))
    time = np.where(failed, data.upper, data.lower)
    segment = np.sum(time > schedule.starts, axis=0, keepdims=True) - 1

    def last(array: Array) -> Array:
        return np.take_along_axis(
            np.broadcast_to(array, (len(schedule.starts), len(time))), segment, 0
        )[0]

    x = last(schedule.levels[stress])
    if schedule.rates is not None:
        x = x + last(schedule.rates[stress]) * (time - last(schedule.starts))
    exposure = ages(model, fit._theta, data)[0]
    scale = time_scale(model, fit._theta, {**at, stress: x})
    return x, scale * np.where(failed, exposure[2], exposure[1]), failed


@float64
def life_stress(
    fit: Fit,
    *,
    at: Mapping[str, float],
    stress: str | None = None,
    p: float = 0.1,
    level: float = 0.95,
    ax: Any = None,
) -> Any:
    """A quantile of life against one stress, extrapolated to use, with a pointwise Wald band.

    Units are drawn at the level where they ended, at their equivalent time there.

    Args:
        fit: The fit to show.
        at: Use conditions. The other stresses are held at these levels.
        stress: The stress on the horizontal axis. The default is the model's first.
        p: The share failed at the quantile.
        level: The confidence level of the band.
    """
    expect("fit", fit, Fit, "the result of ja.fit")
    model = require_life_model("A life-stress plot", fit.model)
    if not (stresses := model._acceleration.stresses):
        raise InputError("A life-stress plot needs a model with an acceleration.")
    stress, p = choice("stress", stress or stresses[0], stresses), probability("p", p)
    use = fit.estimate(Quantile(p, at), level=level)
    x, time, failed = _observed(fit, model, stress, at)
    two_levels = isinstance(model.acceleration, AccelerationFactor)
    low, high = min(x.min(), at[stress]), max(x.max(), at[stress])
    grid = np.array([0.0, 1.0]) if two_levels else np.linspace(low, high, 50)
    line = fit.estimate(Quantile(p, {**at, stress: grid}), level=level)

    ax = axes(ax)
    ax.plot(x[failed], time[failed], "x", color="C3", zorder=3, label="failed")
    if not failed.all():
        ax.plot(x[~failed], time[~failed], "^", color="C0", fillstyle="none", label="still running")
    ax.plot(grid, line.value, color="black", label=f"{100 * p:g}% failed")
    ax.fill_between(
        grid, line.lower, line.upper, color="black", alpha=0.1, label=f"{100 * level:g}% band"
    )
    if p != 0.5:
        median = fit.estimate(Quantile(0.5, {**at, stress: grid})).value
        ax.plot(grid, median, "--", color="black", linewidth=0.8, label="median")
    ax.plot(at[stress], use.value, "o", color="black", label=literal(f"use: {show(use.value)}"))
    log_axis(ax, "y")
    wide = np.linspace(1.05 * low - 0.05 * high, 1.05 * high - 0.05 * low, 400)
    wide = wide[~model._acceleration._outside(stress, wide)[0]]
    if two_levels:
        ax.set_xticks(grid)
    elif (
        low < high
        and len(set(np.sign(np.diff(law := model._acceleration._laws[stress](wide))))) == 1
    ):
        ax.set_xscale("function", functions=straightening(wide, law))
        ax.set_xlim(wide[0], wide[-1])
    others = show_levels({name: value for name, value in at.items() if name != stress})
    levels = levels_of(fit._data, stresses)
    direct = levels and levels.constant and not others
    title = f"{model.family.name} life against stress" + (f", at {others}" if others else "")
    return finish(ax, stress, "time" if direct else "equivalent time", title)


@float64
def profile(fit: Fit, target: Target, *, level: float = 0.95, ax: Any = None) -> Any:
    """A target's relative profile likelihood, with its Wald approximation and the limits."""
    expect("fit", fit, Fit, "the result of ja.fit")
    query, critical = scalar_query(fit.model, target), critical_value(probability("level", level))
    path, link = fit._inference.profile(query), query.link
    if not (np.isfinite(path.top.z) and path.se > 0):
        raise InputError(f"{label_of(target)} is infinite or certain here, so it has no profile.")
    limits = [path.limit(critical, sign).z for sign in (-1, 1)]
    low, high = (
        path.top.z + (1.5 * (limit - path.top.z) if np.isfinite(limit) else sign * 6 * path.se)
        for sign, limit in zip((-1, 1), limits, strict=True)
    )
    z, root = np.array([point[:2] for point in path.curve(low, high)]).T
    ax, cutoff = axes(ax), np.exp(-(critical**2) / 2)
    ax.plot(path.natural(z), np.exp(-(root**2) / 2), color="C0", label="profile")
    linked = delta_once(fit.model, query, fit._theta, fit.cov)
    wald = np.exp(-(((np.vectorize(path.linked)(z) - linked.z) / linked.se) ** 2) / 2)
    ax.plot(path.natural(z), wald, ":", color="C1", label="Wald approximation")
    ax.axhline(cutoff, color="black", linewidth=0.8, label=f"{100 * level:g}% cutoff")
    ends = [path.natural(limit) for limit in limits if np.isfinite(limit)]
    ax.vlines(ends, 0, cutoff, color="black", linewidth=0.8)
    ax.set_ylim(0, 1.05)
    if link == POSITIVE and high - low > 1.5:
        log_axis(ax, "x")
    return finish(ax, label_of(target), "relative likelihood", "Profile likelihood")
