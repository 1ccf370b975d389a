"""A lifetime family, as a user declares it."""

from collections.abc import Mapping

from jaxalt._declared import inner
from jaxalt._families.definition import Definition, Ends, Function, Support
from jaxalt._families.distribution import FORMS
from jaxalt._numerics.links import Bounds


class Family:
    """A lifetime distribution, defined by one JAX function of `(t, parameter, ...)`.

    Give exactly one of `log_survival`, `log_cdf`, `cdf` and `cumulative_hazard`. The density
    comes from autodiff and quantiles from a root finder. The log forms keep more digits in the
    tails than `cdf` does. The functions are traced once, now, so later changes to the variables
    that they read do not reach the family.

    Args:
        name: How results refer to the family.
        bounds: Ranges by parameter: `"real"`, or `(low, high)` with None for an open end.
            Parameters not listed are positive.
        support: The least and the greatest life, with None for an open end: `(0, 1)`, or a
            function of parameters such as `lambda g: (g, None)`. Outside it, the family's
            functions may give anything.
        start: Typical values by parameter, around which the solver starts.
        log_density: An optional closed form, with the same signature.
        inverse: An optional closed form that maps the defining function's value back to time.
            For `cdf` it is the quantile function.
        log_complement: An optional closed form for the other tail: the log CDF of a family
            defined by its survival or hazard, and the log survival otherwise.
    """

    def __init__(
        self,
        name: str,
        *,
        log_survival: Function | None = None,
        log_cdf: Function | None = None,
        cdf: Function | None = None,
        cumulative_hazard: Function | None = None,
        bounds: Bounds | None = None,
        support: Ends | Support | None = None,
        start: Mapping[str, float] | None = None,
        log_density: Function | None = None,
        inverse: Function | None = None,
        log_complement: Function | None = None,
    ) -> None:
        forms = dict(zip(FORMS, (log_survival, log_cdf, cdf, cumulative_hazard), strict=True))
        forms |= {"log_density": log_density, "inverse": inverse, "log_complement": log_complement}
        self._inner = Definition(name, bounds, support, start, **forms)
        self.name, self.parameters = name, self._inner.parameters

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Family) and self._inner == inner(other)

    def __hash__(self) -> int:
        return hash(self._inner)

    def __repr__(self) -> str:
        return f"Family({self.name!r}: {', '.join(self.parameters)})"
