"""Running a Monte Carlo study."""

import contextlib
import itertools
from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from jaxalt._display.writing import FilePath
from jaxalt._engine.sources import checked_replicate, simulated
from jaxalt._errors import InputError, expect, warn, whole
from jaxalt._estimators.maximum_likelihood import Job
from jaxalt._fitting.limits import in_hours
from jaxalt._model import doubts
from jaxalt._model.model import Model
from jaxalt._model.objective import Objective, expect_model, require_model
from jaxalt._model.wording import model_title
from jaxalt._numerics.machine import require_memory
from jaxalt._numerics.precision import Array, float64
from jaxalt._scheduling import Block, default_threads, run_locally, run_on, split
from jaxalt._storage.description import describe
from jaxalt._studies import audit, setup
from jaxalt._studies.cell import Cell, blank_arrays
from jaxalt._studies.checkpoint import Checkpoint, prepare
from jaxalt._studies.identity import identity
from jaxalt._studies.result import Study
from jaxalt._targets.targets import Target


@float64
def study(
    model: Objective,
    params: Any,
    plan: Any,
    *,
    replicates: int = 1000,
    seed: int = 0,
    targets: Mapping[str, Target] | None = None,
    n: int | Sequence[int] | None = None,
    fit_model: Objective | None = None,
    truth: Mapping[str, float] | None = None,
    multistart: bool = False,
    checkpoint: FilePath | None = None,
    executor: Any = None,
    threads: int | None = None,
    block_size: int | None = None,
    progress: bool = False,
) -> Study:
    """Simulate a test many times, and fit each sample.

    Replicate `i` depends only on `seed` and `i`. Every cell of a grid uses the same random numbers.

    Args:
        model: The model that makes the data.
        params: The true parameters: a dict, or for a grid a list of dicts or a dict of named dicts.
        plan: A `Plan`, or for a grid a list or a dict of named plans.
        replicates: The number of tests in each cell.
        seed: Selects the random numbers.
        targets: Further quantities to estimate, by name.
        n: Sample sizes to use in place of the plan's.
        fit_model: The model to fit, if it is not `model`.
        truth: True values by name, for quantities of `fit_model` that `model` does not define.
        multistart: Search every replicate from many starts, as `fit` does. By default only those
            that do not converge from the true values are, and the study's `notes` say if a
            sample of the rest shows that this matters.
        checkpoint: A folder in which to keep finished blocks. Run the same study again to resume
            it, or with more replicates to extend it.
        executor: A Dask client on which to run the blocks.
        threads: How many blocks run at once on this machine. The default is one per core.
        block_size: Replicates per block. The default suits the backend and the sample size.
        progress: Show a progress bar on standard error.
    """
    expect_model(model)
    fitted, targets = require_model(model if fit_model is None else fit_model), targets or {}
    if isinstance(fitted, Model) != isinstance(model, Model):
        raise InputError("model and fit_model must both be a Model, or both be a CustomModel.")
    expect("multistart", multistart, bool, "True or False")
    replicates = whole("replicates", replicates)
    threads = default_threads() if threads is None else whole("threads", threads)
    block_size = None if block_size is None else whole("block_size", block_size)
    sets = [(label, model._vector(each)) for label, each in setup.parameter_sets(params)]
    if isinstance(targets, Mapping):
        targets = {
            name: in_hours(target, setup.first_set(params)) for name, target in targets.items()
        }
    plans, queries = setup.plans_of(model, plan, n), setup.queries_of(fitted, targets)
    shape = len(fitted.parameters), len(queries)
    each_takes = sum(array.nbytes for array in blank_arrays(1, *shape).values())
    total = replicates * len(sets) * len(plans)
    require_memory(f"The results of {total:,} replicates", total * each_takes)
    checked_replicate(replicates - 1)

    rooms = setup.capacities(model, [each for _, each in plans])
    grid = list(itertools.product(sets, zip(plans, rooms, strict=True)))
    # Every cell is checked before any of them compiles.
    sources = [
        simulated(model, theta, each, seed, fitted=fitted, capacity=room)
        for (_, theta), ((_, each), room) in grid
    ]
    if checkpoint is not None:
        prepare(checkpoint)
    links = {**fitted._links, **{k: query.link for k, query in zip(targets, queries, strict=True)}}
    common = {"model": model, "fit_model": fitted, "seed": seed, "multistart": multistart}
    cells, tasks = [], []
    for ((label, theta), ((plan_label, each), _)), source in zip(grid, sources, strict=True):
        named = dict(zip(model.parameters, theta, strict=True))
        setting = describe({**common, "params": named, "plan": each, "targets": [*targets.items()]})
        true = setup.true_values(model, fitted, theta, targets, truth or {})
        arrays, notes = blank_arrays(replicates, *shape), doubts.about_plan(model, theta, each)
        unstated = {k: target for k, target in targets.items() if k not in (truth or {})}
        linked = setup.linked_reliabilities(model, theta, unstated)
        cells.append(Cell(label | plan_label, setting, links, true, arrays, notes, linked))
        guess = setup.first_guess(model, fitted, theta, each)
        tasks.append(setup.Task(Job(fitted, source, guess, multistart), queries))

    for doubt in dict.fromkeys(note for cell in cells for note in cell.notes):
        warn(doubt)

    def runner(blocks: Iterable[tuple[Any, Block[Any]]]) -> Generator[tuple[Any, Any], None, None]:
        return run_locally(blocks, threads) if executor is None else run_on(executor, blocks)

    sizes = [block_size or task.job.block_size(replicates, threads) for task in tasks]
    with _progress_bar(replicates * len(cells), progress) as advance:
        # Probing also compiles each kernel once, before several threads ask for it together.
        probes = [_probe(task) for task in tasks if checkpoint is not None or executor is None]
        identities = [] if checkpoint is None else list(map(identity, tasks))
        kept = None if checkpoint is None else Checkpoint(checkpoint, cells, identities, probes)
        _run(cells, tasks, sizes, kept, runner, advance)
    audit.note_other_maxima(cells, tasks, runner)
    audit.note_roughness(cells, tasks)
    fitted_as = "" if fitted == model else f"\nFitted as: {model_title(fitted)}"
    return Study(
        f"{model_title(model)}{fitted_as}\n{replicates:,} replicates per cell, seed {seed}", cells
    )


