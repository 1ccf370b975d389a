"""The residual plot and the reliability curve."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from jaxalt._declared import inner
from jaxalt._display.tables import show_levels
from jaxalt._errors import expect
from jaxalt._fitting.residuals import ages
from jaxalt._fitting.result import Fit
from jaxalt._model.model import life_model_of
from jaxalt._numerics.precision import float64, scalar
from jaxalt._targets.targets import Conditions, Quantile, Reliability
from jaxalt.plot._axes import Style, axes, finish, log_axis, time_label
from jaxalt.plot._series import by_level, positions, whole

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@float64
def residuals(fit: Fit, *, ax: "Axes | None" = None) -> "Axes":
    """The cumulative hazard that the data show against the fitted one, by stress level.

    The fitted one is the Cox-Snell residual. Under the right model every level follows the
    diagonal. A bend speaks against the family, and a level to one side against the law.
    """
    expect("fit", fit, Fit, "the result of ja.fit")
    model, data = life_model_of("A residual plot", fit.model), inner(fit).data
    data = data.take(data.count > 0)
    hazard, ax, names = ages(model, inner(fit).theta, data)[1], axes(ax), dict[str, str]()
    for own in by_level(data, model.effect.stresses) or whole(data, None):
        fitted, share = positions(hazard[:, own.rows], data.count[own.rows], hazard[0, own.rows])
        names |= own.draw(ax, data, fitted, -np.log1p(-share))
    seen = np.concatenate([np.ravel(line.get_xydata()) for line in ax.lines])
    ends = [seen.min(initial=0.5) / 1.5, 1.5 * seen.max(initial=0.02)]
    ax.plot(ends, ends, color="black", linewidth=1, label="a perfect fit")
    for which in "xy":
        log_axis(ax, which)
    x, y = "fitted cumulative hazard (Cox-Snell residual)", "cumulative hazard in the data"
    return finish(ax, x, y, "Residuals", names=names)


@float64
def reliability(
    fit: Fit,
    *,
    at: Conditions | None = None,
    until: float | None = None,
    level: float = 0.95,
    ax: "Axes | None" = None,
) -> "Axes":
    """Reliability against time, with a pointwise Wald band.

    Args:
        fit: The fit to show.
        at: Use conditions: constant levels, or a profile.
        until: The last time to show. The default is the one by which 90% have failed.
        level: The confidence level of the band.
    """
    expect("fit", fit, Fit, "the result of ja.fit")
    end = float(fit.estimate(Quantile(0.9, at)).value) if until is None else scalar("until", until)
    time = np.linspace(0, end, 200)
    curve, ax = fit.estimate(Reliability(time, at), level=level), axes(ax)
    ax.plot(time, curve.value, color="C0", label="estimate")
    band: Style = {"color": "C0", "alpha": 0.15, "label": f"{100 * level:g}% band"}
    ax.fill_between(time, curve.lower, curve.upper, **band)
    ax.set_xlim(0, end)
    ax.ticklabel_format(useOffset=False)
    where = f" at {show_levels(at)}" if isinstance(at, Mapping) else " along the profile"
    title = "Reliability" + where * bool(at)
    return finish(ax, time_label(inner(fit).data.time_unit), "reliability", title)
