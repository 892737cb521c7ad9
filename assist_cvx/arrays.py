"""Names for the array types used throughout."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
"""Real numbers."""

Index: TypeAlias = NDArray[Any]
"""Integer positions along an axis."""
