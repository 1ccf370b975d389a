"""Small symmetric systems, written out so that they fuse across a batch."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxalt._numerics.precision import Array

# Above this size, written-out code costs more to compile than it saves.
WRITTEN_OUT = 6


class Factor(NamedTuple):
    """A = L D L^T with unit lower triangular L, held as the inverse of L and of D."""

    inverse_lower: list[list[Array]]
    inverse_pivots: list[Array]
    definite: Array

    def solve(self, vector: Sequence[Array]) -> list[Array]:
        """A^-1 vector."""
        rows, size = self.inverse_lower, len(vector)
        middle = [
            self.inverse_pivots[i] * (vector[i] + sum(rows[i][j] * vector[j] for j in range(i)))
            for i in range(size)
        ]
        return [
            middle[j] + sum(rows[i][j] * middle[i] for i in range(j + 1, size))
            for j in range(size)
        ]

    def inverse(self, i: int, j: int) -> Array:
        """Entry (i, j) of A^-1."""
        rows = [[*row, 1.0] for row in self.inverse_lower]
        return sum(
            rows[k][i] * rows[k][j] * self.inverse_pivots[k] for k in range(max(i, j), len(rows))
        )


def factor(lower: Sequence[Sequence[Array]], shift: Array | None = None) -> Factor:
    """Factor the matrix whose lower triangle is given.

    With a `shift`, it is added to the diagonal and each pivot is kept at least that large in
    size and positive: the result is then a definite matrix near the given one, fit for
    choosing a direction but not for a covariance.
    """
    size = len(lower)
    work = [list(row) for row in lower]
    inverse: list[list[Array]] = [[] for _ in range(size)]
    pivots, definite = [], True
    for k in range(size):
        pivot = work[k][k] if shift is None else jnp.abs(work[k][k]) + shift
        definite = definite & (pivot > 0)
        pivots.append(1 / pivot)
        for i in range(k + 1, size):
            ratio = work[i][k] * pivots[k]
            for j in range(k + 1, i + 1):
                work[i][j] = work[i][j] - ratio * work[j][k]
            inverse[i] = [inverse[i][j] - ratio * inverse[k][j] for j in range(k)] + [-ratio]
    return Factor(inverse, pivots, definite)


def triangle(matrix: Array) -> list[list[Array]]:
    """The lower triangle of a matrix, as rows of scalars."""
    return [[matrix[i, j] for j in range(i + 1)] for i in range(len(matrix))]


def second_order(
    function: Callable[[list[Array]], Array], point: list[Array]
) -> tuple[Array, list[Array], list[list[Array]]]:
    """Value, gradient and the Hessian's lower triangle, by forward over reverse mode.

    Each coordinate is pushed through alone, so that terms which do not depend on it are never
    computed. The compiler merges the repeated value and gradient into one pass.
    """
    first = jax.jit(jax.value_and_grad(function), inline=True)
    if len(point) > WRITTEN_OUT:
        value, gradient = first(point)
        hessian = jax.jacfwd(lambda x: jnp.stack(first(list(x))[1]))(jnp.stack(point))
        return value, gradient, triangle(hessian)
    rows = []
    for i, coordinate in enumerate(point):
        (value, gradient), (_, column) = jax.jvp(
            lambda x, i=i: first([*point[:i], x, *point[i + 1 :]]),
            (coordinate,),
            (jnp.ones_like(coordinate),),
        )
        rows.append(column[: i + 1])
    return value, gradient, rows
