"""Compiling kernels, and shaping their inputs so that they compile seldom."""

import functools
import gc
import re
import threading
from collections.abc import Callable
from typing import Generic, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxalt._errors import InputError
from jaxalt._numerics.arrays import Array, Tree
from jaxalt._numerics.devices import on_cpu
from jaxalt._numerics.machine import mappings

T = TypeVar("T")
Items = TypeVar("Items")

# With these, sums over rows fuse with the terms that feed them. Options come and go, so each is
# used only if accepted. None may be added unless tests/test_rewriting.py passes with it:
# xla_cpu_prefer_vector_width=512, for one, miscompiles arctan.
_CPU_OPTIONS: dict[str, object] = {
    "xla_disable_hlo_passes": "tree_reduction_rewriter",
    "xla_cpu_experimental_ynn_fusion_type": "",
}
_NO_DERIVATIVE = re.compile("differentiat|JVP|gradient|forward-mode", re.IGNORECASE)


def _accepted(options: dict[str, object]) -> bool:
    try:
        jax.jit(lambda: (), compiler_options=options).lower().compile()
    except (jax.errors.JaxRuntimeError, ValueError, TypeError):
        return False
    return True


@functools.cache
def _cpu_options() -> dict[str, object]:
    if _accepted(_CPU_OPTIONS):
        return _CPU_OPTIONS
    return {name: value for name, value in _CPU_OPTIONS.items() if _accepted({name: value})}


class _CodeSpace:
    """Keeps compiled code within the number of memory mappings that a process may have.

    XLA maps thousands for each model, never frees them, and crashes when they run out.
    """

    def __init__(self) -> None:
        self.grown, self._others, self._lock = False, 0, threading.Lock()

    def make_room(self) -> None:
        if not self.grown:
            return
        with self._lock:
            self.grown, (used, most) = False, mappings()
            if used - self._others > 0.6 * (most - self._others):
                jax.clear_caches()
                gc.collect()
                self._others = mappings()[0]


_CODE = _CodeSpace()


class Kernel(Generic[T]):
    """A top-level jitted function whose first `static` arguments select the compiled code."""

    def __init__(self, function: Callable[..., T], static: int) -> None:
        self.function = function
        self.static = tuple(range(static))

    @functools.cached_property
    def _noted(self) -> Callable[..., object]:
        @functools.wraps(self.function)
        def traced(*args: object) -> object:
            _CODE.grown = True
            return self.function(*args)

        return traced

    @functools.cached_property
    def _jitted(self) -> Callable[..., object]:
        return jax.jit(self._noted, static_argnums=self.static, compiler_options=_cpu_options())

    @functools.cached_property
    def _plain(self) -> Callable[..., object]:
        return jax.jit(self._noted, static_argnums=self.static)

    def __call__(self, *args: object) -> T:
        """Run the kernel, and return its result as NumPy arrays."""
        _CODE.make_room()
        try:
            return jax.tree.map(np.asarray, (self._jitted if on_cpu() else self._plain)(*args))
        except (NotImplementedError, TypeError, ValueError) as error:
            if isinstance(error, InputError) or not _NO_DERIVATIVE.search(str(error)):
                raise
            raise InputError(
                "JAX cannot differentiate your function twice by each free parameter: "
                f"{str(error).splitlines()[0]} Write that part another way, or hold the parameter "
                "that enters it with fixed=."
            ) from error


def kernel(*, static: int) -> Callable[[Callable[..., T]], Kernel[T]]:
    """Decorator form of `Kernel`."""
    return functools.partial(Kernel, static=static)


def bucket(size: int, smallest: int = 64) -> int:
    """The padded length for `size` items: coarse where padding is cheap, finer above."""
    capacity = smallest
    while capacity < size:
        capacity *= 4 if capacity < 4096 else 2
    return capacity


def pad(array: Array, length: int) -> Array:
    """`array` extended along its first axis with copies of its first entry, which is valid."""
    if len(array) == length:
        return array
    return np.concatenate([array, np.repeat(array[:1], length - len(array), axis=0)])


def in_batches(function: Callable[[Items, int], T], items: Items, width: int) -> T:
    """`function(batch, count)` over `items`, in batches padded to `width` to compile once."""
    length, parts = len(jax.tree.leaves(items)[0]), []
    for first in range(0, length, width):
        count = min(width, length - first)
        batch = jax.tree.map(lambda x, at=first: pad(x[at : at + width], width), items)
        parts.append(jax.tree.map(lambda x, count=count: x[:count], function(batch, count)))
    return join(parts)


def join(trees: list[T]) -> T:
    """Trees of arrays joined along their first axis."""
    return jax.tree.map(lambda *arrays: np.concatenate(arrays), *trees)


def take(tree: T, index: Tree) -> T:
    """Part of every array in a tree, by its first axis."""
    return jax.tree.map(lambda array: array[index], tree)


def map_first(function: Callable[[Items], T], items: Items, count: Array, lanes: int) -> T:
    """Apply `function` to the first `count` of `items`, vmapped `lanes` at a time.

    `count` is data, so one compiled loop serves any amount of work. Small groups of lanes stay
    in cache, and wait only for their own slowest member. Entries that are not reached are zero.
    """
    length = len(jax.tree.leaves(items)[0])
    grouped = (length // lanes, lanes) if lanes > 1 else (length,)
    items = jax.tree.map(lambda leaf: leaf.reshape(*grouped, *leaf.shape[1:]), items)
    step = jax.jit(jax.vmap(function) if lanes > 1 else function)
    shapes = step.eval_shape(jax.tree.map(lambda leaf: leaf[0], items))

    def body(index: Array, results: T) -> T:
        result = step(jax.tree.map(lambda leaf: leaf[index], items))
        return jax.tree.map(
            lambda old, new: lax.dynamic_update_index_in_dim(old, new, index, 0), results, result
        )

    blank = jax.tree.map(lambda leaf: jnp.zeros((grouped[0], *leaf.shape), leaf.dtype), shapes)
    results = lax.fori_loop(0, (count + lanes - 1) // lanes, body, blank)
    return jax.tree.map(lambda leaf: leaf.reshape(length, *leaf.shape[len(grouped) :]), results)
