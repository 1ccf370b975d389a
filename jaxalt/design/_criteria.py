"""Design criteria: numbers, made from the expected information, that a good plan keeps small."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxalt._engine.delta import linked_gradient
from jaxalt._errors import InputError, expect
from jaxalt._fitting.limits import in_hours
from jaxalt._model.model import Model
from jaxalt._numerics.linalg import MOST_INFLATION, factor
from jaxalt._numerics.precision import Array, floats
from jaxalt._numerics.trees import assign, pytree
from jaxalt._studies.setup import first_set
from jaxalt._targets.labels import label_of
from jaxalt._targets.queries import Query, scalar_query
from jaxalt._targets.targets import Target


class Criterion:
    """A function of the inverse information."""

    def _terms(self, model: Model) -> Sequence[tuple[float, "Variance"]]:
        """The variances that it sums, or that matter most, with their weights."""
        return [(1.0, Variance(name)) for name in model.parameters]

    def _degree(self, model: Model) -> int:
        """The power of n by which it falls, which turns a ratio of values into an efficiency."""
        return 1

    @property
    def _label(self) -> str:
        raise NotImplementedError


@dataclasses.dataclass(frozen=True)
class Variance(Criterion):
    """The large-sample variance of a target's estimate, or with `log=True` of its logarithm."""

    target: Target
    _: dataclasses.KW_ONLY
    log: bool = False

    def __post_init__(self) -> None:
        expect("log", self.log, bool, "True or False")

    def _terms(self, model: Model) -> Sequence[tuple[float, "Variance"]]:
        return [(1.0, self)]

    @property
    def _quantity(self) -> str:
        return "log " * self.log + label_of(self.target)

    @property
    def _label(self) -> str:
        return f"variance of {self._quantity}"


@dataclasses.dataclass(frozen=True)
class GAV(Criterion):
    """The generalised asymptotic variance 1 / det F, whose minimum is the D-optimal plan."""

    _label = "GAV (1/det F)"

    def _degree(self, model: Model) -> int:
        return len(model.parameters)


@dataclasses.dataclass(frozen=True)
class Trace(Criterion):
    """The sum of the parameters' variances, whose minimum is the A-optimal plan."""

    _label = "sum of the parameters' variances"


@dataclasses.dataclass(frozen=True)
class WeightedSum(Criterion):
    """A sum of `Variance` criteria, each times its weight. The weights are 1 by default."""

    variances: Sequence[Variance]
    weights: Any = None

    _label = "weighted sum of variances"

    def __post_init__(self) -> None:
        listed = isinstance(self.variances, list | tuple) and len(self.variances) > 0
        if not listed or not all(isinstance(each, Variance) for each in self.variances):
            raise InputError("WeightedSum takes a list of Variance criteria.")
        assign(self, weights=checked_weights(self.weights, len(self.variances)).tolist())

    def _terms(self, model: Model) -> Sequence[tuple[float, Variance]]:
        return list(zip(self.weights, self.variances, strict=True))


def for_pilot(criterion: Criterion, params: object) -> Criterion:
    """The criterion, with any FIT in the unit of time of a pilot fit."""
    if isinstance(criterion, WeightedSum):
        own = [for_pilot(each, params) for each in criterion.variances]
        return dataclasses.replace(criterion, variances=own)  # type: ignore[arg-type]
    if isinstance(criterion, Variance):
        return dataclasses.replace(criterion, target=in_hours(criterion.target, first_set(params)))
    return criterion


def quantities(terms: Sequence[Variance]) -> list[str]:
    """A name for each term. Those that would read the same are told apart by their place."""
    names = [term._quantity for term in terms]
    return [k if names.count(k) == 1 else f"{k} (term {i})" for i, k in enumerate(names, 1)]


def checked_weights(weights: Any, count: int) -> Array:
    """`count` weights, equal if none are given."""
    array = np.ones(count) if weights is None else floats("weights", weights)
    if array.shape != (count,) or not (np.all((array >= 0) & (array < np.inf)) and array.any()):
        raise InputError(
            f"weights must be {count} numbers, at least 0 and not all 0; got {weights}."
        )
    return array


@pytree("determinant", "logs")
@dataclasses.dataclass(frozen=True)
class Goal:
    """A criterion checked against a model. Its numbers are data."""

    determinant: bool
    logs: tuple[bool, ...]
    queries: tuple[Query, ...]
    weights: Array

    def judge(self, model: Model, theta: Array, information: Array) -> tuple[Array, Array, Array]:
        """The log criterion (inf if `information` is singular); each term's value and variance."""
        factored = factor(information)
        inverse = factored.inverse()
        values, variances = [], []
        for query, log in zip(self.queries, self.logs, strict=True):
            (z,), (gradient,) = linked_gradient(model, query, theta)
            value, stretch = query.link.natural(z), query.link.stretch(z)
            values.append(jnp.log(value) if log else value)
            gradient *= stretch / value if log else stretch
            variance = jnp.sum(gradient[:, None] * inverse * gradient)
            variances.append(jnp.where(jnp.isfinite(values[-1]), variance, jnp.nan))
        if self.determinant:
            total = -factored.log_determinant()
        else:
            total = jnp.log(jnp.sum(self.weights * jnp.stack(variances)))
        regular = factored.definite & jnp.all(
            jnp.diag(inverse) * jnp.diag(information) < MOST_INFLATION
        )
        singular = ~regular & ~jnp.isnan(information).any()
        total = jnp.where(singular, jnp.inf, jnp.where(jnp.isfinite(total), total, jnp.nan))
        return total, jnp.stack(values), jnp.stack(variances)


def goal_of(model: Model, criterion: Any) -> Goal:
    """`criterion`, checked against `model`."""
    expect(
        "criterion", criterion, Criterion, "ja.design.Variance(...), GAV(), Trace() or WeightedSum"
    )
    weights, terms = zip(*criterion._terms(model), strict=True)
    queries = tuple(scalar_query(model, term.target) for term in terms)
    return Goal(isinstance(criterion, GAV), tuple(t.log for t in terms), queries, np.array(weights))
