"""The decorator for compiled kernels. Import it, and modules that use it, only to fit."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Kernel = TypeVar("Kernel", bound=Callable[..., Any])

# Reordering sums lets loops vectorise; infinities and NaN keep their meaning.
# A call left between kernels can reach differently ordered code in the process that compiled them
# and in one that read the cache, so that workers would round otherwise. Hence all are inlined.
_OPTIONS = {
    "nogil": True,
    "forceinline": True,
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
    "error_model": "numpy",
}


def jit(function: Kernel) -> Kernel:
    """Compile at the first call, and cache the result if any cache folder is writable."""
    try:
        return cast(Kernel, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:
        return cast(Kernel, numba.njit(**_OPTIONS)(function))
