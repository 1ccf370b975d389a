"""The best plan under each of many planning values."""

import dataclasses
import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxalt._display.report import Report
from jaxalt._display.tables import Table, show_levels
from jaxalt._errors import InputError
from jaxalt._model.model import Model
from jaxalt._model.objective import Params
from jaxalt._numerics.precision import float64
from jaxalt._parts.numbers import is_sequence
from jaxalt._parts.plan import Plan
from jaxalt.design._criteria import Criterion
from jaxalt.design._evaluation import vector
from jaxalt.design._optimizing import design_of, require_free, search_of
from jaxalt.design._result import Design


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Sensitivity(Report):
    """The optimum at each point of a grid of planning values.

    In the table, `efficiency` is that of the plan made for the base values, when the row's values
    are the true ones.

    Attributes:
        base: The design for the base values.
        designs: The design for each row.
        varied: The parameters that the grid sets.
    """

    base: Design
    designs: list[Design]
    varied: list[str]
    _efficiencies: list[float]

    def _table(self) -> Table:
        model = self.base._search.model
        rows = [
            {name: float(model._named(each._thetas[0])[name]) for name in self.varied}
            | {**each.chosen, "value": each.value, "efficiency": efficiency}
            | {"at_boundary": bool(each.at_boundary), "other_optima": len(each.other_optima)}
            for each, efficiency in zip(self.designs, self._efficiencies, strict=True)
        ]
        base = show_levels(self.base.chosen)
        return Table(rows, f"Best plans, and the efficiency of the base plan ({base})")


def _changes(grid: Any) -> Sequence[Mapping[str, Any]]:
    if isinstance(grid, Mapping) and grid and all(map(is_sequence, grid.values())):
        grid = [dict(zip(grid, row, strict=True)) for row in itertools.product(*grid.values())]
    if (
        not isinstance(grid, list | tuple)
        or not grid
        or not all(isinstance(x, Mapping) for x in grid)
    ):
        raise InputError('grid must be like {"shape": [1.5, 2, 2.5]}, or a list of dicts.')
    return grid


@float64
def sensitivity(
    model: Model,
    params: Params,
    plan: Plan,
    criterion: Criterion,
    grid: Mapping[str, Sequence[float]] | Sequence[Mapping[str, float]],
    *,
    min_failures: float = 0.0,
) -> Sensitivity:
    """Optimise the plan at every point of a grid of planning values, in one batch.

    Args:
        params: The base planning values.
        grid: Values to try by parameter, in every combination; or a list of dicts, each of which
            replaces some of the base values.
    """
    require_free(plan)
    search, changes = search_of(model, plan, criterion, min_failures, False), _changes(grid)
    base = model._named(vector(model, params))
    aims = search.aims(np.array([[vector(model, {**base, **change})] for change in [{}, *changes]]))
    designs = []
    for change, found in zip([{}, *changes], search.run(aims), strict=True):
        try:
            designs.append(design_of(search, criterion, found, np.ones(1)))
        except InputError as error:
            raise InputError(f"At {show_levels(change) or 'the base values'}: {error}") from None
    # The base plan's own numbers, since a point of the cube shifts with the planning values.
    numbers = designs[0]._reading.numbers
    at_base = search.pinned(numbers).survey(aims, np.tile(designs[0]._z, (len(designs), 1)))
    losses = at_base.verdict.log_value[:, 0] - np.log([design.value for design in designs])
    efficiencies = np.exp(-losses / criterion._degree(model))
    varied = list(dict.fromkeys(name for change in changes for name in change))
    return Sensitivity(designs[0], designs[1:], varied, efficiencies[1:].tolist())
