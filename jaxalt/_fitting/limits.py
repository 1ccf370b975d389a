"""Confidence limits for a target of one fit, by each method."""

import dataclasses
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from jaxalt._data.data import Data
from jaxalt._data.units import HOURS
from jaxalt._engine.delta import WALD_METHODS, Linked, critical_value, delta, delta_once
from jaxalt._engine.smoothness import gradient_doubt
from jaxalt._errors import InputError, warn
from jaxalt._fitting.estimate import Estimate, spread_doubt, studentised
from jaxalt._fitting.intervals import bootstrap
from jaxalt._fitting.intervals.profile import Limit, Profile
from jaxalt._fitting.maximum import Problem, uneased
from jaxalt._model.doubts import about_use
from jaxalt._model.model import Model
from jaxalt._model.objective import Objective
from jaxalt._model.ramps import ramp_doubt
from jaxalt._model.wording import parameter_title
from jaxalt._numerics.formula import Formula
from jaxalt._numerics.links import FAILURE, POSITIVE, Link
from jaxalt._numerics.precision import Array
from jaxalt._targets.labels import label_of, title_of
from jaxalt._targets.queries import TIMED, Query, query_of
from jaxalt._targets.targets import Chance, FailureRate, Mean, Quantile, Target

_OPPOSITE = {"lower": "upper", "upper": "lower", "both": "both"}
_OPEN = "The {} limit is open: the data set no bound on that side."
_NOT_FOUND = (
    "No {} limit was found, so it is given as open. The function may instead reach the end of its "
    "range, which a log scale would show, or go on past a pole."
)


class Request(NamedTuple):
    """The checked options of `Fit.estimate`."""

    level: float
    method: str
    side: str
    plan: Any
    replicates: int
    seed: int

    @property
    def critical(self) -> float:
        return critical_value(self.level, self.side == "both")


