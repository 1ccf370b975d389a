"""Float64 and JAX's default rules for the duration of a call, leaving the user's settings be."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from types import ModuleType
from typing import ParamSpec, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np

from jaxalt._errors import InputError
from jaxalt._numerics.arrays import Array
from jaxalt._numerics.devices import Device, placement

P = ParamSpec("P")
T = TypeVar("T")


def traced(*trees: object) -> bool:
    """Whether any leaf is being traced by jit, grad or vmap."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def _refuse_float32(*trees: object) -> None:
    if not jax.enable_x64.value and traced(*trees):
        raise InputError(
            "jaxalt computes in float64, but this call is traced by jit, grad or vmap while "
            'float64 is off. Call jax.config.update("jax_enable_x64", True) at the top of the '
            "program, or wrap the outer call in `with jax.enable_x64(True):`."
        )


@contextlib.contextmanager
def lenient() -> Iterator[None]:
    """JAX's default rules for mixing ranks and types, which a user may have made strict."""
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        yield


@contextlib.contextmanager
def settings(device: Device | None = None) -> Iterator[None]:
    """The JAX settings that results depend on. They hold in the current thread only."""
    with (
        jax.enable_x64(True),
        jax.threefry_partitionable(True),
        jax.transfer_guard("allow"),
        # A kernel meets NaN and inf on purpose, and reports them as a status.
        jax.debug_nans(False),
        jax.debug_infs(False),
        jax.disable_jit(False),
        jax.default_device(placement(device)),
        lenient(),
    ):
        yield


def float64(function: Callable[P, T]) -> Callable[P, T]:
    """Run `function` in float64, and refuse to be traced in float32."""

    @functools.wraps(function)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> T:
        _refuse_float32(_values(args), _values(tuple(kwargs.values())))
        with settings():
            result = function(*args, **kwargs)
        _refuse_float32(_values((result,)))
        return result

    return wrapper


def _values(items: tuple[object, ...]) -> list[object]:
    # JAX sorts a dict's keys, which fails on the mixed keys that validation is there to report.
    return [list(item.values()) if isinstance(item, dict) else item for item in items]


def floats(what: str, value: object) -> Array:
    """`value` as a float64 array: NumPy if it is concrete, JAX if it is traced."""
    listed = isinstance(value, list | tuple) and len(value) < 10_000
    if isinstance(value, jax.core.Tracer) or (listed and traced(value)):
        _refuse_float32(value)
        return jnp.asarray(value, dtype=jnp.float64)
    try:
        if np.ma.is_masked(value):
            raise ValueError("some entries are masked")
        array = np.asarray(value)
        if array.dtype.kind == "m":
            raise TypeError("give durations a unit, as in durations / np.timedelta64(1, 'h')")
        if array.dtype.kind in "Mc":
            raise TypeError(f"got {array.dtype}")
        return array.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be numeric ({error}).") from None


def scalar(what: str, value: object) -> float:
    """`value` as one finite float. A traced scalar passes for one."""
    array = floats(what, value)
    if array.ndim != 0:
        raise InputError(f"{what} must be one number; got {value!r}.")
    if traced(array):
        return cast("float", array)
    if not np.isfinite(array):
        raise InputError(f"{what} must be a finite number; got {value!r}.")
    return float(array)


def backend(*trees: object) -> ModuleType:
    """NumPy for concrete values, which spares a compile per operation; otherwise jax.numpy."""
    return jnp if traced(*trees) else np


def concrete(tree: T) -> T:
    """`tree` with NumPy arrays and Python numbers as its leaves, unless it is traced."""
    if traced(tree):
        return tree
    return jax.tree.map(lambda leaf: np.asarray(leaf) if leaf.ndim else leaf.item(), tree)
