"""Models, plans and targets as plain dicts, for spec files, saved results and checkpoints.

An object is `{"kind": its class's name, argument: value, ...}`, in the words that Python uses.
A description never holds code: it only names a user's family or function.
"""

import dataclasses
import inspect
from collections.abc import Callable, Mapping

from jaxalt._accelerations.effect import Acceleration
from jaxalt._accelerations.factor import AccelerationFactor
from jaxalt._accelerations.life_stress import LifeStress
from jaxalt._declared import inner
from jaxalt._display.tables import Json
from jaxalt._errors import InputError, choice, expect, unknown
from jaxalt._families.family import Family
from jaxalt._model.custom import CustomModel
from jaxalt._model.model import AnyModel, Model
from jaxalt._plans.numbers import Free
from jaxalt._plans.plan import Plan
from jaxalt._plans.profiles import Cycle, FailureSteps, Groups, Ramp, Steps
from jaxalt._plans.stops.at_failures import AtFailures
from jaxalt._plans.stops.at_time import AtTime
from jaxalt._plans.stops.hybrid import Earlier, Later
from jaxalt._plans.stops.progressive import Progressive
from jaxalt._targets.targets import (
    FailureProbability,
    FailureRate,
    Hazard,
    LifeRatio,
    Mean,
    Quantile,
    Reliability,
    Scale,
)

Kinds = Mapping[str, Callable[..., Json]]

_CLASSES: tuple[type, ...] = (
    *(LifeStress, AccelerationFactor, Plan, Steps, FailureSteps, Ramp, Groups, Free),
    *(AtTime, AtFailures, Earlier, Later, Progressive, Quantile, Reliability, Hazard, Mean, Scale),
    *(Cycle, FailureProbability, FailureRate, LifeRatio),
)
KINDS: Kinds = {cls.__name__: cls for cls in _CLASSES}
_WORDS = {"free": Free(), "none": None}
# Arguments whose text and keys are the user's own.
_VERBATIM = ("laws", "interactions")


def describe(value: Json) -> Json:
    """`value` as dicts, lists, strings and numbers."""
    if isinstance(value, Model):
        family: Json = value.family.name
        if not inner(value.family).vetted:
            family = {"user": family, "parameters": list(value.family.parameters)}
        options = {"fixed": value.fixed, "history": value.history}
        return {"family": family, "acceleration": describe(value.acceleration), **options}
    if isinstance(value, CustomModel):
        return {"user": value.name, "parameters": list(value.parameters)}
    if isinstance(value, Acceleration):
        return {"kind": type(value).__name__, **describe(inner(value).arguments())}
    if isinstance(value, _CLASSES):
        fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
        arguments = {field.name: describe(getattr(value, field.name)) for field in fields}
        # Checkpoints compare descriptions, so an argument that they predate is left out if unused.
        if arguments.get("given", 0) is None:
            del arguments["given"]
        return {"kind": type(value).__name__, **arguments}
    if isinstance(value, Mapping):
        return {str(key): describe(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [describe(entry) for entry in value]
    if value is None or isinstance(value, str | int | float):
        return value
    return value.tolist() if hasattr(value, "tolist") else {"user": type(value).__name__}


def call(what: str, function: Callable[..., Json], arguments: Json) -> Json:
    """`function(**arguments)`, with an error that names any unknown or missing key."""
    expect(what, arguments, Mapping, "a table of keys and values")
    parameters = inspect.signature(function).parameters
    for key in arguments:
        if key not in parameters:
            raise unknown(f"key in {what}:", key, parameters)
    for name, parameter in parameters.items():
        if parameter.default is parameter.empty and name not in arguments:
            raise InputError(f"{what} lacks the key {name!r}.")
    return function(**arguments)


def build(value: Json, kinds: Kinds = KINDS) -> Json:
    """The inverse of `describe`. The words "free" and "none" stand for Free() and None."""
    if isinstance(value, list):
        return [build(entry, kinds) for entry in value]
    if not isinstance(value, Mapping):
        return _WORDS.get(value, value) if isinstance(value, str) else value
    built = {k: entry if k in _VERBATIM else build(entry, kinds) for k, entry in value.items()}
    if not isinstance(value.get("kind"), str):
        return built
    kind = choice("kind", built.pop("kind"), kinds)
    return call(kind, kinds[kind], built)


def build_model(description: Json, family: Family | str | None = None) -> Model:
    """The model described, with `family` in place of its own if one is given."""
    expect("model", description, Mapping, "a table with a `family`")
    arguments = {**description, "acceleration": build(description.get("acceleration"))}
    return call("the model", Model, {**arguments, **({"family": family} if family else {})})


def restore_model(description: Json, given: Family | AnyModel | None) -> AnyModel:
    """A saved model. One that held a user's code needs that code to be `given` again."""
    if isinstance(given, AnyModel):
        if describe(given) != description:
            raise InputError(f"The file holds the model {description}, not {given!r}.")
        return given
    laws = (description.get("acceleration") or {}).get("laws", {})
    if "user" in description or "function" in laws.values():
        raise InputError(
            "The saved model used your own function, and a file never holds code. "
            "Pass the model again: ja.load(path, model=your_model)."
        )
    if given is None and isinstance(description["family"], dict):
        raise InputError(
            f"The saved model used your family {description['family']['user']!r}, and a file "
            "never holds code. Pass it again: ja.load(path, family=your_family)."
        )
    return restore_model(description, build_model(description, given))
