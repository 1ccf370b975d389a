"""A fitted model, and what follows from it."""

import dataclasses
import functools
import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxalt._display.report import FilePath, Report, Section
from jaxalt._display.tables import Table
from jaxalt._engine.delta import WALD_METHODS, Linked, critical_value, delta, delta_once
from jaxalt._errors import InputError, Status, choice, probability, whole
from jaxalt._fitting import bootstrap, lack_of_fit
from jaxalt._fitting.diagnosis import diagnose, require_failures
from jaxalt._fitting.estimate import METHODS, SIDES, Estimate, studentised
from jaxalt._fitting.maximum import Problem
from jaxalt._fitting.profile import Profile
from jaxalt._fitting.residuals import residuals_of
from jaxalt._formats import storage
from jaxalt._formats.description import describe
from jaxalt._formats.samples import build_sample, describe_sample
from jaxalt._model.model import require_life_model
from jaxalt._model.objective import Objective, Params, require_model
from jaxalt._model.targets import Query, Target, label_of, query_of
from jaxalt._numerics.precision import Array, float64, traced
from jaxalt._parts.data import Data


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Fit(Report):
    """A maximum-likelihood fit. `ja.fit` makes one.

    `table`, `to_csv`, `to_json` and `to_latex` take the options of `estimate`.

    Attributes:
        params: The estimates, by name.
        cov: Their covariance matrix, the inverse of `information`, in `model.parameters` order.
        loglik: The log-likelihood at the estimates.
    """

    model: Any
    data: Any
    params: dict[str, float]
    cov: Array
    loglik: float
    status: Status = Status.CONVERGED

    @property
    def _theta(self) -> Array:
        return np.array(list(self.params.values()), float)

    @functools.cached_property
    def _refits(self) -> dict[Any, Any]:
        """The latest bootstrap's refits, which serve every target."""
        return {}

    @property
    def se(self) -> dict[str, float]:
        """Standard errors, by name."""
        return dict(zip(self.params, np.sqrt(np.diag(self.cov)).tolist(), strict=True))

    @property
    def information(self) -> Array:
        """The observed information, on the natural scale."""
        scales = np.outer(*[np.sqrt(np.diag(self.cov))] * 2)
        inverse = np.linalg.inv(self.cov / scales) / scales
        return (inverse + inverse.T) / 2

    @property
    def aic(self) -> float:
        """Akaike's criterion. Lower is better."""
        return 2 * len(self.params) - 2 * self.loglik

    @property
    def bic(self) -> float:
        """Schwarz's criterion, with n the number of units. It is NaN for a `CustomModel`."""
        units = self.data.n if isinstance(self.data, Data) else math.nan
        return len(self.params) * math.log(units) - 2 * self.loglik

    @float64
    def estimate(
        self,
        target: Target,
        *,
        level: float = 0.95,
        method: str = "wald",
        side: str = "both",
        plan: Any = None,
        replicates: int = 2000,
        seed: int = 0,
    ) -> Estimate:
        """A target's value, standard error and confidence limits.

        Args:
            target: A parameter's name, a `Quantile`, `Reliability`, `Hazard`, `Mean` or `Scale`,
                or a JAX function of the parameter dict.
            level: The confidence level.
            method: `wald` (on a scale that keeps the limits in range), `wald_natural`
                (estimate ± z·se), `profile` (likelihood ratio) or `bootstrap` (studentised).
            side: `both`, or `lower` or `upper` for a one-sided limit.
            plan: The test's plan, for a parametric bootstrap. Simulated data know their own.
                Without one, the bootstrap resamples units within each stress level.
            replicates: The number of bootstrap samples.
            seed: Selects the bootstrap samples.
        """
        query, name = query_of(self.model, target), label_of(target)
        method, side = choice("method", method, METHODS), choice("side", side, SIDES)
        if probability("level", level) <= 0.5 and side != "both":
            raise InputError(f"A one-sided limit needs a level above 0.5; got {level}.")
        if plan is not None and method != "bootstrap":
            raise InputError("plan= is for method='bootstrap'.")
        critical, link = critical_value(level, side == "both"), query.link
        linked = delta_once(self.model, query, self._theta, self.cov)
        value, se = linked.natural(link)
        notes: list[str] = []
        if method in WALD_METHODS:
            lower, upper = linked.limits(link, critical, method)
        elif method == "profile":
            lower, upper, notes = self._profile_limits(query, linked, critical, side)
        else:
            refits, kind = self._bootstrap(query, plan, whole("replicates", replicates), seed)
            low, high, lost = studentised(linked, refits, (1 - level) / (1 + (side == "both")))
            (lower, upper), notes = linked.between(link, low, high), [kind, lost]
        lower = np.full_like(lower, link.low) if side == "upper" else lower
        upper = np.full_like(upper, link.high) if side == "lower" else upper
        if np.isnan([value, se, lower, upper]).any():
            cause = "is infinite" if np.isinf(value).any() else "has a value or limit that is lost"
            notes.append(f"At this fit, {name} {cause}; what could not be computed is NaN.")
            warnings.warn(notes[-1], stacklevel=3)
        numbers = [
            x.reshape(query.shape) if query.shape else x.item() for x in (value, se, lower, upper)
        ]
        return Estimate(name, *numbers, level, method, side, " ".join(filter(None, notes)))  # type: ignore[call-arg]

    def _profile(self, query: Query) -> Profile:
        sample = self.model._sample(self.data)
        return Profile(self.model, sample, query, self._theta, self.cov, self.loglik)

    def _profile_limits(
        self, query: Query, linked: Linked, critical: float, side: str
    ) -> tuple[Array, Array, list[str]]:
        profiles = [self._profile(query.element(index)) for index in range(len(linked.z))]
        ends, notes = [], []
        names = ("upper", "lower") if query.link.survival else ("lower", "upper")
        for sign, name in zip((-1, 1), names, strict=True):
            wanted = side in ("both", name)
            ends.append(np.array([p.limit(critical, sign) if wanted else 0.0 for p in profiles]))
            if (np.isinf(ends[-1]) & np.isfinite(linked.z)).any():
                notes.append(f"The {name} limit is open: the data set no bound on that side.")
        return *linked.between(query.link, *ends), notes

    def _bootstrap(self, query: Query, plan: Any, replicates: int, seed: int) -> tuple[Linked, str]:
        if plan is None and isinstance(self.data, Data):
            plan = self.data._origin.plan
        if (key := (repr(plan), replicates, repr(seed))) not in self._refits:
            fits = bootstrap.refit(self.model, self.data, self._theta, plan, replicates, seed)
            self._refits.clear()
            self._refits[key] = fits
        fits, kind = self._refits[key], "resampled" if plan is None else "simulated from the plan"
        return delta(self.model, query, fits.theta, fits.cov), f"{replicates} samples, {kind}."

    @float64
    def residuals(self) -> Any:
        """A DataFrame with each row's exposure, and its Cox-Snell and martingale residuals.

        Exposure is time in units of the scale. Under the right model, Cox-Snell residuals are a
        censored sample from the unit exponential. Intervals get columns for both ends.
        """
        import pandas as pd

        model = require_life_model("Residuals", self.model)
        return pd.DataFrame(residuals_of(model, self._theta, self.data))

    @float64
    def test_life_stress(self) -> lack_of_fit.RatioTest:
        """The likelihood-ratio test of the life-stress law against a free scale at each level."""
        model = require_life_model("This test", self.model)
        return lack_of_fit.life_stress(model, self.data, self.loglik)

    @float64
    def test_common_shape(self) -> lack_of_fit.RatioTest:
        """The likelihood-ratio test of one shape against a shape per level, with scales free."""
        return lack_of_fit.common_shape(require_life_model("This test", self.model), self.data)

    def save(self, path: FilePath) -> None:
        """Write the fit and its data as JSON, for `ja.load`."""
        content = {"model": describe(self.model), "params": self.params, "cov": self.cov}
        content |= {"loglik": self.loglik, "data": describe_sample(self.model, self.data)}
        storage.write(path, "fit", content)

    def _table(self, **options: Any) -> Table:
        estimates = [self.estimate(name, **options) for name in self.params]
        return Table([row for each in estimates for row in each._rows()], estimates[0]._caption)

    def _facts(self) -> dict[str, Any]:
        names = ("params", "se", "loglik", "aic", "bic", "cov")
        return {"model": describe(self.model), **{name: getattr(self, name) for name in names}}

    def _heading(self) -> str:
        scores = f"log-likelihood {self.loglik:.4f}, AIC {self.aic:.2f}"
        if isinstance(self.data, Data):
            units = f"{self.data.n} units, {self.data.failures} failures"
            scores = f"{units}; {scores}, BIC {self.bic:.2f}"
        return f"{self.model!r}\n{scores}"

    def _sections(self, **options: Any) -> list[Section]:
        return [self._heading(), self._table(**options)]


