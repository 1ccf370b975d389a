"""Lifetime families from the literature, typed as papers print them.

Each takes a module `m` of functions, so that NumPy and SciPy can evaluate it without jaxalt.
"""

from types import SimpleNamespace
from typing import Any, NamedTuple

import jax.numpy as jnp
import jax.scipy.special
import numpy as np
import scipy.special


def _functions(arrays, special):
    names = ("exp", "log", "sin", "cos", "arctan", "sqrt", "pi")
    own = {name: getattr(special, name) for name in ("gammainc", "betainc", "ndtr")}
    return SimpleNamespace(**{name: getattr(arrays, name) for name in names}, **own)


JAX, NUMPY = _functions(jnp, jax.scipy.special), _functions(np, scipy.special)
# jaxalt gets the printed form. The reference needs the digits that it loses.
JAX.log_of_1_plus, NUMPY.log_of_1_plus = lambda x: jnp.log(1 + x), np.log1p


class Printed(NamedTuple):
    cdf: Any
    params: dict
    options: dict = {}  # noqa: RUF012


def families(m):
    exp, log = m.exp, m.log
    return {
        "alpha_power_exponential": Printed(
            lambda t, alpha, lam: (alpha ** (1 - exp(-lam * t)) - 1) / (alpha - 1),
            {"alpha": 6, "lam": 1.2},
        ),
        "marshall_olkin_weibull": Printed(
            lambda t, alpha, lam, b: (
                (1 - exp(-((lam * t) ** b))) / (1 - (1 - alpha) * exp(-((lam * t) ** b)))
            ),
            {"alpha": 8, "lam": 2, "b": 1.1},
        ),
        "nadarajah_haghighi": Printed(
            lambda t, a, lam: 1 - exp(1 - (1 + lam * t) ** a), {"a": 0.5, "lam": 3}
        ),
        "chen": Printed(
            lambda t, lam, beta: 1 - exp(lam * (1 - exp(t**beta))), {"lam": 0.4, "beta": 0.6}
        ),
        "modified_weibull": Printed(
            lambda t, a, b, lam: 1 - exp(-a * t**b * exp(lam * t)), {"a": 0.4, "b": 0.5, "lam": 0.6}
        ),
        "additive_weibull": Printed(
            lambda t, a, b, c, d: 1 - exp(-((a * t) ** b) - (c * t) ** d),
            {"a": 0.2, "b": 0.5, "c": 0.7, "d": 5},
            {"bounds": {"b": (0, 1), "d": (1, None)}},
        ),
        "hjorth": Printed(
            lambda t, delta, theta, beta: (
                1 - exp(-delta * t**2 / 2) / (1 + beta * t) ** (theta / beta)
            ),
            {"delta": 0.8, "theta": 3, "beta": 20},
        ),
        "flexible_weibull": Printed(
            lambda t, a, b: 1 - exp(-exp(a * t - b / t)), {"a": 0.4, "b": 0.6}
        ),
        "xgamma": Printed(
            lambda t, theta: (
                1 - (1 + theta + theta * t + theta**2 * t**2 / 2) / (1 + theta) * exp(-theta * t)
            ),
            {"theta": 1.5},
        ),
        "inverse_power_lomax": Printed(
            lambda t, a, b, lam: (1 + t**-b / lam) ** -a, {"a": 0.6, "b": 3, "lam": 0.7}
        ),
        "transmuted_rayleigh": Printed(
            lambda t, s, lam: (
                (1 - exp(-(t**2) / (2 * s**2))) * (1 + lam * exp(-(t**2) / (2 * s**2)))
            ),
            {"s": 0.7, "lam": -0.6},
            {"bounds": {"lam": (-1, 1)}},
        ),
        "arctan_exponentiated_exponential": Printed(
            lambda t, lam, a: 4 / m.pi * m.arctan((1 - exp(-lam * t)) ** a), {"lam": 1.3, "a": 2.2}
        ),
        "sine_inverse_weibull": Printed(
            lambda t, a, theta: m.sin(m.pi / 2 * exp(-a * t**-theta)), {"a": 1.2, "theta": 1.4}
        ),
        "gamma_log_logistic": Printed(
            lambda t, a, s, b: m.gammainc(a, m.log_of_1_plus((t / s) ** b)),
            {"a": 0.6, "s": 1.3, "b": 4},
        ),
        "beta_exponential": Printed(
            lambda t, a, b: m.betainc(a, b, 1 - exp(-t)), {"a": 2.5, "b": 1.6}
        ),
        "kumaraswamy": Printed(
            lambda t, a, b: 1 - (1 - t**a) ** b, {"a": 1.8, "b": 4.5}, {"support": (0, 1)}
        ),
        "unit_gompertz": Printed(
            lambda t, a, b: exp(-a * (t**-b - 1)), {"a": 0.3, "b": 1.4}, {"support": (0, 1)}
        ),
        "threshold_weibull": Printed(
            lambda t, eta, k, g: 1 - exp(-(((t - g) / eta) ** k)),
            {"eta": 0.8, "k": 3, "g": 0.4},
            {"support": lambda g: (g, None)},
        ),
        "weibull_mixture": Printed(
            lambda t, p, s, r, b, c: (
                1 - p * exp(-((t / (s * r)) ** b)) - (1 - p) * exp(-((t / s) ** c))
            ),
            {"p": 0.3, "s": 1.5, "r": 0.1, "b": 1.5, "c": 4},
            {"bounds": {"p": (0, 1), "r": (0, 1)}},
        ),
        "exponential_lognormal_mixture": Printed(
            lambda t, p, lam, mu, sigma: (
                p * (1 - exp(-lam * t)) + (1 - p) * m.ndtr((log(t) - mu) / sigma)
            ),
            {"p": 0.25, "lam": 6, "mu": 0.3, "sigma": 0.3},
            {"bounds": {"p": (0, 1), "mu": "real"}},
        ),
    }
