"""Running blocks of replicates on every core and device, or on a cluster."""

import concurrent.futures
import itertools
import os
import queue
from collections.abc import Callable, Generator, Iterable
from typing import Any, TypeVar

import jax

from jaxalt._errors import InputError
from jaxalt._numerics.compiling import join, on_cpu, take
from jaxalt._numerics.precision import settings

T = TypeVar("T")
Key = TypeVar("Key")

# A function of (first, last, device), and the replicates to run it on.
Block = tuple[Callable[[int, int, Any], T], int, int]


def default_threads() -> int:
    """One thread per core, or two per accelerator so that it never waits for the host."""
    if not on_cpu():
        return 2 * jax.local_device_count()
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(cores or 1, jax.local_device_count())


def split(first: int, last: int, size: int) -> list[tuple[int, int]]:
    """Replicates `first` to `last` in blocks of `size`."""
    return [(start, min(start + size, last)) for start in range(first, last, size)]


def _drain(
    submit: Callable[[Block[T]], Any],
    blocks: Iterable[tuple[Key, Block[T]]],
    window: Callable[[], int],
) -> Generator[tuple[Key, T], None, None]:
    """Results as they finish. Only a window of blocks is in flight, which bounds memory."""
    waiting, finished = iter(blocks), queue.SimpleQueue[Any]()
    running: dict[int, tuple[Key, Any]] = {}
    numbers = itertools.count()
    try:
        while True:
            for key, block in itertools.islice(waiting, max(window() - len(running), 0)):
                running[number := next(numbers)] = key, (future := submit(block))
                future.add_done_callback(lambda _, number=number: finished.put(number))
            if not running:
                return
            key, future = running.pop(finished.get())
            yield key, future.result()
    finally:
        for _, future in running.values():
            future.cancel()


def run_locally(
    blocks: Iterable[tuple[Key, Block[T]]], threads: int
) -> Generator[tuple[Key, T], None, None]:
    """Run blocks on threads, taking the local devices in turn."""
    devices = jax.local_devices()
    turn = itertools.cycle(devices if len(devices) > 1 else [None])
    with concurrent.futures.ThreadPoolExecutor(threads) as pool:
        yield from _drain(lambda b: pool.submit(*b, next(turn)), blocks, lambda: 2 * threads)


def in_threads(function: Callable[[Any], Any], items: Any, least: int) -> Any:
    """`function(items)`, computed in parts of at least `least` items on the local cores."""
    length = len(jax.tree.leaves(items)[0])
    if (parts := min(default_threads(), length // least)) < 2:
        return function(items)

    def part(first: int, last: int, device: Any) -> Any:
        with settings(device):
            return function(take(items, slice(first, last)))

    return gather(part, split(0, length, -(-length // parts)))


def gather(function: Callable[[int, int, Any], T], ranges: list[tuple[int, int]]) -> T:
    """The arrays that `function` gives for each range, run locally and joined in order."""
    parts = dict(run_locally(((each, (function, *each)) for each in ranges), default_threads()))
    return join([parts[each] for each in ranges])


def run_on(
    executor: Any, blocks: Iterable[tuple[Key, Block[T]]]
) -> Generator[tuple[Key, T], None, None]:
    """Run blocks on a Dask client, or on any executor in the style of concurrent.futures."""
    if not hasattr(executor, "submit"):
        raise InputError(f"executor must be a Dask client; got {type(executor).__name__}.")
    if not hasattr(executor, "nthreads"):
        return _drain(lambda block: executor.submit(*block, None), blocks, lambda: 256)
    return _drain(
        lambda block: executor.submit(*block, None, pure=False),
        blocks,
        lambda: 4 * max(sum(executor.nthreads().values()), 4),
    )
