"""Closed-form derivatives against autodiff."""

import inspect
from typing import Any

import jax
import numpy as np

import jaxalt as ja
from benchmarks import closed_form
from benchmarks.measuring import race, require, table, target, timed
from benchmarks.papers import PAPERS, split


def autodiff(name: str, data: ja.Data) -> Any:
    """A function from rows of parameters to scores and Hessians."""
    model = PAPERS[name].model

    def loglik(theta: Any) -> Any:
        return model.log_likelihood(dict(zip(model.parameters, theta, strict=True)), data)

    both = jax.jit(jax.vmap(jax.jacfwd(lambda x: (jax.grad(loglik)(x),) * 2, has_aux=True)))

    def run(thetas: Any) -> Any:
        with jax.enable_x64(True):
            return [np.asarray(array) for array in both(thetas)[::-1]]

    return run


def largest_difference(ours: Any, theirs: Any) -> float:
    """The largest error of any entry, relative to that entry's typical size."""
    pairs = zip(ours, theirs, strict=True)
    return max(float(np.max(np.abs(a - b) / np.abs(b).mean(axis=0))) for a, b in pairs)


def points(name: str, count: int) -> Any:
    paper = PAPERS[name]
    return paper.natural(
        paper.start + np.random.default_rng(0).normal(0, 0.3, (count, len(paper.start)))
    )


def compare(name: str) -> dict[str, Any]:
    paper, thetas = PAPERS[name], points(name, 256)
    data = ja.simulate(paper.model, paper.params, paper.plan(200))
    automatic, sample = autodiff(name, data), split(data)
    first, found = timed(lambda: automatic(thetas))
    difference = largest_difference(found, closed_form.derivatives(name, thetas, sample))
    require(difference < 1e-10, f"{name} derivatives")
    entrants = {
        "hand": lambda: closed_form.derivatives(name, thetas, sample),
        "auto": lambda: automatic(thetas),
    }
    times = race(entrants, 20)
    sources = map(
        inspect.getsource, [closed_form.FORMULAS[name], *closed_form.HELPERS.get(name, [])]
    )
    return {
        "paper": name,
        "largest difference": difference,
        "closed form, µs": 1e6 * times["hand"] / len(thetas),
        "autodiff, µs": 1e6 * times["auto"] / len(thetas),
        "compile, s": first,
        "lines derived by hand": sum(len(source.splitlines()) for source in sources),
    }


def run(options: Any) -> list[Any]:
    table("Score and Hessian at one point, n = 200", rows := [compare(name) for name in PAPERS])
    worst = max(row["largest difference"] for row in rows)
    return [target("Closed forms against autodiff, relative", worst, most=1e-10)]
