"""A lifetime family: one function, its parameters and their ranges."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxalt._errors import InputError, expect, unknown
from jaxalt._numerics.links import POSITIVE, Link, parse_bounds
from jaxalt._numerics.precision import Array, float64, scalar
from jaxalt._numerics.rewriting import Formula
from jaxalt._parts.distribution import FORMS, Distribution

Function = Callable[..., Any]


class Family:
    """A lifetime distribution, defined by one JAX function of `(t, parameter, ...)`.

    Give exactly one of `log_survival`, `log_cdf`, `cdf` and `cumulative_hazard`. The density
    comes from autodiff and quantiles from a root finder. The log forms keep more digits in the
    tails than `cdf` does. A parameter named `scale` must divide time.

    Args:
        name: How results refer to the family.
        bounds: Ranges by parameter: `"real"`, or `(low, high)` with None for an open end.
            Parameters not listed are positive.
        start: Typical values by parameter, around which the solver starts.
        log_density: An optional closed form, with the same signature.
        inverse: An optional closed form that maps the defining function's value back to time.
            For `cdf` it is the quantile function.
        log_complement: An optional closed form for the other tail: the log CDF of a family
            defined by its survival or hazard, and the log survival otherwise.
    """

    def __init__(
        self,
        name: str,
        *,
        log_survival: Function | None = None,
        log_cdf: Function | None = None,
        cdf: Function | None = None,
        cumulative_hazard: Function | None = None,
        bounds: Mapping[str, Any] | None = None,
        start: Mapping[str, float] | None = None,
        log_density: Function | None = None,
        inverse: Function | None = None,
        log_complement: Function | None = None,
    ) -> None:
        expect("A family's name", name, str, "a string")
        forms = dict(zip(FORMS, (log_survival, log_cdf, cdf, cumulative_hazard), strict=True))
        given = {form: function for form, function in forms.items() if function is not None}
        if len(given) != 1:
            raise InputError(f"Family {name!r} needs exactly one of {', '.join(FORMS)}.")
        [(form, function)] = given.items()
        self.name = name
        self.parameters = _parameter_names(f"{form} of {name!r}", function)
        self._links = parse_bounds(self.parameters, bounds)
        self._start = _starting_values(self._links, start or {})
        extras = {"log_complement": log_complement, "log_density": log_density, "inverse": inverse}
        self._distribution = Distribution(
            form,
            self._formula(form, function),
            *(extra and self._formula(key, extra) for key, extra in extras.items()),
        )
        self._carrier = self._examine()

    def _formula(self, label: str, function: Function) -> Formula:
        what = f"{label} of {self.name!r}"
        if _parameter_names(what, function) != self.parameters:
            raise InputError(f"{what} must take the parameters {', '.join(self.parameters)}.")
        return Formula(what, function, 1 + len(self.parameters))

    @float64
    def _examine(self) -> str | None:
        """Refuse what is plainly no lifetime distribution, and find the parameter that scales."""
        times = np.exp(np.linspace(-30, 30, 121))
        log_survival = jax.jit(self._distribution.log_survival)
        curve = np.asarray(log_survival(times, list(self._start.values())))
        curve = curve[~np.isnan(curve)]
        where = f"Family {self.name!r} at {self._start}"
        hint = f"Check the sign of {self._distribution.form}, and that it is the form you meant."
        if len(curve) < 2:
            raise InputError(f"{where} gives NaN at every time. {hint} Check bounds and start too.")
        finite = curve[np.isfinite(curve)]
        if np.any(np.diff(finite) > 1e-6 * (1 + np.abs(finite[1:]))):
            raise InputError(f"{where} has a survival function that rises with time. {hint}")
        if curve.max() > 1e-6 or curve.max() == curve.min():
            raise InputError(f"{where} has a survival function above 1, or constant. {hint}")
        if "scale" in self.parameters:
            if not self._stretches("scale", log_survival):
                raise InputError(
                    f"In family {self.name!r}, `scale` must be positive and enter only as "
                    "t / scale. Give the parameter another name if it means something else."
                )
            return "scale"
        return "lam" if "lam" in self.parameters and self._stretches("lam", log_survival) else None

    def _stretches(self, name: str, log_survival: Function) -> bool:
        """Whether changing `name` does nothing but stretch time."""
        if self._links[name] != POSITIVE:
            return False
        links = self._links.items()
        values = {k: float(link.bounded(link.free(self._start[k]) + 0.3)) for k, link in links}
        power = 1.0 if name == "scale" else float(jax.jit(self._power)(values))
        times = np.exp(np.linspace(-3, 3, 121))
        base = np.asarray(log_survival(times, list({**values, name: 1.0}.values())))
        moved = log_survival(times * 1.7**power, list({**values, name: 1.7}.values()))
        body = (base < -1e-4) & (base > -10)
        return bool(body.any() and np.allclose(np.asarray(moved)[body], base[body], rtol=1e-7))

    def _power(self, values: Mapping[str, Array]) -> Array:
        """The power of `lam` that acts as the scale of time."""

        def log_survival(t: Array, lam: Array) -> Array:
            row = [lam if name == "lam" else values[name] for name in self.parameters]
            return self._distribution.log_survival(t, row)

        by_time, by_lam = jax.grad(log_survival, (0, 1))(jnp.ones(()), jnp.ones(()))
        return -by_lam / by_time

    @functools.cached_property
    def _key(self) -> tuple[Any, ...]:
        return self.name, *self._links.items(), *self._start.values(), self._distribution

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Family) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __repr__(self) -> str:
        return f"Family({self.name!r}: {', '.join(self.parameters)})"


def _parameter_names(what: str, function: Function) -> tuple[str, ...]:
    if not callable(function):
        raise InputError(f"{what} must be a function of (t, parameter, ...).")
    arguments = list(inspect.signature(function).parameters.values())
    # Keyword-only arguments with defaults are constants, as functools.partial leaves them.
    arguments = [a for a in arguments if a.kind != a.KEYWORD_ONLY or a.default is a.empty]
    plain = all(a.kind in (a.POSITIONAL_ONLY, a.POSITIONAL_OR_KEYWORD) for a in arguments)
    if len(arguments) < 2 or not plain:
        raise InputError(
            f"{what} must take the time and then each parameter by name, "
            "as in `lambda t, scale, shape: ...`."
        )
    return tuple(argument.name for argument in arguments[1:])


def _starting_values(links: Mapping[str, Link], start: Mapping[str, float]) -> dict[str, float]:
    # A real parameter starts just off zero, where many formulas divide by it.
    values = {k: 0.1 if link.is_real else float(link.natural(0.0)) for k, link in links.items()}
    for name, value in start.items():
        if name not in links:
            raise unknown("parameter in start", name, links)
        values[name] = scalar(f"The start of {name!r}", value)
        links[name].check(f"The start of {name!r}", values[name])
    return values
