"""The search over starting values that single fits and the stragglers of studies share."""

import functools
from collections.abc import Callable

import jax
import numpy as np

from jaxalt._engine.solver import Attempt
from jaxalt._errors import Status
from jaxalt._numerics.compiling import take
from jaxalt._numerics.precision import Array

# Attempts whose log-likelihoods differ by less than this have found the same thing.
_SAME = 1e-7
_KINDS = ("scale", "slope", "shape")

# (problem indices, a start for each, whether L-BFGS goes first) -> an attempt for each
Run = Callable[[Array, Array, bool], Attempt]


@functools.cache
def _starts(roles: tuple[str, ...]) -> tuple[Array, Array]:
    """A few starts that every search tries, and many for when those disagree."""
    scale, slope, shape = (np.array([role == kind for role in roles], float) for kind in _KINDS)
    alternate = shape * (-1.0) ** np.cumsum(shape)
    near = [
        0 * shape,
        2 * scale + 2 * shape * (1 - 0.75 * (alternate < 0) * (shape.sum() > 1)) + slope,
        -1.5 * scale - shape * np.where(shape.sum() > 1, alternate, 1) - slope,
        0.5 * shape - scale - 2 * slope * (-1.0) ** np.cumsum(slope),
    ]
    scattered = np.random.default_rng(0).normal(size=(12, len(roles))) * (
        2 * scale + 1.5 * slope + shape
    )
    # A family without a scale needs parameters that may be orders of magnitude from 1.
    distant = [
        -size * axis * sign
        for axis in np.eye(len(roles))[shape > 0]
        if not scale.any()
        for size in (6, 18)
        for sign in (1, -1)
    ]
    outer = [5 * scale + 5 * shape, -2 * shape, *distant, *([] if scale.any() else [-9 * shape])]
    return np.array(near), np.array([*scattered, *outer])


def _try_all(run: Run, problems: Array, starts: Array, quasi_newton: bool = False) -> Attempt:
    """Attempts with leading axes (problem, start). `starts` is shared, or given per problem."""
    starts = np.broadcast_to(starts, (len(problems), *starts.shape[-2:]))
    flat = run(
        np.repeat(problems, starts.shape[1]), starts.reshape(-1, starts.shape[2]), quasi_newton
    )
    return Attempt(*(array.reshape(*starts.shape[:2], *array.shape[1:]) for array in flat))


def _join(*tried: Attempt) -> Attempt:
    joined: Attempt = jax.tree.map(lambda *arrays: np.concatenate(arrays, axis=1), *tried)
    return joined


def _best(tried: Attempt) -> Attempt:
    """The highest attempt of each problem. A local maximum below a runaway is no estimate."""
    top = tried.loglik >= tried.loglik.max(axis=1, keepdims=True) - _SAME
    choice = np.argmin(np.where(top, tried.status, len(Status)), axis=1)
    return take(tried, (np.arange(len(choice)), choice))


def overwrite(attempts: Attempt, index: Array, better: Attempt) -> None:
    """Replace some of `attempts` in place."""
    for array, new in zip(attempts, better, strict=True):
        array[index] = new


def search(run: Run, roles: list[str], count: int, known: Attempt | None = None) -> Attempt:
    """The best attempt at each of `count` problems, counting any that is already `known`."""
    near, wide = _starts(tuple(roles))
    tried = _try_all(run, np.arange(count), near)
    if known is not None:
        tried = _join(take(known, np.s_[:, None]), tried)
    best = _best(tried)
    agreed = (tried.loglik >= best.loglik[:, None] - _SAME) & (tried.status == best.status[:, None])
    unsure = np.flatnonzero(~agreed.all(axis=1) | (best.status >= Status.ITERATION_LIMIT))
    if len(unsure):
        overwrite(best, unsure, _best(_join(take(tried, unsure), _try_all(run, unsure, wide))))
    stuck = np.flatnonzero(best.status == Status.ITERATION_LIMIT)
    if len(stuck):
        so_far = take(best, stuck[:, None])
        starts = np.concatenate([so_far.u, 0 * so_far.u], axis=1)
        overwrite(best, stuck, _best(_join(so_far, _try_all(run, stuck, starts, True))))
    return best
