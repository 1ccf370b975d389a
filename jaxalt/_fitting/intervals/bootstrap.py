"""Bootstrap refits on the batched engine."""

from typing import Any

import jax
import numpy as np

from jaxalt._data.data import Data
from jaxalt._engine.sources import Redrawn, Reweighted, Source, checked_seed, simulated
from jaxalt._errors import InputError, warn
from jaxalt._estimators.maximum_likelihood import Fits, Job
from jaxalt._fitting.intervals.resemblance import plan_doubt, rows_doubt
from jaxalt._model.likelihood import sort_rows
from jaxalt._model.model import Model
from jaxalt._model.objective import Objective
from jaxalt._numerics.machine import require_memory
from jaxalt._numerics.precision import Array
from jaxalt._scheduling import default_threads, gather, split

# Smaller strata would understate the variance, by a factor of (size - 1) / size.
_LEAST_MEAN_STRATUM = 5
_MOST_REPLICATES = 10_000_000


def require_feasible(replicates: int, parameters: int, elements: int) -> None:
    """Refuse a bootstrap that would not end, or not fit in memory."""
    if replicates > _MOST_REPLICATES:
        raise InputError(
            f"A bootstrap takes at most {_MOST_REPLICATES:,} replicates; got {replicates:,}. "
            "A few thousand fix the limits to well within their own uncertainty."
        )
    each = 8 * (3 * (parameters + 1) ** 2 + 8 * elements)
    require_memory(f"A bootstrap of {replicates:,} replicates", replicates * each)


def _reweighted(model: Model, data: Data, seed: int) -> Reweighted:
    """Resampling within stress levels, of distinct rows in sorted order.

    So neither the order of the rows nor their grouping into counts changes the result.
    """
    stresses, size = model._acceleration.stresses, len(data.lower)
    parts = jax.tree.leaves(data._schedule(stresses))
    stress = np.vstack([np.broadcast_to(part, (len(part), size)) for part in parts]).T
    times = [data.lower, data.upper, np.zeros(size) if data.entry is None else data.entry]
    present = np.flatnonzero(data.count > 0)
    table = np.column_stack([stress, *times])[present]
    _, first, inverse = np.unique(table, axis=0, return_index=True, return_inverse=True)
    rows, count = present[first], np.bincount(inverse.ravel(), data.count[present])
    changes = np.flatnonzero((stress[rows][1:] != stress[rows][:-1]).any(axis=1)) + 1
    stratified = data.n >= _LEAST_MEAN_STRATUM * (len(changes) + 1)
    strata = np.split(np.arange(len(rows)), changes if stratified else [])
    sample, selections = sort_rows(data._take(rows, count), stresses)
    return Reweighted(sample, selections, count, strata, seed)


def _source(
    model: Objective, data: Any, theta: Array, plan: Any, seed: int
) -> tuple[Source, str | None]:
    """Where the samples come from, and any doubt that they are like the data."""
    if isinstance(model, Model):
        if plan is None:
            return _reweighted(model, data, seed), None
        if getattr(plan, "n", data.n) != data.n:
            raise InputError(f"The plan has {plan.n} units, but the data have {data.n}.")
        return simulated(model, theta, plan, seed), plan_doubt(model, data, plan)
    sample = model._sample(data)
    if plan is None:
        return Redrawn(theta, np.int64(seed), sample), rows_doubt(model, theta, sample)
    source = simulated(model, theta, plan, seed)
    size = max(leaf.size for leaf in jax.tree.leaves(sample))
    doubt = f"The plan simulates {source.rows} values, but the data have {size}."
    return source, doubt if source.rows != size else None


def refit(model: Objective, data: Any, theta: Array, plan: Any, replicates: int, seed: int) -> Fits:
    """Fits to samples simulated under `plan`, or resampled from `data` if it is None."""
    source, doubt = _source(model, data, theta, plan, checked_seed(seed))
    if doubt:
        warn(doubt)
    job = Job(model, source, theta)
    return gather(job.fit, split(0, replicates, job.block_size(replicates, default_threads())))
