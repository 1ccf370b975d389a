"""The profile likelihood of any target.

The maximum of the likelihood less a penalty on the target is also its maximum for that value of
the target. So a stiff spring finds exact points of the profile, with no reparameterisation.
"""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from jaxalt._engine.delta import delta_once
from jaxalt._engine.search import is_noise
from jaxalt._engine.solver import Attempt
from jaxalt._errors import FitError, Status
from jaxalt._fitting.maximum import Problem, Spring, eased, stretch, uneased
from jaxalt._model.objective import Objective
from jaxalt._numerics.compiling import take
from jaxalt._numerics.precision import Array
from jaxalt._targets.queries import Query
from jaxalt._targets.targets import EvenQuantile, Quantile

_MOST_POINTS = 80


class Point(NamedTuple):
    """The eased target at `z`, where the root of twice the log-likelihood's drop is `root`."""

    z: float
    root: float
    # The derivative of half the squared root.
    slope: float
    theta: Array
    reliable: bool


class Limit(NamedTuple):
    """A limit on the eased scale. It is infinite if open, or if only known to lie `beyond`."""

    z: float
    beyond: float | None = None


def _settled(found: Attempt) -> bool:
    """Whether an attempt is at the top of a peak or ridge, and not stopped by an overflow."""
    level = found.status < Status.NOT_FINITE and found.climb < 2e-3
    return bool((found.status == Status.CONVERGED or level) and found.sharpest < math.inf)


def _evened(model: Objective, query: Query, theta: Array, cov: Array) -> Query:
    """A spring cannot hold a quantile's staircase over cycles, so it holds the line through it."""
    if query.kind is not Quantile or not query.schedule:
        return query
    if query.base and (base := _evened(model, query.base, theta, cov)) is not query.base:
        query = dataclasses.replace(query, base=base)
    if query.schedule is None or query.schedule.period is None:
        return query
    z = delta_once(model, dataclasses.replace(query, base=None), theta, cov).z[0]
    repeats = z > math.log(query.schedule.period.item())
    return dataclasses.replace(query, kind=EvenQuantile) if repeats else query


class Profile:
    """The profile of one scalar target around a fit."""

    def __init__(
        self, model: Objective, sample: Any, query: Query, theta: Array, cov: Array, loglik: float
    ) -> None:
        self._exact, query = query, _evened(model, query, theta, cov)
        self._model, self._sample, self._query, self._loglik = model, sample, query, loglik
        z, se = delta_once(model, query, theta, cov)
        self.se, self._cov = float(se[0]) * stretch(query, float(z[0])), cov
        self.top = Point(float(eased(query, z[0])), 0.0, 0.0, theta, True)
        # Beyond this distance a limit is as good as open: a factor of e**60 on a log scale.
        self._reach = 1e6 * self.se if query.link.is_real else max(60.0, 4 * self.se)

    def point(self, anchor: float, near: Point, *, thorough: bool = False) -> Point:
        """A point of the profile close to `anchor`, found from the point `near`."""
        stiffness = 100 / min(self.se, 1e300 if self._query.link.is_real else 3.0) ** 2
        spring = Spring(self._query, np.float64(anchor), np.float64(stiffness))
        problem = Problem(self._model, self._sample, spring)
        known = problem.attempt(near.theta[None], natural=True)
        found = take(known, 0)
        if thorough or not _settled(found):
            found = problem.maximise(known)
        z = delta_once(self._model, self._query, found.theta, self._cov).z[0]
        z = float(eased(self._query, z))
        drop = math.inf if is_noise(self._model, found) else self._loglik - float(found.bare)
        # Toward a brink the likelihood has no bound, and that says nothing about the fit.
        regular = found.status < Status.ITERATION_LIMIT and found.sharpest < math.inf
        if -math.inf < drop < -1e-4 and regular:
            raise FitError(
                "The profile found a higher likelihood than the fit's, so the fit is only a local "
                f"maximum. Refit with start={self._model._named(found.theta.tolist())}.",
                Status.NO_FINITE_MAXIMUM,
            )
        root = math.sqrt(2 * max(drop, 0.0)) if math.isfinite(drop) else math.inf
        reliable = _settled(found) and math.isfinite(drop) and math.isfinite(z)
        return Point(z, root, stiffness * (anchor - z), found.theta, bool(reliable))

    def natural(self, z: Array) -> Array:
        """From the eased scale to the natural one."""
        with np.errstate(over="ignore"):
            return self._query.link.natural(np.vectorize(self.linked)(z))

    def linked(self, z: float) -> float:
        """From the eased scale to the link's."""
        return uneased(self._query, z)

    def _staircase(self, point: Point) -> float:
        """How far the target itself is from the smooth one that stands in for it."""
        if self._exact is self._query:
            return 0.0
        return float(delta_once(self._model, self._exact, point.theta, self._cov).z[0]) - point.z

    def _saturated(self, z: float, sign: int) -> bool:
        """Whether a reliability is 0 or 1 in floats, here and at every point beyond."""
        return self._query.link.survival and not -750 < self.linked(z) < 7 and sign * z > 0

    def limit(self, critical: float, sign: int) -> Limit:
        """Where the root reaches `critical` on one side."""
        if not (math.isfinite(self.top.z) and self.se > 0):
            return Limit(self.top.z if self.se == 0 else math.nan)
        if self._saturated(self.top.z, sign):
            return Limit(self.top.z)
        inner, inside, outside, closed = self.top, 0.0, math.inf, False
        distance, thorough = min(critical * self.se, self._reach / 30), False
        last = 0.0, self.top.z
        for _ in range(_MOST_POINTS):
            point = self.point(self.top.z + sign * distance, inner, thorough=thorough)
            slope = sign * point.slope / point.root if point.root > 0 else 0.0
            step = (critical - point.root) / slope if slope > 0 and point.reliable else math.nan
            if abs(point.root - critical) < 1e-6 and math.isfinite(step):
                if thorough:
                    return Limit(point.z + sign * step + self._staircase(point))
                # Before trusting a limit, look for a higher ridge from other starts.
                inner, thorough, outside, closed = point, True, math.inf, False
                continue
            if point.root < critical:
                inner, inside = point, distance
                gone = sign * point.z == math.inf or self._saturated(point.z, sign)
                if gone or distance >= self._reach:
                    return Limit(sign * math.inf)
            else:
                outside, closed = distance, point.reliable
            furthest = min(outside, 3 * distance, self._reach)
            halfway = (inside + outside) / 2 if outside < math.inf else furthest
            # Where the profile is steep the spring gives, and its anchor must move further.
            if (moved := sign * (point.z - last[1])) and point.reliable:
                step *= min(max((distance - last[0]) / moved, 1.0), 1e4)
            last = distance, point.z
            distance = distance + step if inside < distance + step < furthest else halfway
            if outside - inside < 1e-9 * self.se:
                if closed and inner.reliable and abs(inner.root - critical) < 1e-3:
                    return Limit(inner.z)
                break
        return Limit(sign * math.inf, inner.z)

    def curve(self, low: float, high: float, points: int = 20) -> list[Point]:
        """Points of the profile from `low` to `high`."""
        found = [self.top]
        for end in (low, high):
            near = self.top
            for anchor in np.linspace(self.top.z, end, points + 1)[1:]:
                if (point := self.point(float(anchor), near)).reliable:
                    found.append(near := point)
        return sorted(found, key=lambda point: point.z)
