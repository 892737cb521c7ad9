"""Names for the array types used throughout, and broadcasting over a stack of any order."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
"""Real numbers."""

Index: TypeAlias = NDArray[Any]
"""Integer positions along an axis."""


def along(values: Array, stack: Array) -> Array:
    """One value for each array of a stack, shaped to broadcast against the stack."""
    return values.reshape(-1, *[1] * (stack.ndim - 1))