def _probe(task: setup.Task) -> Array:
    block = task.run(0, 8)
    return np.column_stack([block["loglik"], block["theta"], block["z"]])


def _run(
    cells: list[Cell],
    tasks: list[setup.Task],
    sizes: list[int],
    checkpoint: Checkpoint | None,
    runner: audit.Runner,
    advance: Callable[[int], object],
) -> None:
    """Fill the cells' arrays."""
    replicates, blocks = len(cells[0].arrays["status"]), []
    for index, (cell, task, size) in enumerate(zip(cells, tasks, sizes, strict=True)):
        missing = checkpoint.restore(index, cell.arrays) if checkpoint else [(0, replicates)]
        advance(replicates - sum(last - first for first, last in missing))
        ranges = [block for gap in missing for block in split(*gap, size)]
        blocks += [((index, *block), (task.run, *block)) for block in ranges]
    with contextlib.closing(runner(blocks)) as results:
        for (index, first, last), block in results:
            for name, array in cells[index].arrays.items():
                array[first:last] = block[name]
            if checkpoint:
                checkpoint.store(index, first, last, block)
            advance(last - first)


@contextlib.contextmanager
def _progress_bar(total: int, shown: bool) -> Any:
    if not shown:
        yield lambda count: None
        return
    from tqdm import tqdm

    with tqdm(total=total, unit=" fits", unit_scale=True) as bar:
        yield bar.update
