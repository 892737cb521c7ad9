"""Sending a run to a worker, with the user's code as it stands in this process.

A worker that imported the user's modules itself might lack them, or find them edited since the
run's key was made.
"""

import functools
import io
import pickle
import sys
import threading
from collections.abc import Callable, Collection
from typing import Any
from weakref import WeakKeyDictionary

import cloudpickle

from assist_cvx.experiments.runs import generators
from assist_cvx.experiments.runs.plan import Run

_CACHED = type(functools.cache(len))
_LOCKS = {type(threading.Lock()): "Lock", type(threading.RLock()): "RLock"}


class _Pickler(cloudpickle.Pickler):
    """Adds the locks and caches on which the decorators of `functools` are built."""

    modules: Collection[str] = ()

    def reducer_override(self, value: Any) -> Any:
        if generators.is_global(value):
            return generators.global_generator, (generators.GLOBAL.index(value),)
        if type(value) in _LOCKS:
            return _lock, (_LOCKS[type(value)],)
        if type(value) is WeakKeyDictionary:
            return WeakKeyDictionary, (), None, None, iter(value.items())
        if isinstance(value, _CACHED) and value.__module__ in self.modules:
            return _cached, (value.__wrapped__, value.cache_parameters())
        return super().reducer_override(value)


def pack(run: Run) -> bytes:
    """Pickle a run with the user's code, and with the modules that its functions import."""
    names = run.modules - cloudpickle.list_registry_pickle_by_value()
    added = [sys.modules[name] for name in names if name in sys.modules]
    imported = {name: sys.modules[name] for name in run.imports & sys.modules.keys()}
    pickler = _Pickler(stream := io.BytesIO())
    pickler.modules = run.modules
    for module in added:
        cloudpickle.register_pickle_by_value(module)
    try:
        pickler.dump((run, imported))
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)
    return stream.getvalue()


def unpack(packed: bytes) -> Run:
    run, imported = pickle.loads(packed)
    sys.modules.update(imported)
    for part in run.parts.values():
        for function, variables in part.variables:  # cloudpickle misses those read by `globals()`.
            function.__globals__.update(variables)
    return run


def _lock(kind: str) -> Any:
    return getattr(threading, kind)()


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)
