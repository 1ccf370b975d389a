"""Checks on a study's first replicates: of the start at the truth, and of standard errors."""

from collections.abc import Callable, Generator, Iterable
from typing import Any

import numpy as np

from jaxalt._engine.smoothness import curvature_doubt, gradient_doubt
from jaxalt._engine.sources import Simulated, Source
from jaxalt._errors import Status, warn
from jaxalt._estimators.maximum_likelihood import Job
from jaxalt._families.built_in import CONCAVE
from jaxalt._model.model import Model
from jaxalt._numerics.compiling import kernel, take
from jaxalt._scheduling import Block
from jaxalt._studies.cell import Cell
from jaxalt._studies.setup import Task

Runner = Callable[[Iterable[tuple[Any, Block[Any]]]], Generator[tuple[Any, Any], None, None]]

_MOST_AUDITED, _PART = 100, 50
# From this share on, the note is a warning too.
_MATERIAL = 0.05


def _size(job: Job, replicates: int) -> int:
    """How many replicates to search again. Large samples seldom have a second maximum."""
    model, source = job.model, job.source
    if job.multistart:
        return 0
    if isinstance(model, Model) and isinstance(source, Simulated):
        schedule, family = source.layout.schedule, model.family
        constant = len(schedule.starts) == 1 and schedule.rates is None
        if constant and family._vetted and family.name in CONCAVE:
            return 0
    return min(replicates, _MOST_AUDITED, max(30_000 // source.rows, 8))


def note_other_maxima(cells: list[Cell], tasks: list[Task], runner: Runner) -> None:
    """Search each cell's first replicates as `fit` would, and note those that then differ."""
    sizes = [_size(task.job, len(cells[0].arrays["status"])) for task in tasks]
    blocks = [
        ((index, first), (task.job.beaten, first, min(first + _PART, size)))
        for index, (task, size) in enumerate(zip(tasks, sizes, strict=True))
        for first in range(0, size, _PART)
    ]
    beaten: list[list[int]] = [[] for _ in cells]
    for (index, first), flags in runner(blocks):
        beaten[index] += (first + flags.nonzero()[0]).tolist()
    material = []
    for cell, size, own in zip(cells, sizes, beaten, strict=True):
        if own:
            cell.notes.append(
                f"This table depends on starting each fit at the true values. In {len(own)} of the "
                f"first {size} replicates, such as number {min(own)}, other starts reach a higher "
                "likelihood. For what ja.fit would give, use multistart=True."
            )
            material += [(len(own) / size, cell.notes[-1])]
    if material and max(material)[0] >= _MATERIAL:
        warn(max(material)[1])


@kernel(static=0)
def _draw(source: Source, ticket: object) -> object:
    return source.draw(ticket)


def _roughness(cell: Cell, task: Task, replicate: int) -> list[str | None]:
    model, source = task.job.model, task.job.source
    theta, cov = (cell.arrays[name][replicate] for name in ("theta", "cov"))
    names = list(cell.links)[len(theta) :]
    found = [
        gradient_doubt(model, query, theta, cov, name)
        for name, query in zip(names, task.queries, strict=True)
    ]
    if isinstance(model, Model) and not model._may_kink(None):
        return [*found, None]
    sample = _draw(source, take(source.tickets(np.array([replicate])), 0))
    return [*found, curvature_doubt(model, sample, theta, cov)]


def note_roughness(cells: list[Cell], tasks: list[Task]) -> None:
    """Note what `fit` would say of the derivatives, in two or more of a cell's first five fits."""
    said: dict[int, str] = {}
    for cell, task in zip(cells, tasks, strict=True):
        first = np.flatnonzero(cell.arrays["status"] == Status.CONVERGED)[:5]
        checks = zip(*(_roughness(cell, task, replicate) for replicate in first), strict=True)
        for index, check in enumerate(checks):
            if len(doubts := list(filter(None, check))) >= min(2, len(first)):
                cell.notes.append(said.setdefault(index, doubts[0]))
    for doubt in said.values():
        warn(doubt)
