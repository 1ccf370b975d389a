"""A fitted model, and what follows from it."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxalt._data.data import Data
from jaxalt._display.report import Report, Section
from jaxalt._display.tables import Table
from jaxalt._display.writing import FilePath
from jaxalt._errors import InputError, Status, choice, expect, probability, whole
from jaxalt._fitting import lack_of_fit, provenance
from jaxalt._fitting.estimate import METHODS, SIDES, Estimate, Estimates
from jaxalt._fitting.limits import Inference, Request
from jaxalt._fitting.residuals import residuals_of
from jaxalt._model.custom import CustomModel
from jaxalt._model.model import Model, require_life_model
from jaxalt._model.objective import Objective
from jaxalt._model.wording import model_title
from jaxalt._numerics.precision import Array, float64, floats
from jaxalt._numerics.trees import assign
from jaxalt._storage import formats
from jaxalt._storage.description import describe
from jaxalt._storage.samples import build_sample, describe_sample
from jaxalt._targets.targets import Quantile, Reliability, Target


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Fit(Report):
    """A maximum-likelihood fit. `ja.fit` makes one.

    `table`, `to_csv`, `to_json` and `to_latex` take the options of `estimate`.

    Attributes:
        params: The estimates, by name.
        cov: Their covariance matrix, the inverse of `information`, in `model.parameters` order.
        loglik: The log-likelihood at the estimates.
        notes: What a reader should know about the fit. Usually empty.
    """

    model: Any
    data: Any
    params: dict[str, float]
    cov: Array
    loglik: float
    status: Status = Status.CONVERGED
    notes: tuple[str, ...] = ()
    _inference: Inference = dataclasses.field(init=False)

    def __post_init__(self) -> None:
        # Whatever then happens to the caller's arrays, later results are of the data fitted.
        data = self.data._copy() if isinstance(self.data, Data) else self.data
        if isinstance(self.model, CustomModel):
            data = self.model._sample(data)
        theta = np.array(list(self.params.values()), float)
        assign(self, _inference=Inference(self.model, data, theta, np.array(self.cov), self.loglik))

    @property
    def _theta(self) -> Array:
        return self._inference.theta

    @property
    def _data(self) -> Any:
        return self._inference.data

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
        units = self._data.n if isinstance(self.data, Data) else math.nan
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
            target: A parameter's name, a target of life such as a `Quantile` or `Reliability`,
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
        method, side = choice("method", method, METHODS), choice("side", side, SIDES)
        if probability("level", level) <= 0.5 and side != "both":
            raise InputError(f"A one-sided limit needs a level above 0.5; got {level}.")
        if plan is not None and method != "bootstrap":
            raise InputError("plan= is for method='bootstrap'.")
        if method == "bootstrap":
            replicates = whole("replicates", replicates)
        return self._inference.estimate(
            target, Request(level, method, side, plan, replicates, seed)
        )

    def life_table(
        self,
        at: Mapping[str, Any] | None = None,
        *,
        p: Sequence[float] = (),
        t: Sequence[float] = (),
        **options: Any,
    ) -> Estimates:
        """Quantiles and reliabilities with their limits, at every combination of some stresses.

        Args:
            at: One level or several for each stress.
            p: The shares failed at the quantiles. With no `t` either, they are 1, 10 and 50%.
            t: The times of the reliabilities.
            options: Those of `estimate`.
        """
        expect("at", at, (Mapping, type(None)), 'a mapping such as {"temp_C": [25, 55]}')
        grids = np.meshgrid(
            *(floats(f"The level of {k!r}", x) for k, x in (at or {}).items()), indexing="ij"
        )
        levels = {name: grid.reshape(-1, 1) for name, grid in zip(at or {}, grids, strict=True)}
        wanted = {Quantile: p if np.size(p) or np.size(t) else (0.01, 0.1, 0.5), Reliability: t}
        targets = [kind(np.ravel(x), levels) for kind, x in wanted.items() if np.size(x)]
        return Estimates([self.estimate(target, **options) for target in targets])

    @float64
    def residuals(self) -> Any:
        """A DataFrame with each row's exposure, and its Cox-Snell and martingale residuals.

        Exposure is time in units of the scale. Under the right model, Cox-Snell residuals are a
        censored sample from the unit exponential. Intervals get columns for both ends.
        """
        import pandas as pd

        model = require_life_model("Residuals", self.model)
        return pd.DataFrame(residuals_of(model, self._theta, self._data))

    @float64
    def test_life_stress(self) -> lack_of_fit.RatioTest:
        """The likelihood-ratio test of the life-stress law against a free scale at each level."""
        model = require_life_model("This test", self.model)
        return lack_of_fit.life_stress(model, self._data, self._theta, self.loglik)

    @float64
    def test_common_shape(self) -> lack_of_fit.RatioTest:
        """The likelihood-ratio test of one shape against a shape per level, with scales free."""
        model = require_life_model("This test", self.model)
        return lack_of_fit.common_shape(model, self._data, self._theta)

    def save(self, path: FilePath) -> None:
        """Write the fit and its data as JSON, for `ja.load`."""
        content = {"model": describe(self.model), "params": self.params, "cov": self.cov}
        content |= {"loglik": self.loglik, "data": describe_sample(self.model, self._data)}
        content |= {"notes": self.notes} if self.notes else {}
        formats.write(path, "fit", content)

    def _estimates(self, **options: Any) -> Estimates:
        return Estimates([self.estimate(name, **options) for name in self.params])

    def _table(self, **options: Any) -> Table:
        return self._estimates(**options)._table()

    def _facts(self) -> dict[str, Any]:
        names = ("params", "se", "loglik", "aic", "bic", "cov", "notes")
        facts = {"model": describe(self.model), **{name: getattr(self, name) for name in names}}
        life = isinstance(self.model, Model)
        return facts | ({"read": provenance.facts(self.model, self._data)} if life else {})

    def _scores(self) -> str:
        scores = f"log-likelihood {self.loglik:.4f}, AIC {self.aic:.2f}"
        if isinstance(self.data, Data):
            units = f"{self._data.n} units, {self._data.failures} failures"
            scores = f"{units}; {scores}, BIC {self.bic:.2f}"
        return scores

    def _heading(self) -> list[Section]:
        read = provenance.sections(self.model, self._data) if isinstance(self.model, Model) else []
        return [f"{model_title(self.model)}\n{self._scores()}", *read]

    def _sections(self, **options: Any) -> list[Section]:
        return [*self._heading(), *self._estimates(**options)._sections(), "\n".join(self.notes)]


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
    return Fit(model, data, params, cov, loglik, notes=tuple(map(str, content.get("notes", ()))))