@float64
def fit(model: Objective, data: Any, *, start: Params | None = None) -> Fit:
    """Fit `model` to `data` by maximum likelihood.

    Args:
        model: A `Model` or `CustomModel`.
        data: A `Data`, or whatever a `CustomModel`'s log-likelihood takes.
        start: Parameter values to try besides the solver's own starts. Seldom needed.

    Raises:
        FitError: There is no valid maximum. Its `status` and message say why.
    """
    problem = Problem(require_model(model), model._sample(data))
    if traced(problem.sample):
        raise InputError("ja.fit cannot be traced. To fit many samples at once, use ja.study.")
    if isinstance(data, Data):
        require_failures(data)
    known = None
    if start is not None:
        known = problem.attempt(np.array([model._vector(start)]), natural=True)
    best = problem.maximise(known)
    variances = np.diag(best.cov)
    if best.status == Status.CONVERGED and not np.all((variances > 0) & (variances < np.inf)):
        best = best._replace(status=Status.NOT_FINITE)
    if best.status != Status.CONVERGED:
        raise diagnose(model, data, best)
    params = dict(zip(model.parameters, best.theta.tolist(), strict=True))
    return Fit(model, data, params, best.cov, float(best.loglik))


def restore(model: Objective, content: Mapping[str, Any]) -> Fit:
    """The fit that `Fit.save` stored."""
    params = dict(zip(model.parameters, model._vector(content["params"]), strict=True))
    cov = np.array(content["cov"], float).reshape(len(params), len(params))
    if not (np.isfinite(cov).all() and (np.diag(cov) > 0).all()):
        raise ValueError("the covariance matrix is not valid")
    data, loglik = build_sample(content["data"]), float(content["loglik"])
    if not math.isclose(model.log_likelihood(params, data), loglik, rel_tol=1e-7, abs_tol=1e-5):
        raise InputError(
            "The saved estimates and data do not give the saved log-likelihood. Either the file "
            "was edited, or the family or model passed is not the one that was fitted."
        )
    return Fit(model, data, params, cov, loglik)
