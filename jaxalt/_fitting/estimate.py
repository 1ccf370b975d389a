"""A target's estimate, with confidence limits by each method."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxalt._display.report import Report, Section
from jaxalt._display.tables import Chance, Table
from jaxalt._engine.delta import WALD_METHODS, Linked
from jaxalt._errors import FitError, Status, warn
from jaxalt._numerics.precision import Array
from jaxalt._targets.labels import elements, label_of, title_of
from jaxalt._targets.targets import LifeTarget, Target

METHODS = (*WALD_METHODS, "profile", "bootstrap")
SIDES = ("both", "lower", "upper")


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Estimate(Report):
    """A target's value, standard error and confidence limits. They are arrays if it has several.

    Attributes:
        se: The delta-method standard error, whatever the method of the limits.
        lower, upper: The limits. One that is open, or was not asked for, is the end of the
            target's range, such as 0 or inf.
        note: What a reader should know, such as that a limit is open. Usually empty.
    """

    name: str
    value: Any
    se: Any
    lower: Any
    upper: Any
    level: float
    method: str
    side: str
    note: str
    _target: Target | None = None
    _title: str = ""
    # For a reliability: 1 less the value, the lower and the upper limit, with all their digits.
    _rests: tuple[Array, Array, Array] | None = None

    def _names(self, plain: bool) -> list[dict[str, Any]]:
        if not np.ndim(self.value):
            return [{"quantity": (plain and self._title) or self.name}]
        if not isinstance(self._target, LifeTarget):
            return [{"quantity": f"{self.name} [{i}]"} for i in range(np.size(self.value))]
        return [
            {"quantity": title_of(each)} if plain else {"quantity": label_of(each), **numbers}
            for each, numbers in elements(self._target, np.shape(self.value))
        ]

    def _rows(self, plain: bool = False) -> list[dict[str, Any]]:
        """A row for each element, under its label or its `plain` name."""
        names = {"estimate": self.value, "se": self.se, "lower": self.lower, "upper": self.upper}
        columns = {name: np.ravel(x).tolist() for name, x in names.items()}
        for name, rest in zip(("estimate", "lower", "upper"), self._rests or (), strict=False):
            columns[name] = list(map(Chance, columns[name], rest.tolist()))
        return [
            name | {key: column[index] for key, column in columns.items()}
            for index, name in enumerate(self._names(plain))
        ]

    @property
    def _caption(self) -> str:
        kind = "limits" if self.side == "both" else f"one-sided {self.side} limit"
        return f"{100 * self.level:g}% {kind} ({self.method})"

    def _table(self) -> Table:
        return Table(self._rows(), self._caption)

    def _sections(self) -> list[Section]:
        return [Table(self._rows(plain=True), self._caption), self.note]


@dataclasses.dataclass(frozen=True, repr=False)
class Estimates(Report):
    """Several estimates with limits of one kind, as one table."""

    parts: Sequence[Estimate]

    def _table(self, plain: bool = False) -> Table:
        rows = [row for each in self.parts for row in each._rows(plain)]
        figures = ("estimate", "se", "lower", "upper")
        table = Table(rows)
        names = [name for name in table.columns if name not in figures]
        captions = dict.fromkeys(each._caption for each in self.parts)
        return table.select([*names, *figures], "; ".join(captions))

    @property
    def _notes(self) -> list[str]:
        if len(notes := {each.note for each in self.parts}) == 1:
            return list(filter(None, notes))
        return [f"{each._title or each.name}: {each.note}" for each in self.parts if each.note]

    def _facts(self) -> dict[str, Any]:
        how = {name: getattr(self.parts[0], name) for name in ("level", "method", "side")}
        return how | {"notes": self._notes}

    def _sections(self) -> list[Section]:
        return [self._table(plain=True), "\n".join(self._notes)]


def studentised(estimate: Linked, refits: Linked, tail: float) -> tuple[Array, Array, str]:
    """Bootstrap-t limits on the link's scale, and a note of any replicates without an estimate."""
    with np.errstate(all="ignore"):
        pivots = (refits.z - estimate.z) / refits.se
    uncertain = np.isfinite(estimate.z) & (estimate.se > 0)
    pivots[:, ~uncertain] = 0.0
    usable, total = np.isfinite(pivots), len(pivots)
    lost = total - int(usable.sum(axis=0).min())
    if (total - lost + 1) * tail < 1:
        raise FitError(
            f"Only {total - lost} of {total} bootstrap replicates have an estimate, too few for "
            "this level. Use more replicates, or method='profile'.",
            Status.NO_FINITE_MAXIMUM,
        )
    note = f"{lost} of {total} replicates had no estimate and are left out." if lost else ""
    if lost > total * tail:
        warn(f"{note} The limits may mislead; try method='profile'.")
    pivots[~usable] = np.nan
    low, high = np.nanquantile(pivots, [tail, 1 - tail], axis=0, method="weibull")
    return estimate.z - high * estimate.se, estimate.z - low * estimate.se, note


@np.errstate(all="ignore")
def spread_doubt(cov: Array, refits: Array) -> str | None:
    """Warn if, in some direction, resampled estimates vary far less or more than `cov` says."""
    refits = refits[~np.isnan(refits[:, 0])]
    steps = np.linalg.solve(np.linalg.cholesky(cov), (refits - np.median(refits, axis=0)).T)
    distance = np.hypot.reduce(steps, axis=0, initial=0.0)
    axes = np.linalg.eigh(np.atleast_2d(np.cov(steps[:, distance <= np.median(distance)])))[1]
    ratio = float(np.min(np.diff(np.quantile(axes.T @ steps, [0.16, 0.84], axis=1), axis=0))) / 2
    if not (ratio < 0.45 or ratio > 2):
        return None
    doubt = (
        f"Resampled estimates vary {ratio:.2g} times as much as the standard error says. The "
        "limits are wrong unless each row is a unit, and every unit has a row. Try plan=."
    )
    warn(doubt)
    return doubt
