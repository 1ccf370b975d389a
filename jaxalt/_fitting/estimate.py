"""A target's estimate, with confidence limits by each method."""

import dataclasses
from typing import Any

import numpy as np

from jaxalt._display.report import Report, Section
from jaxalt._display.tables import Table
from jaxalt._engine.delta import WALD_METHODS, Linked
from jaxalt._errors import FitError, Status, warn
from jaxalt._numerics.precision import Array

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

    def _rows(self) -> list[dict[str, Any]]:
        columns = (np.ravel(x).tolist() for x in (self.value, self.se, self.lower, self.upper))
        return [
            {"quantity": self.name + (f" [{index}]" if np.ndim(self.value) else "")}
            | dict(zip(("estimate", "se", "lower", "upper"), row, strict=True))
            for index, row in enumerate(zip(*columns, strict=True))
        ]

    @property
    def _caption(self) -> str:
        kind = "limits" if self.side == "both" else f"one-sided {self.side} limit"
        return f"{100 * self.level:g}% {kind} ({self.method})"

    def _table(self) -> Table:
        return Table(self._rows(), self._caption)

    def _sections(self) -> list[Section]:
        return [self._table(), self.note]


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
