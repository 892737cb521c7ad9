"""Seeds from names, and descriptions of settings that are the same in every process.

A run is stored under the hash of its description. Installed code counts by name. The user's own
counts by value, as it stands in memory: a function with the variables that it names, a class with
all its attributes, an object with its state, and a module with everything in it. The rule errs
towards a new key, and so towards running again. A hash of the study's file would not do: a new
method would repeat every run, and neither a notebook nor a script's arguments are in a file.
"""

import dataclasses
import functools
import hashlib
import inspect
import json
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cvxpy as cp
import numpy as np

from assist_cvx.experiments.runs import generators
from assist_cvx.experiments.storage import users_code
from assist_cvx.experiments.storage.users_code import is_users, is_users_class, written
from assist_cvx.method.declarations import Declared

_ALSO_BASELINES = ("Ridge", "Lasso")
"""scikit-learn has classes of these names, and so do we."""


def seed_from(*names: object) -> int:
    """Return a seed that depends on the given names and numbers, and on nothing else."""
    return int(digest(describe(names))[:8], 16)


def digest(description: Any) -> str:
    """Return a short hash of JSON data."""
    return hashlib.sha256(json.dumps(description, sort_keys=True).encode()).hexdigest()[:20]


def describe(value: Any) -> Any:
    """Return JSON data that changes when a setting does."""
    return Description(value).data


