"""Frozen dataclasses that JAX can see into."""

import dataclasses
from collections.abc import Callable
from typing import Any, TypeVar

import jax

T = TypeVar("T")


def assign(record: object, **fields: Any) -> None:
    """Set fields of a frozen dataclass while it is being built."""
    for name, value in fields.items():
        object.__setattr__(record, name, value)


def pytree(*static: str) -> Callable[[type[T]], type[T]]:
    """Let JAX see into a dataclass. Rebuilding skips validation, which placeholders would fail."""

    def register(cls: Any) -> Any:
        names = [field.name for field in dataclasses.fields(cls) if field.name not in static]

        def flatten(record: Any) -> tuple[list[Any], tuple[Any, ...]]:
            keyed = [(jax.tree_util.GetAttrKey(name), getattr(record, name)) for name in names]
            return keyed, tuple(getattr(record, name) for name in static)

        def unflatten(fixed: tuple[Any, ...], children: Any) -> Any:
            record = object.__new__(cls)
            assign(record, **dict(zip([*static, *names], [*fixed, *children], strict=True)))
            return record

        jax.tree_util.register_pytree_with_keys(cls, flatten, unflatten)
        return cls

    return register
