"""The one way from what a user declares to the engine's view of it.

A public class shows only its public names. It keeps, or makes on demand, an object whose members
are openly named, and that is what the other packages work with.
"""

from typing import Protocol, TypeVar

Inner = TypeVar("Inner", covariant=True)
T = TypeVar("T")


class Declared(Protocol[Inner]):
    @property
    def _inner(self) -> Inner: ...


def inner(declared: Declared[Inner]) -> Inner:
    """The engine's view of a public object."""
    return declared._inner  # noqa: SLF001


def declare(kind: type[T], view: object) -> T:
    """A public object around a view that the engine made."""
    declared = object.__new__(kind)
    object.__setattr__(declared, "_inner", view)
    return declared
