"""Other ways to fit many samples. Each starts at the true values, and only fits."""

import ctypes
import functools
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import minimize

from benchmarks.closed_form import derivatives
from benchmarks.papers import PAPERS, Samples

# From a paper's name and its samples to each sample's estimates.
Baseline = Callable[[str, Samples], Any]
_MOST_STEPS, _TOLERANCE = 30, 1e-6


def scipy_fit(name: str, sample: Any, start: Any, **options: Any) -> Any:
    paper = PAPERS[name]
    with np.errstate(all="ignore"):
        return minimize(lambda u: -paper.loglik(np, paper.natural(u), *sample), start, **options)


def scipy_loop(name: str, samples: Samples) -> Any:
    paper, each = PAPERS[name], zip(*samples, strict=True)
    return paper.natural(np.array([scipy_fit(name, x, paper.start, method="BFGS").x for x in each]))


@functools.cache
def _recipe(name: str) -> Any:
    paper = PAPERS[name]

    def fit(sample: Samples) -> Any:
        def loglik(u: Any) -> Any:
            return paper.loglik(jnp, paper.natural(u, jnp), *sample)

        def newton(state: Any) -> Any:
            u, _, count = state
            step = jnp.linalg.solve(jax.hessian(loglik)(u), jax.grad(loglik)(u))
            size = jnp.abs(step).max()
            return u - step / jnp.maximum(size, 1), size, count + 1

        first = jnp.asarray(paper.start), 1.0, 0
        return jax.lax.while_loop(
            lambda s: (s[1] > _TOLERANCE) & (s[2] < _MOST_STEPS), newton, first
        )[0]

    return jax.jit(jax.vmap(fit))


def plain_vmap(name: str, samples: Samples) -> Any:
    with jax.enable_x64(True):
        return PAPERS[name].natural(np.asarray(_recipe(name)(samples)))


def batched_numpy(name: str, samples: Samples) -> Any:
    """Newton's method with the closed forms, dropping samples as they converge."""
    paper = PAPERS[name]
    u = np.tile(paper.start, (len(samples.failed), 1))
    for active in np.array_split(np.arange(len(u)), max(samples.failed.size // 20_000, 1)):
        for _ in range(_MOST_STEPS):
            with np.errstate(all="ignore"):
                theta = paper.natural(u[active])
                score, hessian = derivatives(name, theta, [x[active] for x in samples])
                slope = np.where(paper.positive, theta, 1.0)
                hessian *= slope[:, :, None] * slope[:, None]
                hessian += np.eye(u.shape[1]) * (paper.positive * score * slope - 1e-300)[:, None]
                step = np.linalg.solve(hessian, (score * slope)[..., None])[..., 0]
            size = np.abs(step).max(axis=1)
            u[active] -= step / np.maximum(size, 1)[:, None]
            if not len(active := active[size > _TOLERANCE]):
                break
    return paper.natural(u)


def c_newton(*flags: str) -> Baseline | None:
    """The Frechet solver in C built with these flags, or None without a compiler."""
    if not (compiler := shutil.which("cc")):
        return None
    with tempfile.TemporaryDirectory() as folder:
        built, source = Path(folder) / "frechet.so", Path(__file__).with_name("frechet.c")
        subprocess.run([compiler, *flags, "-fPIC", "-c", source, "-o", f"{built}.o"], check=True)
        # Linking with -ffast-math would switch the whole process to flushing denormals.
        subprocess.run([compiler, "-shared", f"{built}.o", "-o", built, "-lm"], check=True)
        library = ctypes.CDLL(str(built))

    def run(name: str, samples: Samples) -> Any:
        u = np.tile(PAPERS[name].start, (len(samples.failed), 1))
        arrays = samples.before, samples.after, samples.failed.sum(1, dtype=np.intc), u
        library.fit_all(*samples.failed.shape, *(array.ctypes for array in arrays))
        return PAPERS[name].natural(u)

    return run
