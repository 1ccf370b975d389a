"""Small symmetric systems, written out so that they fuse across a batch."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Protocol, TypeAlias, cast

import jax
import jax.numpy as jnp
from jax import lax

from jaxalt._numerics.arrays import Array, Tree

# Above this size, written-out code costs more to compile than it saves.
WRITTEN_OUT = 6
# A matrix counts as singular once correlation inflates a variance by this factor.
MOST_INFLATION = 1e12

# A list of scalars in a small problem, and an array in a large one.
Vector: TypeAlias = Sequence[Array]


class Factor(Protocol):
    """A symmetric matrix A = L D L^T, with L unit lower triangular."""

    @property
    def definite(self) -> Array:
        """Whether A is positive definite."""

    def solve(self, vector: Vector) -> Vector:
        """A^-1 vector."""

    def variances(self) -> Vector:
        """The diagonal of A^-1."""

    def inverse(self) -> Array:
        """A^-1."""

    def log_determinant(self) -> Array:
        """log det A."""


def _symmetric(size: int, entry: Callable[[int, int], Array]) -> Array:
    """The symmetric matrix with `entry(i, j)` at and below its diagonal."""
    entry = functools.cache(entry)
    entries = [entry(max(i, j), min(i, j)) for i in range(size) for j in range(size)]
    return jnp.stack(entries).reshape(size, size)


@dataclasses.dataclass(frozen=True)
class _Scalars:
    # The inverses of L, below its diagonal, and of D.
    rows: list[list[Array]]
    pivots: list[Array]
    definite: Array

    def solve(self, vector: Vector) -> Vector:
        rows, size = self.rows, len(vector)
        middle = [
            self.pivots[i] * (vector[i] + sum(rows[i][j] * vector[j] for j in range(i)))
            for i in range(size)
        ]
        return [
            middle[j] + sum(rows[i][j] * middle[i] for i in range(j + 1, size)) for j in range(size)
        ]

    def _entry(self, i: int, j: int) -> Array:
        rows = [[*row, 1.0] for row in self.rows]
        return cast(
            "Array", sum(rows[k][i] * rows[k][j] * self.pivots[k] for k in range(i, len(rows)))
        )

    def variances(self) -> Vector:
        return [self._entry(i, i) for i in range(len(self.rows))]

    def inverse(self) -> Array:
        return _symmetric(len(self.rows), self._entry)

    def log_determinant(self) -> Array:
        return -jnp.log(jnp.stack(self.pivots)).sum()


@dataclasses.dataclass(frozen=True)
class _Arrays:
    # The inverses of L and of D.
    rows: Array
    pivots: Array

    @property
    def definite(self) -> Array:
        return jnp.all((self.pivots > 0) & (self.pivots < jnp.inf))

    def solve(self, vector: Vector) -> Vector:
        return cast("Vector", self.rows.T @ (self.pivots * (self.rows @ jnp.asarray(vector))))

    def variances(self) -> Vector:
        return cast("Vector", self.pivots @ self.rows**2)

    def inverse(self) -> Array:
        return self.rows.T @ (self.pivots[:, None] * self.rows)

    def log_determinant(self) -> Array:
        return -jnp.log(self.pivots).sum()


def _factor_arrays(matrix: Array, pivot_of: Callable[[Array], Array]) -> _Arrays:
    size = len(matrix)

    def eliminate(work: jax.Array, k: jax.Array) -> tuple[jax.Array, Array]:
        pivot = 1 / pivot_of(work[k, k])
        ratios = jnp.where(jnp.arange(size) > k, work[:, k] * pivot, 0.0)
        return work - ratios[:, None] * work[k], pivot

    work, pivots = lax.scan(eliminate, jnp.hstack([matrix, jnp.eye(size)]), jnp.arange(size))
    return _Arrays(work[:, size:], pivots)


def factor(matrix: Tree, shift: Array | None = None) -> Factor:
    """Factor a symmetric matrix. A small one may be given as the rows of its lower triangle.

    With a `shift`, each pivot is made positive and then raised by it. The result is a definite
    matrix near the given one, fit for choosing a direction but not for a covariance.
    """

    def pivot_of(entry: Array) -> Array:
        return entry if shift is None else jnp.abs(entry) + shift

    size = len(matrix)
    if size > WRITTEN_OUT:
        return _factor_arrays(matrix, pivot_of)
    work = [[matrix[i][j] for j in range(i + 1)] for i in range(size)]
    inverse: list[list[Array]] = [[] for _ in range(size)]
    pivots, definite = [], cast("Array", True)
    for k in range(size):
        pivot = pivot_of(work[k][k])
        definite = definite & (pivot > 0)
        pivots.append(1 / pivot)
        for i in range(k + 1, size):
            ratio = work[i][k] * pivots[k]
            for j in range(k + 1, i + 1):
                work[i][j] = work[i][j] - ratio * work[j][k]
            inverse[i] = [inverse[i][j] - ratio * inverse[k][j] for j in range(k)] + [-ratio]
    return _Scalars(inverse, pivots, definite)


def gram(weight: Array, vectors: Vector) -> Array:
    """The matrix of weighted inner products."""
    size = len(vectors)
    if size > WRITTEN_OUT:
        stacked = jnp.stack(vectors).reshape(size, -1)
        product = (weight.ravel() * stacked) @ stacked.T
        return (product + product.T) / 2
    return _symmetric(size, lambda i, j: jnp.sum(weight * vectors[i] * vectors[j]))


def second_order(
    function: Callable[[list[Array]], Array], point: list[Array]
) -> tuple[Array, Tree, Tree]:
    """Value, gradient and Hessian by forward over reverse mode, in the form that `factor` takes.

    Each of a few coordinates is pushed through alone, so that terms which do not depend on it are
    never computed. The compiler merges the repeated value and gradient into one pass.
    """
    first = jax.jit(jax.value_and_grad(function), inline=True)
    if len(point) > WRITTEN_OUT:

        def stacked(x: Array) -> tuple[Array, tuple[Array, Array]]:
            value, gradient = first(list(x))
            return jnp.stack(gradient), (value, jnp.stack(gradient))

        hessian, (value, gradient) = jax.jacfwd(stacked, has_aux=True)(jnp.stack(point))
        return value, gradient, hessian
    rows = []
    for i, coordinate in enumerate(point):
        (value, gradient), (_, column) = jax.jvp(
            lambda x, i=i: first([*point[:i], x, *point[i + 1 :]]),
            (coordinate,),
            (jnp.ones_like(coordinate),),
        )
        rows.append(column[: i + 1])
    return value, gradient, rows
