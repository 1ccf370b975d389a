"""Checks on a study's first replicates: the estimator's own, and of standard errors."""

import numpy as np

from jaxalt._engine.smoothness import gradient_doubt
from jaxalt._errors import Status, warn
from jaxalt._scheduling import Runner
from jaxalt._studies.cell import Cell
from jaxalt._studies.setup import Task


def note_audits(cells: list[Cell], tasks: list[Task], runner: Runner) -> None:
    """Let each cell's estimator check its own work, and note what it finds."""
    audits = [task.job.audits(len(cells[0].arrays["status"])) for task in tasks]
    found = dict(runner(((i, k), x) for i, own in enumerate(audits) for k, x in enumerate(own)))
    weightiest = 0.0, ""
    for i, (cell, task) in enumerate(zip(cells, tasks, strict=True)):
        if verdict := task.job.verdict([found[i, k] for k in range(len(audits[i]))]):
            cell.notes.append(verdict[1])
            weightiest = max(weightiest, verdict)
    if weightiest[0] >= 1:
        warn(weightiest[1])


def _roughness(cell: Cell, task: Task, replicate: int) -> list[str | None]:
    theta, cov = (cell.arrays[name][replicate] for name in ("theta", "cov"))
    names = list(cell.links)[len(theta) :]
    found = [
        gradient_doubt(task.job.model, query, theta, cov, name)
        for name, query in zip(names, task.queries, strict=True)
    ]
    return [*found, task.job.doubt(replicate, theta, cov)]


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
