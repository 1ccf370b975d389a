"""A model in words, and as an equation with its units."""

from collections.abc import Mapping

from jaxalt._accelerations.effect import AccelerationFactor, Law
from jaxalt._display.tables import show, show_levels
from jaxalt._model.model import Model
from jaxalt._model.objective import Objective

_NAMES = {
    "weibull": "Weibull",
    "rayleigh": "Rayleigh",
    "loglogistic": "log-logistic",
    "lomax": "Lomax",
    "frechet": "Fréchet",
    "inverse_weibull": "inverse Weibull",
    "burr12": "Burr XII",
    "gompertz": "Gompertz",
    "exponentiated_weibull": "exponentiated Weibull",
    "birnbaum_saunders": "Birnbaum-Saunders",
    "inverse_gaussian": "inverse Gaussian",
    "lindley": "Lindley",
}
_KELVINS = {"celsius": "({} + 273.15)", "kelvin": "{}", "fahrenheit": "(({} + 459.67) * 5/9)"}
_FORMS = {
    "exponential": "R(t) = exp(-t / scale)",
    "weibull": "R(t) = exp(-(t / scale)^shape)",
    "rayleigh": "R(t) = exp(-(t / scale)^2 / 2)",
    "lognormal": "R(t) = 1 - Phi(ln(t / scale) / sigma)",
    "loglogistic": "R(t) = 1 / (1 + (t / scale)^shape)",
    "lomax": "R(t) = (1 + t / scale)^-shape",
    "frechet": "R(t) = 1 - exp(-(t / scale)^-shape)",
}


def family_title(model: Model) -> str:
    """The family's name, to begin a sentence."""
    if not model.family._vetted:
        return model.family.name
    name = _NAMES.get(model.family.name, model.family.name.replace("_", " "))
    return name[0].upper() + name[1:]


def _law_title(name: str, law: Law) -> str:
    kind, _, unit = law.name.partition("_")
    if unit:
        return f"{kind.capitalize()} in {name} ({unit if unit == 'kelvin' else unit.capitalize()})"
    return {"linear": "log-linear in", "power": "a power of"}.get(
        kind, "your function of"
    ) + f" {name}"


def model_title(model: Objective) -> str:
    """One line that says what the model is."""
    if not isinstance(model, Model):
        return f"Custom model {getattr(model, 'name', '')!r}"
    acceleration, text = model._acceleration, f"{family_title(model)} life"
    if isinstance(acceleration, AccelerationFactor):
        text += ", with an acceleration factor"
    elif model.acceleration:
        text += ", " + " and ".join(_law_title(*each) for each in acceleration._laws.items())
        text += "".join(f", with the interaction {':'.join(x)}" for x in acceleration._interactions)
    text += ", under the tampered hazard model" * (model.history == "tampered_hazard")
    return text + (f"; {show_levels(model.fixed)} held fixed" if model.fixed else "")


def is_energy(model: Objective, name: str) -> bool:
    """Whether a parameter is the slope of a temperature's law."""
    law = model._acceleration._laws.get(name) if isinstance(model, Model) else None
    return law is not None and law.scale is not None


def parameter_title(model: Objective, name: str) -> str:
    """A parameter's name, with what it means where the name does not say."""
    if not isinstance(model, Model) or not model._has_law or name not in model._acceleration._laws:
        return name
    if is_energy(model, name):
        plain = not any(name in pair for pair in model._acceleration._interactions)
        return f"{name} ({'activation energy' if plain else 'main effect'}, eV)"
    return f"{name} ({'exponent' if model._acceleration._laws[name].name == 'power' else 'slope'})"


def _feature(name: str, law: Law) -> str:
    if law.scale:
        return f" / (k * {_KELVINS[law.scale].format(name)})"
    return {"linear": " * {}", "power": " * ln({})"}.get(law.name, " * g({})").format(name)


def equations(model: Model, params: Mapping[str, float], unit: str | None) -> list[str]:
    """The model at these parameter values, with time in `unit`."""
    values, laws = {**model.fixed, **params}, model._acceleration._laws
    own = {name: values[name] for name in model.family.parameters if name in values}
    form = _FORMS.get(model.family.name) if model.family._vetted else None
    argument = "t / scale" if model._has_law else "t"
    form = form or f"R(t) is the {family_title(model)} survival function of {argument}"
    lines = [form + (f", with {show_levels(own)}" if own else "")]
    if model._has_law:
        features = {name: _feature(name, law) for name, law in laws.items()}
        features |= {
            ":".join(x): features[x[0]] + features[x[1]] for x in model._acceleration._interactions
        }
        terms = [
            f"{'-' if values[k] < 0 else '+'} {show(abs(values[k]), 6)}"
            + " eV" * is_energy(model, k)
            + text
            for k, text in features.items()
        ]
        terms += [
            f"- ln({_KELVINS[str(law.scale)].format(name)})"
            for name, law in laws.items()
            if law.name.startswith("eyring")
        ]
        lines.append(f"ln(scale) = {show(values['intercept'], 6)} {' '.join(terms)}")
    elif model.acceleration:
        lines.append(f"Time runs {show(values['acceleration'], 6)} times as fast while accelerated")
    constant = "; k = 8.617333262e-5 eV/K" * any(law.scale for law in laws.values())
    return [*lines, f"Time is in {unit or 'the unit of the data'}{constant}"]
