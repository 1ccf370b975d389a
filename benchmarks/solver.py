"""Whether `fit`, from its own starts, finds what a multi-start SciPy search finds."""

from typing import Any

import numpy as np
from scipy.optimize import minimize

import jaxalt as ja
from benchmarks.baselines import scipy_fit
from benchmarks.measuring import table, target
from benchmarks.papers import PAPERS, split


def audit(name: str, replicates: Any, n: int = 100) -> dict[str, Any]:
    """Counts of each outcome."""
    paper = PAPERS[name]
    starts = (
        paper.start
        + np.random.default_rng(1).normal(0, 1, (6, len(paper.start))) * (np.arange(6) > 0)[:, None]
    )
    row = dict.fromkeys(
        ("converged", "no maximum", "below SciPy", "runaway called converged", "missed a maximum"),
        0,
    )
    for replicate in replicates:
        data = ja.simulate(paper.model, paper.params, paper.plan(n), replicate=int(replicate))
        sample = split(data)
        ends = [
            scipy_fit(name, sample, start, method="BFGS", options={"gtol": 1e-7})
            for start in starts
        ]
        best = min((end for end in ends if np.isfinite(end.fun)), key=lambda end: end.fun)
        try:
            fit = ja.fit(paper.model, data)
        except ja.FitError:
            row["no maximum"] += 1
            row["missed a maximum"] += _is_peak(paper, sample, best.x)
            continue
        theta = np.array(list(fit.params.values()))
        row["converged"] += 1
        row["below SciPy"] += fit.loglik < -best.fun - 1e-6
        row["runaway called converged"] += not _is_peak(
            paper, sample, np.where(paper.positive, np.log(np.abs(theta)), theta)
        )
    return {"paper": name, **{key: int(count) for key, count in row.items()}}


def _is_peak(paper: Any, sample: Any, u: Any) -> bool:
    """Whether the likelihood, maximised over the rest, falls as each coordinate moves far off."""

    def loss(v: Any) -> float:
        with np.errstate(all="ignore"):
            return np.nan_to_num(-paper.loglik(np, paper.natural(v), *sample), nan=1e300)

    top = loss(u)
    # A coordinate that has strayed may be running away, and one without effect makes a ridge.
    idle = np.array([loss(u + step) == top for step in np.eye(len(u))])
    for i in np.flatnonzero((np.abs(u - paper.start) > 2) | idle):
        far = u[i] + np.copysign(3, u[i] - paper.start[i])
        end = minimize(
            lambda v, i=i, far=far: loss(np.insert(v, i, far)),
            np.delete(u, i),
            method="Nelder-Mead",
            options={"xatol": 1e-9, "fatol": 1e-12, "maxiter": 2000},
        )
        if end.fun < top + 1e-10:
            return False
    return True


def run(options: Any) -> list[Any]:
    rows = [audit(name, range(50 if options.quick else 1000)) for name in PAPERS]
    table("`fit` against SciPy from six starts, n = 100", rows)
    faults = ("below SciPy", "runaway called converged", "missed a maximum")
    return [target(f"Fits: {fault}", sum(row[fault] for row in rows), most=0) for fault in faults]
