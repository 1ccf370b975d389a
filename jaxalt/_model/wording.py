"""A model in words, and as an equation with its units."""

from collections.abc import Mapping

from jaxalt._display.tables import show_levels
from jaxalt._model.life_model import LifeModel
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
_FORMS = {
    "exponential": "R(t) = exp(-t / scale)",
    "weibull": "R(t) = exp(-(t / scale)^shape)",
    "rayleigh": "R(t) = exp(-(t / scale)^2 / 2)",
    "lognormal": "R(t) = 1 - Phi(ln(t / scale) / sigma)",
    "loglogistic": "R(t) = 1 / (1 + (t / scale)^shape)",
    "lomax": "R(t) = (1 + t / scale)^-shape",
    "frechet": "R(t) = 1 - exp(-(t / scale)^-shape)",
}


def family_title(model: LifeModel) -> str:
    """The family's name, to begin a sentence."""
    if not model.family.vetted:
        return model.family.name
    name = _NAMES.get(model.family.name, model.family.name.replace("_", " "))
    return name[0].upper() + name[1:]


def model_title(model: Objective) -> str:
    """One line that says what the model is."""
    if not isinstance(model, LifeModel):
        return f"Custom model {getattr(model.declared, 'name', '')!r}"
    text = f"{family_title(model)} life{model.effect.title()}"
    text += ", under the tampered hazard model" * (model.history == "tampered_hazard")
    return text + (f"; {show_levels(model.fixed)} held fixed" if model.fixed else "")


def parameter_title(model: Objective, name: str) -> str:
    """A parameter's name, with what it means where the name does not say."""
    return model.effect.slope_title(name) if isinstance(model, LifeModel) else name


def equations(model: LifeModel, params: Mapping[str, float], unit: str | None) -> list[str]:
    """The model at these parameter values, with time in `unit`."""
    values, laws = {**model.fixed, **params}, model.effect.laws
    own = {name: values[name] for name in model.family.parameters if name in values}
    form = _FORMS.get(model.family.name) if model.family.vetted else None
    argument = "t / scale" if model.has_intercept else "t"
    form = form or f"R(t) is the {family_title(model)} survival function of {argument}"
    lines = [form + (f", with {show_levels(own)}" if own else "")]
    lines += model.effect.equations(values)
    constant = "; k = 8.617333262e-5 eV/K" * any(law.scale for law in laws.values())
    return [*lines, f"Time is in {unit or 'the unit of the data'}{constant}"]
