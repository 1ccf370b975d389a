"""What the solver, the intervals and the studies need from any kind of model."""

import abc
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxalt._errors import InputError, expect, unknown
from jaxalt._numerics.links import Link
from jaxalt._numerics.precision import Array, scalar, traced

Params = Mapping[str, Any]


class Objective(abc.ABC):
    """A log-likelihood in unconstrained coordinates, scaled so that 0 is a fair first guess.

    Instances are hashable, and select compiled code. A *sample* is the data as arrays, and a
    *frame* is whatever the coordinates take from it.
    """

    _links: Mapping[str, Link]
    _constants: Mapping[str, float] = {}

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the free parameters, in the order of every vector and matrix."""
        return tuple(self._links)

    @abc.abstractmethod
    def log_likelihood(self, params: Params, data: Any) -> Any:
        """The log-likelihood of `data`."""

    @abc.abstractmethod
    def _sample(self, data: Any) -> Any:
        """Checked data, as a pytree of arrays."""

    @abc.abstractmethod
    def _prepare(self, sample: Any) -> tuple[Any, Any]:
        """What `_value` needs that no parameter changes, and the frame."""

    @abc.abstractmethod
    def _value(self, u: Sequence[Array], prepared: Any, frame: Any) -> Array:
        """The log-likelihood at coordinates `u`."""

    @abc.abstractmethod
    def _natural(self, u: Sequence[Array], frame: Any) -> list[Array]:
        """The parameters at coordinates `u`."""

    @abc.abstractmethod
    def _coordinates(self, theta: Sequence[Array], frame: Any) -> list[Array]:
        """The inverse of `_natural`."""

    @abc.abstractmethod
    def _roles(self) -> list[str]:
        """Whether each coordinate is a `scale`, a `slope` or a `shape`, to choose starts."""

    def _sharpest(self, u: Sequence[Array], prepared: Any, frame: Any) -> Array:
        """How nearly the likelihood at `u` is a spike on one failure: see `Lifetime.sharpest`."""
        return np.zeros(())

    @property
    def _simple(self) -> bool:
        """Whether the likelihood is known to have few maxima, so that a few starts find them."""
        return False

    @abc.abstractmethod
    def _may_kink(self, sample: object) -> bool:
        """Whether the log-likelihood has steps in it that autodiff might not see through."""

    def _is_noise(self, theta: Sequence[Array]) -> bool:
        """Whether the likelihood at these parameter values is mostly rounding error."""
        return False

    def _fault(self, theta: Sequence[Array]) -> str | None:
        """Why the model is no distribution at these parameter values, if it is not."""
        return None

    def _named(self, theta: Sequence[Array]) -> dict[str, Array]:
        """Free and fixed parameters by name."""
        return {**self._constants, **dict(zip(self.parameters, theta, strict=True))}

    def _vector(self, params: Params) -> list[Array]:
        """Checked values of the free parameters, in order. A fit stands for its estimates."""
        params = getattr(params, "params", params)
        expect("params", params, Mapping, f"a dict with the keys {', '.join(self.parameters)}")
        for name, value in params.items():
            if name in self._constants:
                if not traced(value) and not np.array_equal(value, self._constants[name]):
                    raise InputError(
                        f"{name!r} is fixed at {self._constants[name]:g}, not {value}."
                    )
            elif name not in self._links:
                raise unknown("parameter", name, self.parameters)
        if missing := [name for name in self.parameters if name not in params]:
            raise InputError(f"params lacks {', '.join(missing)}.")
        values = [scalar(f"The parameter {name!r}", params[name]) for name in self.parameters]
        for (name, link), value in zip(self._links.items(), values, strict=True):
            if not traced(value):
                link.check(f"The parameter {name!r}", value)
        return values


def expect_model(model: Any) -> None:
    """Refuse what is no model. One with every parameter fixed can still make data."""
    expect("model", model, Objective, 'a model, such as ja.Model("weibull")')


def require_model(model: Any) -> Objective:
    """`model`, checked to be one with something to estimate."""
    expect_model(model)
    if not model.parameters:
        raise InputError("Every parameter of the model is fixed, so there is nothing to estimate.")
    return model
