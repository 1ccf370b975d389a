"""Refusing work that cannot fit in memory, before it starts."""

import contextlib
import os
from pathlib import Path

from jaxalt._errors import InputError


def _available() -> float:
    """The memory of this machine or container in bytes, or a generous guess."""
    limits = [2.0**40]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits[0] = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    with contextlib.suppress(ValueError, OSError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limits)


def require_memory(what: str, size: float) -> None:
    """Refuse to go on if `size` bytes would not fit."""
    if size > 0.8 * (available := _available()):
        raise InputError(
            f"{what} would need about {size / 1e9:,.1f} GB of memory, and this machine has "
            f"{available / 1e9:,.1f} GB. Ask for fewer."
        )
