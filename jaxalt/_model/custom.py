"""A model given as a raw log-likelihood."""

import contextlib
import uuid
from collections import OrderedDict
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from jaxalt._errors import InputError, expect
from jaxalt._model.objective import Objective, Params
from jaxalt._numerics.formula import Procedure, Recording
from jaxalt._numerics.links import parse_bounds
from jaxalt._numerics.precision import Array, backend, concrete, float64, scalar, traced


class CustomModel(Objective):
    """Any JAX log-likelihood, with the same solver, statuses, intervals and studies.

    As with `jax.jit`, the functions must be pure: they are traced, not rerun. They are copied
    now, with the variables that they read, so later changes to those do not reach the model.

    Args:
        log_likelihood: A function of `(params, data)` that returns one number. `params` is a
            dict, and `data` is an array or a dict, list or tuple of arrays.
        start: A plausible value of each parameter. The keys give the parameters their order.
        bounds: Ranges by parameter, as for `Family`. Parameters not listed are positive.
        simulate: A function of `(key, params, plan)` that returns one data set, for `simulate`,
            `study` and the parametric bootstrap. `plan` is whatever hashable value you pass
            them, such as the sample size.
        name: How results refer to the model.
    """

    def __init__(
        self,
        log_likelihood: Callable[[Any, Any], Any],
        *,
        start: Mapping[str, float],
        bounds: Mapping[str, Any] | None = None,
        simulate: Callable[[Any, Any, Any], Any] | None = None,
        name: str = "custom",
    ) -> None:
        expect("start", start, Mapping, "a dict with a value for each parameter")
        if not callable(log_likelihood) or not start:
            raise InputError("CustomModel needs a function of (params, data) and a parameter.")
        if not (simulate is None or callable(simulate)):
            raise InputError("simulate must be a function of (key, params, plan).")
        self.name = name
        self._function = Procedure("log_likelihood", log_likelihood)
        self._simulator = simulate and Procedure("simulate", simulate)
        self._links = parse_bounds(list(start), bounds)
        self._origins = []
        for key, link in self._links.items():
            value = scalar(f"The start of {key!r}", start[key])
            link.check(f"The start of {key!r} (parameters are positive unless in bounds)", value)
            self._origins.append(float(link.free(value)))
        # Unlike id(), this survives pickling, so a worker compiles the model only once.
        self._identity = uuid.uuid4()

    @float64
    def log_likelihood(self, params: Params, data: Any) -> Any:
        """The log-likelihood of `data`."""
        return concrete(self._at(self._vector(params), self._sample(data)))

    def _arguments(self, theta: Sequence[Array]) -> dict[str, Array]:
        # JAX would sort the keys of a plain dict.
        return OrderedDict((k, backend(x).asarray(x, float)) for k, x in self._named(theta).items())

    def _at(self, theta: Sequence[Array], sample: Any) -> Array:
        return jax.numpy.asarray(self._function(self._arguments(theta), sample), float)

    def _recording(self, sample: Any) -> Recording:
        """The log-likelihood of samples of this shape, checked."""
        recording = self._function.recording(self._arguments(self._origins), sample)
        recording.require_number("log_likelihood")
        return recording

    def _sample(self, data: Any) -> Any:
        if traced(data):
            return data
        if hasattr(data, "keys"):
            data = {key: data[key] for key in data}
        sample = jax.tree.map(_array, data, is_leaf=_is_list_of_numbers)
        self._recording(sample)
        return self._as_floats(sample)

    def _as_floats(self, sample: Any) -> Any:
        """Whole numbers whose powers could overflow become floats, unless they serve as indices."""
        leaves, structure = jax.tree.flatten(sample)
        for place, leaf in enumerate(leaves):
            if leaf.dtype.kind == "i" and np.abs(leaf).max(initial=0) > 100:
                trial = [*leaves[:place], leaf.astype(float), *leaves[place + 1 :]]
                with contextlib.suppress(TypeError, ValueError, IndexError):
                    self._recording(jax.tree.unflatten(structure, trial))
                    leaves = trial
        return jax.tree.unflatten(structure, leaves)

    def _prepare(self, sample: Any) -> tuple[Any, None]:
        return sample, None

    def _value(self, u: Sequence[Array], prepared: Any, frame: None) -> Array:
        return self._at(self._natural(u, frame), prepared)

    def _natural(self, u: Sequence[Array], frame: None) -> list[Array]:
        parts = zip(self._links.values(), self._origins, u, strict=True)
        return [link.bounded(origin + x) for link, origin, x in parts]

    def _coordinates(self, theta: Sequence[Array], frame: None) -> list[Array]:
        parts = zip(self._links.values(), self._origins, theta, strict=True)
        return [link.free(value) - origin for link, origin, value in parts]

    def _may_kink(self, sample: object) -> bool:
        return self._recording(sample).may_kink

    def _roles(self) -> list[str]:
        return ["shape"] * len(self._links)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, CustomModel) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def __repr__(self) -> str:
        return f"CustomModel({self.name!r}: {', '.join(self.parameters)})"


def _is_list_of_numbers(node: Any) -> bool:
    return isinstance(node, list) and bool(node) and all(map(np.isscalar, node))


def _array(leaf: Any) -> Array:
    if np.ma.is_masked(leaf):
        raise InputError("A CustomModel's data cannot have masked entries. Leave them out.")
    array = np.asarray(leaf)
    if array.dtype.kind not in "biuf":
        raise InputError(f"A CustomModel's data must hold numeric arrays; got {array.dtype}.")
    # Narrow integers would overflow in sums and products.
    wider = float if array.dtype.kind == "f" else np.promote_types(array.dtype, np.int64)
    return array.astype(bool if array.dtype.kind == "b" else wider)
