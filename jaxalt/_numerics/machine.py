"""The cores and memory that this process may use, within any container or Slurm job."""

import contextlib
import math
import os
from collections.abc import Iterator
from pathlib import Path

from jaxalt._errors import InputError

_GROUPS, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def _read(path: Path) -> str:
    try:
        return path.read_text()
    except (OSError, ValueError):
        return ""


def _limit(text: str) -> float:
    """A limit from its text, where anything but a positive number means none."""
    return float(text) if text.strip().isdecimal() and int(text) else math.inf


def _groups(controller: str) -> Iterator[Path]:
    """The folders of this process's control group and of those above it, in both versions."""
    yield from (_GROUPS, _GROUPS / controller)
    for line in _read(_MEMBERSHIP).splitlines():
        controllers, _, group = line.partition(":")[2].partition(":")
        if not controllers or controller in controllers.split(","):
            own = Path(group.lstrip("/"))
            yield from (_GROUPS / controllers / part for part in (own, *own.parents))


def _slurm(name: str) -> float:
    return _limit(os.environ.get(f"SLURM_{name}", ""))


def available_cores() -> int:
    """How many threads can run at once."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [count or 1, _slurm("CPUS_PER_TASK"), _slurm("CPUS_ON_NODE")]
    for folder in _groups("cpu"):
        older = [_read(folder / f"cpu.cfs_{name}_us") for name in ("quota", "period")]
        quota, period = map(_limit, (_read(folder / "cpu.max").split() + older)[:2])
        if period < math.inf:
            limits.append(quota / period)
    return math.ceil(min(limits))


def available_memory() -> float:
    """Memory in bytes, or a generous guess."""
    cpus = _slurm("CPUS_ON_NODE") if _slurm("CPUS_ON_NODE") < math.inf else available_cores()
    limits = [2.0**40, 2**20 * _slurm("MEM_PER_NODE"), 2**20 * _slurm("MEM_PER_CPU") * cpus]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits[0] = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    for folder in _groups("memory"):
        limits += [_limit(_read(folder / name)) for name in ("memory.max", "memory.limit_in_bytes")]
    return min(limits)


def mappings() -> tuple[int, float]:
    """How many regions of memory this process has mapped, and how many Linux allows."""
    used = _read(Path("/proc/self/maps")).count("\n")
    return used, _limit(_read(Path("/proc/sys/vm/max_map_count")))


def require_memory(what: str, size: float) -> None:
    """Refuse to go on if `size` bytes would not fit."""
    if size > 1e7 and size > 0.8 * (available := available_memory()):
        raise InputError(
            f"{what} would need about {size / 1e9:,.1f} GB of memory, and this process may use "
            f"{available / 1e9:,.1f} GB. Ask for fewer."
        )
