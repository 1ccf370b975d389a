"""Likelihood-ratio tests of a model's assumptions about stress."""

import dataclasses
from collections.abc import Mapping

import numpy as np

from jaxalt._display.report import Report, Section
from jaxalt._display.tables import Table
from jaxalt._errors import FitError, InputError, Status
from jaxalt._fitting.diagnosis import diagnose
from jaxalt._fitting.levels import Levels, levels_of
from jaxalt._fitting.maximum import Problem
from jaxalt._model.model import Model
from jaxalt._parts.acceleration import LifeStress
from jaxalt._parts.data import Data
from jaxalt._parts.profiles import Steps

_MOST_LEVELS = 30


@dataclasses.dataclass(frozen=True, repr=False)
class RatioTest(Report):
    """A likelihood-ratio test. A small `p_value` speaks against the `hypothesis`."""

    hypothesis: str
    statistic: float
    df: int
    note: str

    @property
    def p_value(self) -> float:
        """The chi-squared tail probability of the statistic."""
        from scipy.special import chdtrc

        return float(chdtrc(self.df, self.statistic))

    def _table(self) -> Table:
        names = ("hypothesis", "statistic", "df", "p_value")
        return Table([{name: getattr(self, name) for name in names}], digits=4)

    def _sections(self) -> list[Section]:
        return [self._table(), self.note]


def _levels(model: Model, data: Data) -> Levels:
    levels = levels_of(data, model._acceleration.stresses) if model.acceleration else None
    if levels is None or len(levels.values) > _MOST_LEVELS:
        raise InputError(
            f"This test needs a model with stress, and data at no more than {_MOST_LEVELS} "
            "distinct levels, without ramps."
        )
    return levels


def _fixed_shapes(model: Model) -> Mapping[str, float]:
    shapes = set(model.family.parameters) - {model.family._carrier}
    return {name: value for name, value in model.fixed.items() if name in shapes}


def _supremum(model: Model, data: Data, what: str) -> float:
    """The highest log-likelihood. A level without failures approaches it as its scale grows."""
    best = Problem(model, model._sample(data)).maximise()
    shapes = np.abs(best.u)[np.array(model._roles()) == "shape"]
    if best.status != Status.CONVERGED and (best.status > Status.NOT_IDENTIFIED or any(shapes > 8)):
        error = diagnose(model, data, best)
        raise FitError(f"The test cannot be made, since {what} fails. {error}", error.status)
    return float(best.loglik)


def _free_scales(model: Model, data: Data, levels: Levels) -> float:
    """The log-likelihood with one scale per level, each an indicator stress."""
    base = int(np.argmax(levels.failures))
    others = {f"level {k}": k for k in range(len(levels.values)) if k != base}
    starts = np.broadcast_to(data._schedule(levels.stresses).starts, levels.index.shape)
    paths, route = np.unique(np.vstack([levels.index, starts]).T, axis=0, return_inverse=True)
    profiles = []
    for visited, times in (np.split(path, 2) for path in paths):
        reached = max(int(np.sum(visited >= 0)), 1)
        indicators = {name: 1.0 * (visited[:reached] == k) for name, k in others.items()}
        profiles.append(Steps(indicators, list(times[1:reached])))
    stress = [profiles[index] for index in route.ravel()]
    coded = Data.intervals(data.lower, data.upper, data.count, data.entry, stress)
    laws = LifeStress(dict.fromkeys(others, "linear"))
    free = Model(model.family, laws, fixed=_fixed_shapes(model), history=model.history)
    return _supremum(free, coded, "the fit with a scale per level")


def _without_failures(levels: Levels) -> str:
    return "; ".join(levels.name(level) for level in np.flatnonzero(levels.failures == 0))


def life_stress(model: Model, data: Data, loglik: float) -> RatioTest:
    """The fitted law against a free scale per level."""
    levels = _levels(model, data)
    if model._locator is None:
        raise InputError(f"The family {model.family.name!r} has no scale to set free.")
    df = len(levels.values) - sum(role != "shape" for role in model._roles())
    if df < 1 or len(levels.values) < 2:
        raise InputError(
            f"The law passes through all {len(levels.values)} stress level(s) exactly, so there "
            "is nothing to test. The test needs more levels than the law has coefficients."
        )
    statistic = max(2 * (_free_scales(model, data, levels) - loglik), 0.0)
    empty = _without_failures(levels)
    note = f"No unit failed at {empty}, which makes the test conservative." if empty else ""
    return RatioTest("the life-stress law holds", statistic, df, note)


def common_shape(model: Model, data: Data) -> RatioTest:
    """One shape against a shape per level, with a free scale per level in both."""
    levels = _levels(model, data)
    failing, shapes = np.flatnonzero(levels.failures), model._roles().count("shape")
    if not levels.constant:
        raise InputError("A shape per level is not defined once units change level.")
    if not shapes or len(failing) < 2 or model.family._carrier is None:
        raise InputError(
            "This test needs a family with a scale and a free shape, and failures at two levels."
        )
    alone = Model(model.family, fixed=_fixed_shapes(model))
    separate = sum(
        _supremum(alone, data._take(levels.index[0] == k), f"the fit at {levels.name(k)} alone")
        for k in failing
    )
    used = data._take(np.isin(levels.index[0], failing))
    statistic = max(2 * (separate - _free_scales(model, used, _levels(model, used))), 0.0)
    empty = _without_failures(levels)
    note = f"No unit failed at {empty}, which says nothing about the shape." if empty else ""
    return RatioTest("every level has the same shape", statistic, shapes * (len(failing) - 1), note)
