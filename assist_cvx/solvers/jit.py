"""The decorator for compiled loops. Import it, and modules that use it, only to fit."""

import hashlib
import os
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.core.caching import FunctionCache
from numba.core.registry import CPUDispatcher
from numba.extending import intrinsic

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
    """Compile at the first call, and cache the result if the disk allows it."""
    compiled = numba.njit(**_OPTIONS)(function)
    if isinstance(compiled, CPUDispatcher):  # as it is, unless NUMBA_DISABLE_JIT is set
        compiled.__class__ = _Interruptible
        with suppress(RuntimeError, OSError):  # no folder is writable, or no source readable
            compiled._cache = _OptionalCache(function)
    return cast(Kernel, compiled)


class _Interruptible(CPUDispatcher):  # type: ignore[misc]
    """numba wraps a Ctrl-C in SystemErrors if it meets it while returning an array."""

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        try:
            return super().__call__(*arguments, **keywords)
        except SystemError as error:
            cause: BaseException = error
            while isinstance(cause, SystemError) and cause.__cause__ is not None:
                cause = cause.__cause__
            raise cause from None


class _OptionalCache(FunctionCache):  # type: ignore[misc]
    """A cache whose failure, as on a full disk, costs a compilation and nothing else."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        # numba checks only a kernel's own file, and pip leaves the cache behind at an upgrade.
        # But the machine code also holds what the kernel calls, and this file's options.
        folder = Path(function.__code__.co_filename).parent
        stamp = self._cache_file._source_stamp, _digest(folder), _digest(Path(__file__).parent)
        self._cache_file._source_stamp = stamp

    def load_overload(self, *arguments: Any) -> Any:
        return self._attempt(super().load_overload, *arguments)

    def save_overload(self, *arguments: Any) -> None:
        self._attempt(super().save_overload, *arguments)

    def _attempt(self, action: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return action(*arguments)
        except (OSError, EOFError, pickle.UnpicklingError):
            # The index is written first, so it may now point to code from an older source.
            with suppress(OSError):
                os.remove(self._cache_file._index_path)
            return None


@cache
def _digest(folder: Path) -> str:
    """A hash of the folder's Python files that hold compiled code, which all name a decorator."""
    sources = (path.read_bytes() for path in sorted(folder.glob("*.py")))
    compiled = [source for source in sources if b"@jit" in source or b"@intrinsic" in source]
    return hashlib.sha256(b"".join(compiled)).hexdigest()


@intrinsic  # type: ignore[untyped-decorator]
def stop_if_interrupted(typing_context: Any) -> Any:
    """Call this, with no arguments, in a long compiled loop: it raises after Ctrl-C."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        python = context.get_python_api(builder)
        kind = ir.FunctionType(ir.IntType(32), [])
        lock = python.gil_ensure()
        raised = builder.call(
            cgutils.get_or_insert_function(builder.module, kind, "PyErr_CheckSignals"), []
        )
        python.gil_release(lock)
        with cgutils.if_unlikely(builder, cgutils.is_not_null(builder, raised)):
            context.call_conv.return_exc(builder)
        return context.get_dummy_value()

    return numba.void(), generate
