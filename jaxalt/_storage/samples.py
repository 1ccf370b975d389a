"""The data of a saved fit, as lists."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxalt._data.account import Account
from jaxalt._data.data import Data
from jaxalt._errors import InputError
from jaxalt._model.objective import Objective
from jaxalt._storage.description import build, describe

_TIMES = ("lower", "upper", "count", "entry")
_SEQUENCES = {"list": list, "tuple": tuple}


def _describe_tree(node: Any) -> dict[str, Any]:
    if type(node) is dict and all(isinstance(key, str) for key in node):
        return {"dict": {key: _describe_tree(entry) for key, entry in node.items()}}
    if type(node) in _SEQUENCES.values():
        return {type(node).__name__: [_describe_tree(entry) for entry in node]}
    if not isinstance(node, np.ndarray):
        raise InputError(
            "To be saved, data must be arrays in lists, tuples or dicts keyed by name."
        )
    return {"array": node, "dtype": node.dtype.name, "shape": node.shape}


def _build_tree(node: Mapping[str, Any]) -> Any:
    if "array" in node:
        return np.array(node["array"], dtype=node["dtype"]).reshape(node["shape"])
    [(kind, content)] = node.items()
    if kind == "dict":
        return {key: _build_tree(entry) for key, entry in content.items()}
    return _SEQUENCES[kind](map(_build_tree, content))


def describe_sample(model: Objective, data: Any) -> dict[str, Any]:
    """Everything in a `Data`, or in the arrays of a `CustomModel`."""
    if not isinstance(data, Data):
        return {"custom": _describe_tree(model._sample(data))}
    return {
        **{name: getattr(data, name) for name in _TIMES},
        "columns": data._numeric,
        "text": {name: list(map(str, cells)) for name, cells in data._origin.text.items()},
        "profiles": describe(data._profiles),
        "membership": data._membership,
        "plan": describe(data._origin.plan),
        **({"account": dataclasses.asdict(account)} if (account := data._origin.account) else {}),
    }


def build_sample(description: Mapping[str, Any]) -> Any:
    """The inverse of `describe_sample`."""
    if "custom" in description:
        return _build_tree(description["custom"])
    profiles, membership = build(description["profiles"]), description["membership"]
    stress = next(iter(profiles), None) if membership is None else [profiles[i] for i in membership]
    columns = {name: np.array(values, float) for name, values in description["columns"].items()}
    columns |= {name: np.array(cells, object) for name, cells in description["text"].items()}
    lower, upper, count, entry = (
        description[k] and np.array(description[k], float) for k in _TIMES
    )
    data = Data.intervals(lower, upper, count, entry, stress, columns=columns)
    account = Account(**description["account"]) if "account" in description else None
    return data._with(plan=build(description["plan"]), account=account)
