"""A model: a family, an acceleration, and the parameters that join them."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxalt._accelerations.effect import Acceleration, AccelerationFactor, LifeStress
from jaxalt._data.data import Data
from jaxalt._display.tables import show_levels
from jaxalt._errors import InputError, choice, expect, unknown, warn
from jaxalt._families.built_in import CONCAVE, as_family
from jaxalt._families.family import Family
from jaxalt._model import domain
from jaxalt._model.exposure import Coefficients
from jaxalt._model.lifetime import HISTORIES, Lifetime
from jaxalt._model.likelihood import Sample, Terms, log_likelihood, sort_rows, terms_of
from jaxalt._model.objective import Objective, Params
from jaxalt._model.ramps import doubt_in_data
from jaxalt._numerics.links import POSITIVE, REAL, Link
from jaxalt._numerics.precision import Array, backend, concrete, float64, scalar, traced
from jaxalt._numerics.special import log
from jaxalt._plans.profiles import Ramp

# Under a life-stress law these names are never parameters. Another name for a scale may still be
# given a value, as the families of earlier releases needed.
_SCALE_NAMES = ("scale", "lam")


class Frame(NamedTuple):
    """The origin and unit of the solver's coordinates: a typical log time, and each feature's."""

    log_time: Array
    centres: list[Array]
    spreads: list[Array]


class Model(Objective):
    """A lifetime family whose clock runs at a speed set by stress.

    Args:
        family: A built-in family's name, or a `Family`.
        acceleration: `LifeStress`, `AccelerationFactor`, or None if stress has no effect.
        fixed: Parameters held at given values.
        history: What a change of stress does. Under `"cumulative_exposure"` a unit carries its
            exposure forward. Under `"tampered_hazard"` it takes the new level's hazard at the
            same age (the Khamis-Higgins model).
    """

    def __init__(
        self,
        family: str | Family,
        acceleration: LifeStress | AccelerationFactor | None = None,
        *,
        fixed: Mapping[str, float] | None = None,
        history: str = "cumulative_exposure",
    ) -> None:
        kinds = (LifeStress, AccelerationFactor, type(None))
        expect("acceleration", acceleration, kinds, "ja.LifeStress(...) or ja.AccelerationFactor()")
        expect("fixed", fixed, (Mapping, type(None)), 'a mapping such as {"shape": 2}')
        self.family = as_family(family)
        self.acceleration = acceleration
        self.history = choice("history", history, HISTORIES)
        self._acceleration = acceleration or Acceleration()
        self._carrier = self._absorbed(fixed or {})
        links = self._all_links()
        self._constants = {}
        for name, value in (fixed or {}).items():
            if name not in links:
                raise unknown("parameter in fixed", name, links)
            self._constants[name] = scalar(f"The fixed {name!r}", value)
            links[name].check(f"The fixed {name!r}", self._constants[name])
        self._links = {name: link for name, link in links.items() if name not in self._constants}
        # The parameter that sets the time scale. The solver moves it together with the slopes.
        self._has_law = isinstance(acceleration, LifeStress)
        self._locator = "intercept" if self._has_law else self._carrier
        # Without one, the parameters that have a unit of time start in the data's.
        exponents = dict(self.family._scaling.exponents)
        self._exponents = {} if self._has_law or exponents.keys() & self._constants else exponents
        self._key = self.family, acceleration, history, tuple(sorted(self._constants.items()))

    def _absorbed(self, fixed: Mapping[str, float]) -> str | None:
        """The family's parameter that the intercept takes over, and so is 1 within the family."""
        carrier = self.family._carrier
        held = isinstance(self.acceleration, LifeStress) and fixed.keys() & {carrier, "intercept"}
        return None if held and carrier not in _SCALE_NAMES else carrier

    def _all_links(self) -> dict[str, Link]:
        own, slopes = list(self.family._links.items()), self._acceleration._slopes
        if isinstance(self.acceleration, LifeStress):
            shapes = [(name, link) for name, link in own if name != self._carrier]
            links = [(name, REAL) for name in ("intercept", *slopes)] + shapes
        else:
            links = own + [(name, POSITIVE) for name in slopes]
        names = [name for name, _ in links]
        if clash := [name for name in names if names.count(name) > 1]:
            raise InputError(f"Two parameters would be named {clash[0]!r}. Rename one of them.")
        return dict(links)

    @property
    def fixed(self) -> dict[str, float]:
        """The parameters that are held constant."""
        return dict(self._constants)

    @float64
    def log_likelihood(self, params: Params, data: Data) -> Any:
        """The log-likelihood of `data`. It is pure, so jit, grad, hessian and vmap apply."""
        theta, sample = self._vector(params), self._sample(data)
        ramped = any(isinstance(profile, Ramp) for profile in data._profiles)
        if ramped and not traced(theta, sample) and (doubt := doubt_in_data(self, theta, data)):
            warn(doubt)
        return concrete(_evaluate(self, theta, sample))

    def _sample(self, data: Any) -> Sample:
        expect("data", data, Data, "a ja.Data (ja.read makes one from a file or data frame)")
        domain.check_data(self._acceleration, self.history, data)
        return sort_rows(data, self._acceleration.stresses)[0]

    def _vector(self, params: Params) -> list[Array]:
        if isinstance(pilot := getattr(params, "model", None), Model) and not self._reads_as(
            params
        ):
            warn(
                f"The values are those of a fit of {pilot!r}, and mean something else in {self!r}. "
                "Refit with this model, or pass the fit's `params` to use them anyway."
            )
        params, carrier = getattr(params, "params", params), str(self._carrier)
        spare = self._carrier and carrier not in (*_SCALE_NAMES, *self._links, *self._constants)
        if not (spare and isinstance(params, Mapping) and carrier in params):
            return super()._vector(params)
        theta = super()._vector({name: x for name, x in params.items() if name != carrier})
        value = scalar(f"The parameter {carrier!r}", params[carrier])
        if not traced(value):
            POSITIVE.check(f"The parameter {carrier!r}", value)
        shift = backend(value).log(value) * self.family._power(self._named(theta))
        return [scalar("The intercept", theta[0] + shift), *theta[1:]]

    def _reads_as(self, pilot: Any) -> bool:
        """Whether a fit's estimates give its data the same likelihood under this model."""
        if (pilot.model.family, pilot.model.acceleration) == (self.family, self.acceleration):
            return True
        theta = self._vector(pilot.params)
        try:
            found = _evaluate(self, theta, self._sample(pilot._data))
        except InputError:
            return False
        return traced(found) or bool(np.isclose(found, pilot.loglik, rtol=1e-7))

    def _row(self, values: Params) -> list[Array]:
        """The values that the family's own functions take."""
        return [1.0 if name == self._carrier else values[name] for name in self.family.parameters]

    @property
    def _simple(self) -> bool:
        return self.family._vetted and (self.family.name in CONCAVE or "shape" not in self._roles())

    def _may_kink(self, sample: object) -> bool:
        own = self.family._distribution
        return own.has_gaps or (not own.vetted and own.defining.may_kink)

    def _fault(self, theta: Sequence[Array]) -> str | None:
        fault = self.family._fault(self._row(named := self._named(theta)))
        return fault and f"At {show_levels(named)}, the {fault}"

    @np.errstate(all="ignore")
    def _is_noise(self, theta: Sequence[Array]) -> bool:
        point = dict(zip(self.family.parameters, self._row(self._named(theta)), strict=True))
        return not self.family._vetted and self.family._examination.is_noise(point)

    def _dead_at_zero(self, theta: Sequence[Array]) -> str | None:
        """A sentence on the units that have a life of 0 or less, if there are more than a trace."""
        if (share := self.family._dead_at_zero(self._row(self._named(theta)))) < 1e-6:
            return None
        return f"The family {self.family.name!r} gives {share:.3g} of units a life of 0 or less."

    def _lifetime(self, theta: Sequence[Array]) -> Lifetime:
        """Life at the given values of the free parameters."""
        values = {name: jnp.asarray(value, float) for name, value in self._named(theta).items()}
        slopes = self._slopes(values)
        return self._assemble(self._log_scale(values), slopes, values)

    def _assemble(self, intercept: Array, slopes: list[Array], values: Params) -> Lifetime:
        coefficients = Coefficients(intercept, slopes, self._row(values))
        return Lifetime(self.family._distribution, self._acceleration, self.history, coefficients)

    def _slopes(self, values: Params) -> list[Array]:
        slopes = [values[name] for name in self._acceleration._slopes]
        if isinstance(self.acceleration, AccelerationFactor):
            return [-jnp.log(slopes[0])]
        return [*slopes, *([1.0] if self._acceleration._has_offset else [])]

    def _log_scale(self, values: Params) -> Array:
        """The intercept: the log scale where every feature is 0."""
        if self._locator is None:
            return jnp.zeros(())
        if self._has_law:
            return values["intercept"]
        return jnp.log(values[self._locator]) * self.family._power(values)

    def _roles(self) -> list[str]:
        slopes = self._acceleration._slopes
        return [
            "scale" if name == self._locator else "slope" if name in slopes else "shape"
            for name in self.parameters
        ]

    def _prepare(self, sample: Sample) -> tuple[Terms, Frame]:
        terms = terms_of(self._acceleration, sample)
        present = [term for term in terms if term]
        weights = [jnp.abs(term.weight) for term in present]
        clocks = [term.clocks[-1] for term in present]
        total = sum(jnp.sum(w * log(c.time)) for w, c in zip(weights, clocks, strict=True))
        ramped = any(rows.schedule.rates is not None for rows in sample if rows)
        seen = [c.current for c in clocks] if ramped else [x for c in clocks for x in c.features]
        seen += [c.past.features for c in clocks if c.past and not ramped]
        centres, spreads = [], []
        for feature in zip(*seen, strict=True):
            low = functools.reduce(jnp.minimum, map(jnp.min, feature))
            high = functools.reduce(jnp.maximum, map(jnp.max, feature))
            # Without a free intercept to absorb it, the features' origin cannot move.
            centre = (low + high) / 2 if self._locator in self._links else jnp.zeros(())
            spread = jnp.maximum(high - centre, centre - low)
            centres.append(centre)
            spreads.append(jnp.where(spread > 1e-12 * jnp.abs(centre), spread, 1 + jnp.abs(centre)))
        centred = tuple(
            term and term._replace(clocks=tuple(c.centred(centres) for c in term.clocks))
            for term in terms
        )
        log_time = total / sum(map(jnp.sum, weights)) - self.family._scaling.log_median
        return centred, Frame(log_time, centres, spreads)

    def _unpack(
        self, u: Sequence[Array], frame: Frame
    ) -> tuple[Array, list[Array], dict[str, Any]]:
        """The intercept at the frame's centre, the slopes, and the other parameters."""
        at = dict(zip(self.parameters, u, strict=True))
        values: dict[str, Array] = {k: jnp.asarray(v) for k, v in self._constants.items()}
        for name, role in zip(self.parameters, self._roles(), strict=True):
            if role == "shape":
                values[name] = self._links[name].bounded(self._origin(name) + at[name])
                values[name] *= self._unit(name, frame)
        slopes = self._slopes({**dict.fromkeys(self._acceleration._slopes, 1.0), **values})
        for index, name in enumerate(self._acceleration._slopes):
            if name in at:
                slopes[index] = at[name] / frame.spreads[index]
        if self._locator in at:
            return frame.log_time + at[self._locator], slopes, values
        return self._log_scale(values), slopes, values

    def _origin(self, name: str) -> float:
        return float(self._links[name].free(self.family._start[name]))

    def _unit(self, name: str, frame: Frame) -> Array:
        return jnp.exp(self._exponents[name] * frame.log_time) if name in self._exponents else 1.0

    def _sharpest(self, u: Sequence[Array], prepared: Terms, frame: Frame) -> Array:
        if self.family._vetted or not (exact := prepared[0]):
            return jnp.zeros(())
        return self._assemble(*self._unpack(u, frame)).sharpest(exact.clocks[0], exact.weight > 0)

    def _value(self, u: Sequence[Array], prepared: Terms, frame: Frame) -> Array:
        return log_likelihood(self._assemble(*self._unpack(u, frame)), prepared)

    def _natural(self, u: Sequence[Array], frame: Frame) -> list[Array]:
        intercept, slopes, values = self._unpack(u, frame)
        intercept = -Coefficients(intercept, slopes, ()).log_rate([-c for c in frame.centres])
        values.update(zip(self._acceleration._slopes, slopes, strict=False))
        if isinstance(self.acceleration, AccelerationFactor):
            values["acceleration"] = jnp.exp(-slopes[0])
        if self._has_law:
            values["intercept"] = intercept
        elif self._locator:
            values[self._locator] = jnp.exp(intercept / self.family._power(values))
        return [values[name] for name in self.parameters]

    def _coordinates(self, theta: Sequence[Array], frame: Frame) -> list[Array]:
        values, coefficients = self._named(theta), self._lifetime(theta).coefficients
        scaled = [b * spread for b, spread in zip(coefficients.slopes, frame.spreads, strict=True)]
        at = dict(zip(self._acceleration._slopes, scaled, strict=False))
        if self._locator:
            at[self._locator] = -coefficients.log_rate(frame.centres) - frame.log_time
        return [
            at[name]
            if name in at
            else link.free(values[name] / self._unit(name, frame)) - self._origin(name)
            for name, link in self._links.items()
        ]

    def _confounded(self, levels: Mapping[str, Array]) -> str | None:
        """Why these stress levels cannot tell the free slopes apart, if they cannot."""
        slopes, count = self._acceleration._slopes, len(next(iter(levels.values()), ()))
        features = dict(zip(slopes, self._acceleration._features(levels), strict=False))
        columns = []
        for name in (name for name in slopes if name in self._links):
            size = np.abs(features[name]).max(initial=0.0) or 1.0
            centre = np.sum(features[name]) / max(count, 1) if self._locator in self._links else 0.0
            columns.append((features[name] - centre) / size)
            if not count or np.linalg.matrix_rank(np.array(columns), tol=1e-11) < len(columns):
                distinct = np.unique(levels.get(name, []))
                if len(distinct) == 1:
                    cause = f"there is only one stress level, {distinct[0]:g}"
                elif len(np.unique(np.array(list(levels.values())), axis=1).T) == 1:
                    cause = "there is only one stress level"
                else:
                    cause = "at these stress levels its effect is confounded with the others'"
                return f"The parameter {name!r} is not identified: {cause}."
        return None

    @property
    def _may_have_scale(self) -> bool:
        """Whether a user's family might keep a scale of its own beside the intercept."""
        return self._has_law and not (self.family._vetted or self.family._carrier)

    def _redundant(self) -> str | None:
        """Why the family's own parameters duplicate the intercept, if they do."""
        names = [name for name, _ in self.family._scaling.exponents]
        if not (self._has_law and names and {"intercept", *names} <= self._links.keys()):
            return None
        return (
            f"The parameters are not identified: {', '.join(names)} together rescale time, as the "
            f"intercept does. Hold one of them constant, as in fixed={{{names[0]!r}: 1}}."
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __repr__(self) -> str:
        parts = [repr(self.family.name), *([repr(self.acceleration)] if self.acceleration else [])]
        if self._constants:
            parts.append(f"fixed={self.fixed}")
        if self.history != HISTORIES[0]:
            parts.append(f"history={self.history!r}")
        return f"Model({', '.join(parts)})"


@functools.partial(jax.jit, static_argnums=0)
def _evaluate(model: Model, theta: Sequence[Array], sample: Sample) -> Array:
    return log_likelihood(model._lifetime(theta), terms_of(model._acceleration, sample))


def require_life_model(what: str, model: Any) -> Model:
    """`model`, checked to be a Model and not a raw log-likelihood."""
    if not isinstance(model, Model):
        raise InputError(f"{what} needs a ja.Model; got {type(model).__name__}.")
    return model
