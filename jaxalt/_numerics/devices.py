"""Which devices jaxalt computes on: the user's default, provided that it has float64."""

import functools
from typing import Any, TypeAlias

import jax
import numpy as np

from jaxalt._errors import InputError, warn

# JAX does not export a type for its devices that mypy can read.
Device: TypeAlias = Any


@functools.cache
def _has_float64(device: Device) -> bool:
    if device.platform == "cpu":
        return True
    # Some backends refuse float64, and others emulate it with fewer digits or a smaller range.
    values = np.array([1 + 2.0**-52, 1e300, 1e-300])
    try:
        with jax.enable_x64(True), jax.transfer_guard("allow"):
            found = np.asarray(jax.device_put(values, device) * 2)
    except Exception:
        return False
    return bool(np.array_equal(found, 2 * values))


@functools.cache
def _cpu_in_place_of(platform: str) -> list[Device]:
    problem = f"JAX's {platform} backend has no float64, which jaxalt needs"
    try:
        devices = jax.local_devices(backend="cpu")
    except RuntimeError:
        raise InputError(f"{problem}. Add cpu to JAX_PLATFORMS.") from None
    warn(f"{problem}, so it computes on the CPU.")
    return devices


def local_devices() -> list[Device]:
    """The devices to use: only JAX's default device if one is set, and otherwise all."""
    chosen = jax.default_device.value
    named = chosen is None or isinstance(chosen, str)
    devices = jax.local_devices(backend=chosen) if named else [chosen]
    return devices if _has_float64(devices[0]) else _cpu_in_place_of(devices[0].platform)


def placement(device: Device | None = None) -> Device | None:
    """What to make JAX's default device: None where JAX would choose the same by itself."""
    if device is not None:
        return device
    first, chosen = local_devices()[0], jax.default_device.value
    if chosen is None or isinstance(chosen, str):
        return chosen if first == jax.local_devices(backend=chosen)[0] else first
    return first


def on_cpu() -> bool:
    """Whether jaxalt computes on the CPU."""
    return bool(local_devices()[0].platform == "cpu")
