"""Sending a run to a worker, with the user's code as it stands in this process.

A worker that imported the user's modules itself might lack them, or hold an older version.
"""

import functools
import io
import sys
from collections.abc import Callable, Collection
from typing import Any

import cloudpickle

from assist_cvx.experiments.runs import generators

_CACHED = type(functools.cache(len))


class _Pickler(cloudpickle.Pickler):
    modules: Collection[str] = ()

    def reducer_override(self, value: Any) -> Any:
        if generators.is_global(value):
            return generators.global_generator, (generators.GLOBAL.index(value),)
        if isinstance(value, _CACHED) and value.__module__ in self.modules:
            return _cached, (value.__wrapped__, value.cache_parameters())
        return super().reducer_override(value)


def pack(value: Any, modules: Collection[str]) -> bytes:
    """Pickle a value with the contents of these modules; failing that, with their names."""
    already = cloudpickle.list_registry_pickle_by_value()
    added = [sys.modules[name] for name in set(modules) - already if name in sys.modules]
    for module in added:
        cloudpickle.register_pickle_by_value(module)
    try:
        return _dumps(value, modules)
    except Exception:  # A module may hold a lock or a connection, which a worker can make anew.
        pass
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)
    return _dumps(value, {"__main__", *already})


def _dumps(value: Any, modules: Collection[str]) -> bytes:
    pickler = _Pickler(stream := io.BytesIO())
    pickler.modules = modules
    pickler.dump(value)
    return stream.getvalue()


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)