@dataclasses.dataclass(frozen=True, eq=False)
class Inference:
    """A maximum, and the data that gave it."""

    model: Objective
    data: Any
    theta: Array
    cov: Array
    loglik: float
    # The latest bootstrap's refits, which serve every target.
    _refits: dict[Any, Any] = dataclasses.field(default_factory=dict)

    def _delta(self, query: Query) -> Linked:
        return delta_once(self.model, query, self.theta, self.cov)

    def profile(self, query: Query) -> Profile:
        sample = self.model._sample(self.data)
        return Profile(self.model, sample, query, self.theta, self.cov, self.loglik)

    def _beyond(self, query: Query, request: Request, ends: Array, sign: int) -> str | None:
        """A value past a profile limit that another peak or ridge makes likely, if there is one."""
        if self.model._simple:
            return None
        problem = Problem(self.model, self.model._sample(self.data))
        for theta in problem.summits(self.theta, request.critical**2 / 2):
            z = delta_once(self.model, query, theta, self.cov).z
            with np.errstate(all="ignore"):
                if (past := sign * (z - ends) > 1e-3).any():
                    return f"{query.link.natural(z[past][0]):.3g}"
        return None

    def _profile_limits(
        self, query: Query, linked: Linked, request: Request
    ) -> tuple[Array, Array, list[str]]:
        profiles = [self.profile(query.element(index)) for index in range(len(linked.z))]
        ends, notes = [], []
        names = ("upper", "lower") if query.link.falls else ("lower", "upper")
        for sign, name in zip((-1, 1), names, strict=True):
            wanted = request.side in ("both", name)
            found = [p.limit(request.critical, sign) if wanted else Limit(0.0) for p in profiles]
            ends.append(np.array([uneased(query, limit.z) for limit in found]))
            lost = [limit.beyond for limit in found if limit.beyond is not None]
            if lost:
                far = float(profiles[0].natural(lost[0]))
                beyond = f"{far:.5g}" if len(found) == 1 and far == far else "its reach"
                notes.append(
                    f"The search could not follow the profile to the {name} limit, which lies "
                    f"beyond {beyond} and may be open. The end "
                    "of the range stands in for it."
                )
                warn(notes[-1])
            if (np.isinf(ends[-1]) & np.isfinite(linked.z)).sum() > len(lost):
                notes.append(
                    (_NOT_FOUND if isinstance(query.kind, Formula) else _OPEN).format(name)
                )
            elif wanted and (stray := self._beyond(query, request, ends[-1], sign)):
                notes.append(
                    f"Past a dip beyond the {name} limit, values such as {stray} fit well enough "
                    "to lie within the limits too."
                )
        return ends[0], ends[1], notes

    def _bootstrap_limits(
        self, query: Query, linked: Linked, request: Request
    ) -> tuple[Array, Array, list[str]]:
        level, _, side, plan, replicates, seed = request
        bootstrap.require_feasible(replicates, len(self.theta), len(linked.z))
        if plan is None and isinstance(self.data, Data):
            plan = self.data._origin.plan
        # A CustomModel's plan is any hashable value, whose repr need not tell it from another.
        hashable = isinstance(plan, Hashable) and not isinstance(self.model, Model)
        if (key := (plan if hashable else repr(plan), replicates, repr(seed))) not in self._refits:
            fits = bootstrap.refit(self.model, self.data, self.theta, plan, replicates, seed)
            self._refits.clear()
            self._refits[key] = fits
        fits, kind = self._refits[key], "resampled" if plan is None else "simulated from the plan"
        refits = delta(self.model, query, fits.theta, fits.cov)
        low, high, lost = studentised(linked, refits, (1 - level) / (1 + (side == "both")))
        notes = [f"{replicates} samples, {kind}.", lost]
        if plan is None and not isinstance(self.model, Model):
            notes += filter(None, [spread_doubt(self.cov, fits.theta)])
        return low, high, notes

    def _limits(
        self, query: Query, linked: Linked, request: Request
    ) -> tuple[Array, Array, list[str]]:
        """Limits on the scale of the link, with any notes."""
        if request.method in WALD_METHODS:
            return (
                linked.z - request.critical * linked.se,
                linked.z + request.critical * linked.se,
                [],
            )
        method = self._profile_limits if request.method == "profile" else self._bootstrap_limits
        return method(query, linked, request)

    def _within_digits(self, query: Query, linked: Linked, beyond: Array) -> Query:
        """A reliability's query, with times where it is 0 or 1 moved to the nearest where not."""
        assert isinstance(self.model, Model)
        least = 1e-200 if self.model.family._vetted else 1e-10
        shares = np.where(linked.z < 0, least, 1 - 1e-10)
        edge = self._delta(
            dataclasses.replace(query, kind=Quantile, link=POSITIVE, argument=shares)
        )
        with np.errstate(over="ignore"):
            times = np.where(beyond & np.isfinite(edge.z), np.exp(edge.z), query.argument)
        return dataclasses.replace(query, argument=times)

    def _spans_a_change(self, query: Query, linked: Linked, low: Array, high: Array) -> bool:
        """Whether a quantile's limits are far from those that the chance of failure implies."""
        if query.kind is not Quantile or query.base or len(query.schedule.starts) < 2:  # type: ignore[union-attr]
            return False
        with np.errstate(all="ignore"):
            below, centre, above = (
                self._delta(
                    dataclasses.replace(query, kind=Chance, link=FAILURE, argument=np.exp(z))
                )
                for z in (low, linked.z, high)
            )
            ratio = (above.z - below.z) / centre.se / ((high - low) / linked.se)
        return bool(np.any((ratio < 0.7) | (ratio > 1.5)))

    def _doubts(self, target: Target, query: Query, value: Array) -> list[str | None]:
        if isinstance(query.kind, Formula):
            return [gradient_doubt(self.model, query, self.theta, self.cov, label_of(target))]
        if not isinstance(self.model, Model) or isinstance(query.kind, str):
            return []
        times = query.argument if query.kind in TIMED else value
        ratio = query.base is not None and query.kind not in TIMED
        end = np.inf if query.kind is Mean or ratio else float(np.fmax.reduce(times, initial=0.0))
        stresses = [getattr(target, field, None) for field in ("at", "versus")]
        doubts = [ramp_doubt(self.model, list(self.theta), [(each, end) for each in stresses])]
        doubts += [x for each in stresses for x in about_use(self.model, each, self.data)]
        if query.kind is Mean or (query.kind is Quantile and np.isnan(value).any()):
            dead = self.model._dead_at_zero(list(self.theta))
            effect = (
                "The mean counts them as 0."
                if query.kind is Mean
                else "No earlier quantile is a time."
            )
            doubts.append(dead and f"{dead} {effect}")
        return doubts

    def estimate(self, target: Target, request: Request) -> Estimate:
        """The target's value, standard error and limits, with a warning of any that is in doubt."""
        target = in_hours(target, self.data)
        query, name = query_of(self.model, target), label_of(target)
        link, centre = query.link, self._delta(query)
        (value, se), linked = centre.natural(link), centre
        # Reliability falls with time, so limits at a less extreme time bound those beyond it.
        beyond = np.isinf(linked.z) & (linked.se != 0) & (link.survival and query.base is None)
        if beyond.any():
            query = self._within_digits(query, linked, beyond)
            linked = self._delta(query)
        low, high, notes = self._limits(query, linked, request)
        if beyond.any():
            se = np.where(beyond, linked.natural(link)[1], se)
            notes.append(
                "Where the estimate is exactly 0 or 1, the limit and se are those at the nearest "
                "time where it is not, which errs on the safe side."
            )

        def ends(link: Link, side: str) -> tuple[Array, Array, Array]:
            own = centre.natural(link)[0]
            if request.method == "wald_natural":
                lower, upper = linked.limits(link, request.critical, request.method)
            else:
                lower, upper = linked.between(link, low, high)
            lower = np.where((side == "upper") | (beyond & (own == 0)), link.low, lower)
            return own, lower, np.where((side == "lower") | (beyond & (own == 1)), link.high, upper)

        (_, lower, upper), rests = ends(link, request.side), None
        if link.falls:
            rest, least, most = ends(FAILURE, _OPPOSITE[request.side])
            rests = rest, most, least
        doubts = self._doubts(target, query, value)
        if request.method in WALD_METHODS and self._spans_a_change(query, linked, low, high):
            notes.append(
                f"The limits of {name} span a change of stress, which the Wald method does not "
                "see, so they are too wide or too narrow. Use method='profile'."
            )
        if np.isnan([value, se, lower, upper]).any():
            doubts.append(
                f"At this fit, {name} {_cause(query, value, se)}; what is not known is NaN."
            )
        if doubt := " ".join(filter(None, doubts)):
            warn(doubt)
        value, se, lower, upper = (
            x.reshape(query.shape) if query.shape else x.item() for x in (value, se, lower, upper)
        )
        note = " ".join(filter(None, [*notes, doubt]))
        title = parameter_title(self.model, target) if isinstance(target, str) else title_of(target)
        return Estimate(name, value, se, lower, upper, *request[:3], note, target, title, rests)


def in_hours(target: Target, source: object) -> Target:
    """A `FailureRate` with the length of the unit of time in some data, or in a pilot fit's."""
    data = getattr(source, "data", source)
    unit = data._time_unit if isinstance(data, Data) else None
    if not isinstance(target, FailureRate) or target.hours is not None or unit is None:
        return target
    if unit not in HOURS:
        raise InputError(
            f"FIT counts hours, but time is in {unit}. Give the hours in one unit of time, as in "
            "ja.FailureRate(t, hours=2) (--hours 2)."
        )
    return dataclasses.replace(target, hours=HOURS[unit])


def _cause(query: Query, value: Array, se: Array) -> str:
    if np.isinf(value).any():
        return "is infinite"
    if not np.isnan(value).any():
        flat = "has no usable gradient, as when it underflows or lies outside the support"
        return flat if np.isnan(se).any() else "has a limit that the search could not find"
    if query.kind is Mean:
        return "cannot be integrated to five digits"
    if isinstance(query.kind, Formula):
        return "is not a number"
    return "lies where the family is not defined, or has no digits left"
