"""Seeds from names and keys from settings, the same in every process and every release."""

import dataclasses
import functools
import hashlib
import inspect
import json
from collections.abc import Mapping
from itertools import product
from types import CodeType, FunctionType
from typing import Any

import cvxpy as cp
import joblib
import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import issparse

from assist_cvx.method.losses import Loss
from assist_cvx.method.penalties import Penalty
from assist_cvx.method.targets import Target
from assist_cvx.parallel import cvxpy_lock

# Where declarations are evaluated. Keys depend on these, so they must never change.
_MARGINS = np.linspace(-4.1, 4.3, 29)
_RESIDUALS = np.outer([-1.1, 1.3], np.geomspace(1e-9, 1e12, 64))  # y's units may be any
_SHAPES = ((7, 5), (6, 6), (211, 211), (5, 4, 6))
_SCALES = (0.01, 1.0, 100.0)


def seed_from(*names: object) -> int:
    """Return a seed that depends on the given names and numbers, and on nothing else."""
    return int(digest(describe(names))[:8], 16)


def digest(description: Any) -> str:
    """Return a short hash of JSON data."""
    return hashlib.sha256(json.dumps(description, sort_keys=True).encode()).hexdigest()[:20]


def describe(value: Any, within: tuple[int, ...] = ()) -> Any:
    """Return JSON data that changes when a setting does.

    An estimator is its class name and the parameters that differ from their defaults, so that a
    release that adds a parameter keeps its keys. The package's own functions count by name alone;
    a user's count by their code and what it refers to, so that editing one reruns what it affects.
    """
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if id(value) in within:
        return "itself"
    inner = functools.partial(describe, within=(*within, id(value)))
    if isinstance(value, Loss):
        return {"loss": value.name, "values": _rounded(value(_MARGINS))}
    if isinstance(value, Target):
        return {"target": value.name, "values": _rounded(value(_RESIDUALS))}
    if isinstance(value, Penalty):
        # One that fits none of the shapes, as it holds a matrix of weights, counts by its code.
        values = [found for shape in _SHAPES for found in _penalty_values(value, shape)]
        known_by = values or inner([value.function, value.constraints])
        return {"penalty": value.name, "values": digest(known_by)}
    if isinstance(value, Mapping):
        return {str(name): inner(item) for name, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [inner(item) for item in value]
    if isinstance(value, set | frozenset):
        return sorted(digest(inner(item)) for item in value)
    if isinstance(value, functools.partial):
        return [inner(value.func), inner(value.args), inner(value.keywords)]
    if inspect.ismethod(value):
        return [inner(value.__self__), value.__name__]
    if isinstance(value, CodeType):
        return [value.co_code.hex(), value.co_names, [inner(item) for item in value.co_consts]]
    if isinstance(value, FunctionType) and _is_users(value):
        parts = [value.__code__, value.__defaults__, value.__kwdefaults__, _referents(value)]
        return {"function": value.__name__, "code": digest(inner(parts))}
    if isinstance(value, type) or inspect.isroutine(value) or inspect.ismodule(value):
        return value.__name__
    if hasattr(value, "get_params"):
        found = {"class": type(value).__name__, "parameters": _changed_parameters(value, inner)}
        own = _users_methods(type(value))
        return found | {"code": digest(inner(own))} if own else found
    if dataclasses.is_dataclass(value):
        return {item.name: inner(getattr(value, item.name)) for item in dataclasses.fields(value)}
    try:
        return joblib.hash(value)
    except Exception:  # Whatever cannot be pickled, such as a lock or an open file.
        return type(value).__name__


def _rounded(values: ArrayLike) -> str:
    return digest([f"{value:.8g}" for value in np.ravel(values) + 0.0])


def _penalty_values(penalty: Penalty, shape: tuple[int, ...]) -> list[str]:
    """The kinds of its constraints, then their sides and its function on some coefficients."""
    wave = np.sin(np.arange(1.0, np.prod(shape) + 1) ** 1.5).reshape(shape)
    with cvxpy_lock, np.errstate(all="ignore"):
        B = cp.Variable(shape)
        try:
            function, constraints = penalty.declare(B)
        except ValueError:
            return []
        found = [type(constraint).__name__ for constraint in constraints]
        parts = [function, *(side for constraint in constraints for side in constraint.args)]
        for scale, probe in product(_SCALES, (wave, np.abs(wave))):
            B.value = scale * probe
            found += [_rounded(_summary(part.value)) for part in parts]
    return found


def _summary(values: Any) -> float:
    """One number that moves with every entry."""
    flat = np.ravel(values.toarray() if issparse(values) else values)
    return float(flat @ np.sqrt(np.arange(1, flat.size + 1)))


def _changed_parameters(estimator: Any, inner: Any) -> dict[str, Any]:
    declared = inspect.signature(type(estimator)).parameters
    given = inner(estimator.get_params(deep=False))
    return {
        name: value
        for name, value in given.items()
        if name not in declared or digest(value) != digest(inner(declared[name].default))
    }


def _is_users(function: FunctionType) -> bool:
    installed = "-packages" in function.__code__.co_filename
    return not installed and not str(function.__module__).startswith("assist_cvx.")


def _users_methods(kind: type) -> list[FunctionType]:
    members = [member for base in kind.__mro__ for _, member in sorted(vars(base).items())]
    return [member for member in members if isinstance(member, FunctionType) and _is_users(member)]


def _referents(function: FunctionType) -> dict[str, Any]:
    """The closure and the global names that a function uses, nested code included."""
    names: set[str] = set()
    pending = [function.__code__]
    while pending:
        code = pending.pop()
        names.update(code.co_names)
        pending.extend(item for item in code.co_consts if isinstance(item, CodeType))
    used = {name: function.__globals__[name] for name in names & function.__globals__.keys()}
    return used | dict(inspect.getclosurevars(function).nonlocals)