class Description:
    """A value as JSON data, and what was found in it.

    With `rounded`, arrays count in single precision, on which different machines agree.

    Attributes
    ----------
    data : JSON data
    sources : dict
        A hash of each of the user's functions, classes and variables, to say which was edited.
    modules : set of str
        The user's modules that define them.
    imports : set of str
        Those of them that count whole, because a function names or imports the module itself.
    variables : list of pairs
        Each of the user's functions, and the global variables that it reads.
    generators : list of pairs
        Each random generator but the global ones, and a hash of its state.
    opaque : set of str
        The types of objects that do not show their state.
    """

    def __init__(self, value: Any, rounded: bool = False):
        self.sources: dict[str, str] = {}
        self.modules: set[str] = set()
        self.imports: set[str] = set()
        self.variables: list[tuple[FunctionType, dict[str, Any]]] = []
        self.generators: list[tuple[Any, str]] = []
        self.opaque: set[str] = set()
        self._rounded, self._in_distribution, self._in_code = rounded, False, False
        self._seen: dict[int, tuple[Any, Any]] = {}
        self.data = self._describe(value)
        self._seen.clear()

    def _describe(self, value: Any) -> Any:
        if isinstance(value, np.generic):
            value = value.item()
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if id(value) not in self._seen:
            # Holding the value keeps its id from being used again.
            self._seen[id(value)] = value, "itself"
            self._seen[id(value)] = value, self._by_kind(value)
        return self._seen[id(value)][1]

    def _by_kind(self, value: Any) -> Any:
        inner = self._describe
        if isinstance(value, ModuleType):
            return self._module(value)
        if isinstance(value, type):
            return self._class(value)
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, CodeType):
            return inner(users_code.compiled(value))
        if generators.is_generator(value):
            return self._generator(value)
        if hasattr(type(value), "get_params"):
            return self._estimator(value)
        if is_users_class(type(value)):
            return {"class": type(value).__name__, "state": digest(self._state(value))}
        if isinstance(value, Mapping) and self._in_code and not _is_as_in_json(value):
            return inner([list(value.items()), getattr(value, "default_factory", None)])
        if isinstance(value, Mapping):
            return {str(name): inner(item) for name, item in value.items()}
        if isinstance(value, list | tuple | range):
            return [inner(item) for item in value]
        if isinstance(value, set | frozenset):
            return sorted(digest(inner(item)) for item in value)
        if isinstance(value, bytes | bytearray):
            return hashlib.sha256(value).hexdigest()
        if isinstance(value, functools.partial):
            return [inner(value.func), inner(value.args), inner(value.keywords)]
        if isinstance(value, property):
            return inner([value.fget, value.fset])
        if isinstance(value, functools.cached_property):
            return inner(value.func)
        if isinstance(value, Declared):
            return {"name": value.name, "declaration": digest(inner(_attributes(value)))}
        if isinstance(value, cp.Expression):  # Its id depends on what CVXPY has built before.
            parts = [value.args, value.get_data()] if value.args else value.value
            return inner([type(value), value.shape, parts])
        if not isinstance(owner := getattr(value, "__self__", None), ModuleType | None):
            return inner([owner, getattr(value, "__func__", value.__name__)])
        if hasattr(value, "__wrapped__"):  # cached, compiled or vectorised
            return inner([type(value), value.__wrapped__])
        if inspect.isroutine(value) or inspect.isdatadescriptor(value):
            return _installed_name(value)
        if hasattr(type(value), "__array__") and (array := self._array(value)):
            return array
        if dataclasses.is_dataclass(value):
            return {f.name: inner(getattr(value, f.name)) for f in dataclasses.fields(value)}
        return digest(self._state(value))

    def _function(self, function: FunctionType) -> Any:
        if hasattr(function, "dispatch") and hasattr(function, "registry"):  # of `singledispatch`
            return self._describe(list(function.registry.items()))
        code, space = function.__code__, function.__globals__
        closure = {}
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # a variable that has no value yet
                closure[name] = cell.cell_contents
        # A metric's `best` says what to set in bold, and changes no value.
        noted = {k: v for k, v in vars(function).items() if k != "best" or not _is_direction(v)}
        own = [code, function.__defaults__, function.__kwdefaults__, noted]
        if not is_users(space):
            if "<" not in code.co_qualname:
                return _installed_name(function)
            # The name of a lambda or an inner function does not identify it.
            return {"function": function.__name__, "code": digest(self._describe([own, closure]))}
        self.modules.add(space.get("__name__", ""))
        self.sources[function.__qualname__] = digest(self._describe(own))
        self.variables.append((function, read := users_code.variables(function)))
        used = self._variables(read | dict(users_code.imports(function)) | closure)
        return {"function": function.__name__, "code": digest([self._describe(own), used])}

    def _class(self, kind: type) -> Any:
        if not is_users_class(kind):
            return _installed_name(kind)
        self.modules.add(kind.__module__)
        made_by = {"metaclass": type(kind)} if is_users_class(type(kind)) else {}
        members = self._variables(written(vars(kind)) | made_by, f"{kind.__name__}.")
        return {"class": kind.__name__, "code": digest([self._describe(kind.__bases__), members])}

    def _module(self, module: ModuleType) -> Any:
        if not is_users(vars(module)):
            return module.__name__
        if (file := vars(module).get("__file__")) and file.endswith((".so", ".pyd")):
            return self._describe(Path(file).read_bytes())
        self.modules.add(module.__name__)
        self.imports |= {module.__name__} - {"__main__"}
        return digest(self._variables(written(vars(module)), f"{module.__name__}."))

    def _variables(self, variables: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
        before, self._in_code = self._in_code, True
        found = {name: self._describe(variables[name]) for name in sorted(variables)}
        self._in_code = before
        for name, value in variables.items():
            if not isinstance(value, FunctionType | ModuleType | type):
                self.sources[prefix + name] = digest(found[name])
        return found

    def _estimator(self, estimator: Any) -> Any:
        """Parameters at their defaults are left out, so that adding one keeps the keys."""
        kind, parameters = type(estimator), estimator.get_params(deep=False)
        declared = inspect.signature(kind).parameters
        described = {name: self._describe(value) for name, value in parameters.items()}
        changed = {
            name: value
            for name, value in described.items()
            if name not in declared or digest(value) != digest(describe(declared[name].default))
        }
        found = {"class": kind.__name__, "parameters": changed}
        rest = {k: v for k, v in _attributes(estimator).items() if k not in parameters}
        if is_users_class(kind) or any(name.endswith("_") for name in rest):  # or it is fitted
            found["code"] = digest(self._describe([kind, rest]))
        elif kind.__name__ in _ALSO_BASELINES and not kind.__module__.startswith("assist_cvx."):
            found["class"] = _installed_name(kind)
        return found

    def _array(self, value: Any) -> str | None:
        try:
            array = np.asarray(value)
        except (TypeError, ValueError, RuntimeError):
            return None
        if self._rounded and array.dtype == float:
            with np.errstate(all="ignore"):
                array = array.astype(np.float32)
        contents = array.tolist() if array.dtype.hasobject else array.tobytes()
        labels = [getattr(value, name, None) for name in ("index", "columns")]
        mask = value.mask if np.ma.isMaskedArray(value) else None
        return digest(
            [
                str(array.dtype),
                array.shape,
                describe(labels),
                describe(mask),
                self._describe(contents),
            ]
        )

    def _generator(self, generator: Any) -> str:
        if generators.is_global(generator):
            return "generator"
        # A copy of one of SciPy's distributions holds the global generator's state by accident.
        state = "" if self._in_distribution else digest(describe(generators.state(generator)))
        self.generators.append((generator, state))
        return f"generator {state}".strip()

    def _state(self, value: Any) -> Any:
        """What pickling would keep of an object, or else its attributes."""
        kind = type(value)
        try:
            reduced = value.__reduce_ex__(4)
        except Exception:
            reduced = ()
            if not hasattr(value, "__dict__") and kind.__module__ != "_thread":  # a lock is idle
                self.opaque.add(kind.__name__)
        parts = [reduced] if isinstance(reduced, str) else list(reduced)
        parts = [list(part) if isinstance(part, Iterator) else part for part in parts[:5]]
        if is_users_class(kind) or not reduced:
            if len(parts) > 2 and (parts[2] is None or _same_dict(parts[2], value)):
                del parts[2]
            parts.append(self._variables(_attributes(value), f"{kind.__name__}."))
        before = self._in_distribution
        self._in_distribution |= kind.__module__.startswith("scipy.stats")
        try:
            return self._describe([kind, parts])
        except RecursionError:
            self.opaque.add(kind.__name__)
            return kind.__name__
        finally:
            self._in_distribution = before


def _is_as_in_json(mapping: Mapping[Any, Any]) -> bool:
    """Whether sorted JSON keeps all of a mapping, as code may go by its keys' order or types."""
    return type(mapping) is dict and list(mapping) == sorted(map(str, mapping))


def _is_direction(value: Any) -> bool:
    return isinstance(value, str | None) and value in ("min", "max", None)


def _same_dict(part: Any, value: Any) -> bool:
    return isinstance(part, dict) and part.keys() == getattr(value, "__dict__", {}).keys()


def _attributes(value: Any) -> dict[str, Any]:
    """An object's attributes, without those that it computes on first use."""
    return {
        name: item
        for name, item in getattr(value, "__dict__", {}).items()
        if not isinstance(getattr(type(value), name, None), functools.cached_property)
    }


def _installed_name(value: Any) -> str:
    name = getattr(value, "__name__", type(value).__name__)
    package = str(getattr(value, "__module__", None)).partition(".")[0]
    return name if package == "assist_cvx" else f"{package}.{name}"
