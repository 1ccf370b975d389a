"""The types of numbers, as users give them and as the engine holds them."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

import jax
import numpy as np
from numpy.typing import NDArray


class HasArray(Protocol):
    """A NumPy or JAX array, or a column of a data frame."""

    def __array__(self) -> NDArray[Any]: ...


# What users give: one number or several.
Numbers: TypeAlias = float | Sequence[float] | Sequence[Sequence[float]] | HasArray
# What users get.
Floats: TypeAlias = NDArray[np.float64]
if TYPE_CHECKING:

    class Figure(float):
        """One number, or an array of them, as the target has. It may be used as either."""

        shape: tuple[int, ...]

        def __getitem__(self, index: object) -> "Figure": ...
        def __iter__(self) -> Iterator["Figure"]: ...
        def __len__(self) -> int: ...
        def __array__(self) -> Floats: ...
        def tolist(self) -> list[float]: ...

else:
    Figure = float | Floats
# On the host, with any type of element.
HostArray: TypeAlias = NDArray[Any]
# On the host or on a device, and concrete or traced.
Array: TypeAlias = jax.Array | HostArray
Scalar: TypeAlias = Array | np.number[Any] | float
# A value for each of a model's free parameters.
Theta: TypeAlias = Sequence[Scalar] | Array
# Arrays nested in tuples, dicts and registered classes. Python has no type for that.
Tree: TypeAlias = Any
