"""A model, as a user declares it."""

from collections.abc import Mapping
from typing import TypeAlias, cast

from jaxalt._accelerations.effect import Acceleration
from jaxalt._data.data import Data, observations_of
from jaxalt._declared import inner
from jaxalt._errors import InputError, choice, expect, mistyped
from jaxalt._families.built_in import as_family
from jaxalt._families.family import Family
from jaxalt._model.custom import CustomModel
from jaxalt._model.life_model import LifeModel
from jaxalt._model.lifetime import HISTORIES
from jaxalt._model.objective import Objective, Params
from jaxalt._numerics.precision import float64


class Model:
    """A lifetime family whose clock runs at a speed set by stress.

    Args:
        family: A built-in family's name, or a `Family`.
        acceleration: `LifeStress`, `AccelerationFactor`, or None if stress has no effect.
        fixed: Parameters held at given values.
        history: What a change of stress does. Under `"cumulative_exposure"` a unit carries its
            exposure forward. Under `"tampered_hazard"` it takes the new level's hazard at the
            same age (the Khamis-Higgins model).
    """

    def __init__(
        self,
        family: str | Family,
        acceleration: Acceleration | None = None,
        *,
        fixed: Mapping[str, float] | None = None,
        history: str = "cumulative_exposure",
    ) -> None:
        kinds = "ja.LifeStress(...) or ja.AccelerationFactor()"
        expect("acceleration", acceleration, (Acceleration, type(None)), kinds)
        expect("fixed", fixed, (Mapping, type(None)), 'a mapping such as {"shape": 2}')
        self.family, self.acceleration = as_family(family), acceleration
        self.history = choice("history", history, HISTORIES)
        self._inner = LifeModel(self, fixed or {})

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the free parameters, in the order of every vector and matrix."""
        return self._inner.parameters

    @property
    def fixed(self) -> dict[str, float]:
        """The parameters that are held constant."""
        return dict(self._inner.fixed)

    @float64
    def log_likelihood(self, params: Params, data: Data) -> float:
        """The log-likelihood of `data`. It is pure, so jit, grad, hessian and vmap apply."""
        return cast("float", self._inner.log_likelihood(params, observations_of(data)))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._inner == inner(other)

    def __hash__(self) -> int:
        return hash(self._inner)

    def __repr__(self) -> str:
        parts = [repr(self.family.name), *([repr(self.acceleration)] if self.acceleration else [])]
        if self.fixed:
            parts.append(f"fixed={self.fixed}")
        if self.history != HISTORIES[0]:
            parts.append(f"history={self.history!r}")
        return f"Model({', '.join(parts)})"


AnyModel: TypeAlias = Model | CustomModel


def objective_of(model: object, *, estimable: bool = True) -> Objective:
    """The engine's view of a model. One with every parameter fixed can only make data."""
    if not isinstance(model, AnyModel):
        raise mistyped("model", model, 'a model, such as ja.Model("weibull")')
    if estimable and not model.parameters:
        raise InputError("Every parameter of the model is fixed, so there is nothing to estimate.")
    return inner(model)


def life_model_of(what: str, model: object) -> LifeModel:
    """The engine's view of what must be a Model, and not a raw log-likelihood."""
    if not isinstance(model, Model):
        raise InputError(f"{what} needs a ja.Model; got {type(model).__name__}.")
    return inner(model)
