"""A user's function, frozen as it was when given, here and in any process that it is sent to."""

import contextlib
import functools
import itertools
import pickle
import sys
import threading
from collections.abc import Callable, Hashable, Iterator

import jax
import jax.numpy as jnp
import numpy as np

from jaxalt._errors import InputError
from jaxalt._numerics.arrays import Array, Scalar, Tree
from jaxalt._numerics.precision import settings
from jaxalt._numerics.primitives import forward_only
from jaxalt._numerics.programs import Rules, fingerprint, record, replay

Function = Callable[..., Tree]

# JAX caches traces by function object. A value of its own makes each recording start afresh.
_RECORDING, _COUNTER = jax.make_user_context(None), itertools.count()
_COPYING = threading.Lock()
_ROUGH = {
    *("max", "min", "select_n", "clamp", "cond", "abs", "sign", "lt", "gt", "le", "ge", "floor"),
    *("ceil", "round", "rem", "while", "sort", "argmax", "argmin", "reduce_max", "reduce_min"),
    *("stop_gradient", "ruled"),
}


@contextlib.contextmanager
def _explained(what: str) -> Iterator[None]:
    """Turn JAX's complaints about a user's function into an error that names the mistake."""
    try:
        yield
    except jax.errors.TracerBoolConversionError:
        raise InputError(
            f"{what} branches on a traced value with a Python `if`, `and`, `or`, `min` or `max`. "
            "Use jnp.where(condition, a, b), jnp.minimum or jnp.maximum from jax.numpy."
        ) from None
    except (jax.errors.TracerArrayConversionError, jax.errors.ConcretizationTypeError):
        raise InputError(
            f"{what} passes a traced value to NumPy, SciPy, `math` or `float`, which JAX cannot "
            "differentiate. Use jax.numpy (import jax.numpy as jnp) and jax.scipy instead."
        ) from None
    except KeyError as error:
        raise InputError(f"{what} looks up {error}, which is not among its inputs.") from error


def _shapes(args: object) -> Tree:
    return jax.tree.map(lambda x: jax.ShapeDtypeStruct(jnp.shape(x), jax.typeof(x).dtype), args)


class Recording:
    """One trace of a function. Equal computations compare equal, whatever made them."""

    _positive: tuple[bool, ...] = ()

    def __init__(self, what: str, function: Function, *args: object) -> None:
        self._rules: Rules = {}
        with settings(), _explained(what), _RECORDING(next(_COUNTER)):
            jaxpr, result = jax.make_jaxpr(function, return_shape=True)(*_shapes(args))
            self._program = record(jaxpr, self._rules)
        leaves, self._structure = jax.tree.flatten(result)
        self.shapes = [leaf.shape for leaf in leaves]

    def require_number(self, what: str) -> None:
        """Refuse a function that returns anything but one real number."""
        if self.shapes != [()]:
            raise InputError(f"{what} must return one number; it returns shapes {self.shapes}.")

    def run(self, *args: object) -> Tree:
        """The function's result, for arguments of the shapes that were recorded."""
        outputs = replay(self._program, self._rules, jax.tree.leaves(args), self._positive)
        return jax.tree.unflatten(self._structure, outputs)

    @property
    def primitives(self) -> frozenset[str]:
        """The names of the JAX primitives that it uses."""
        return self._program.primitives

    def reads(self, place: int) -> bool:
        """Whether anything is done with the argument at this place among the leaves."""
        return any(place in step.inputs for step in self._program.steps)

    @property
    def may_kink(self) -> bool:
        """Whether it branches, rounds, loops or has derivative rules of its own."""
        return bool(self.primitives & _ROUGH)

    @functools.cached_property
    def digest(self) -> str:
        """A fingerprint of the computation, with every constant and derivative rule."""
        return fingerprint((self._program, self._rules, str(self._structure), self._positive))

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Recording) and self.digest == other.digest)

    def __hash__(self) -> int:
        return hash(self.digest)


class Formula(Recording):
    """A function from several numbers to one. Those that are always `positive` make it faster."""

    def __init__(
        self, what: str, function: Function, arity: int, positive: tuple[bool, ...] = ()
    ) -> None:
        super().__init__(what, function, *[np.float64(1)] * arity)
        self.require_number(what)
        self._positive = positive

    def __call__(self, first: Scalar, *rest: Scalar) -> Array:
        """Evaluate at every element of `first`. The rest are scalars, or have its shape."""
        args = [jnp.asarray(value, dtype=float) for value in (first, *rest)]

        def at(*args: Array) -> Array:
            return jnp.asarray(jax.tree.leaves(self.run(*args))[0], dtype=float)

        # In reverse mode, a NaN in the unused branch of a `where` would poison the gradient.
        mapped: Function = forward_only(at) if self._program.has_where else at
        for _ in range(args[0].ndim):
            mapped = jax.vmap(mapped, [0 if value.ndim else None for value in args])
        return mapped(*args)


def _pickled(function: Function) -> bytes | None:
    """`function` with the present values of the variables that it reads, if they can be copied."""
    import cloudpickle

    inner = getattr(function, "func", function)
    module = sys.modules.get(getattr(inner, "__module__", None) or "")
    name = getattr(module, "__name__", "jax")
    foreign = name.partition(".")[0] in ("jax", "jaxalt")
    with _COPYING, contextlib.ExitStack() as stack, contextlib.suppress(Exception):
        if not foreign and name not in cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(module)
            stack.callback(cloudpickle.unregister_pickle_by_value, module)
        return bytes(cloudpickle.dumps(function))
    return None


class Procedure:
    """A function of arrays whose shapes are not known when it is given.

    It is copied at once, together with what it refers to, and recorded for each shape it meets.
    """

    def __init__(self, what: str, function: Function) -> None:
        self._what, self._pickle = what, _pickled(function)
        self._original = function if self._pickle is None else None
        self._recordings: dict[Hashable, Recording] = {}

    def recording(self, *args: object, static: tuple[Hashable, ...] = ()) -> Recording:
        """The recording of `function(*args, *static)`."""
        with settings():
            leaves, structure = jax.tree.flatten(_shapes(args))
            shapes = tuple((leaf.shape, str(leaf.dtype)) for leaf in leaves)
            if (key := (str(structure), shapes, static)) not in self._recordings:
                function = self._original or pickle.loads(self._pickle or b"")
                self._recordings[key] = Recording(
                    self._what, lambda *args: function(*args, *static), *args
                )
        return self._recordings[key]

    def __call__(self, *args: object, static: tuple[Hashable, ...] = ()) -> Tree:
        return self.recording(*args, static=static).run(*args)
