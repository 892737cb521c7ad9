"""Telling the user's own code from installed code, and finding what it refers to.

Bytecode changes with each Python, so the references are found by those who keep up with it:
cloudpickle for variables, and the standard library's `modulefinder` for imports.
"""

import dis
import importlib.util
import inspect
import pickle
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache
from itertools import pairwise
from modulefinder import ModuleFinder
from types import CellType, CodeType, FunctionType
from typing import Any

import cloudpickle

_STANDARD_LIBRARY = sysconfig.get_path("stdlib")
_HEAP_TYPE = 1 << 9
"""The flag that a class statement sets."""


def written(space: Mapping[str, Any]) -> dict[str, Any]:
    """A module's or a class's names, without annotations and Python's own bookkeeping."""
    return {
        name: value
        for name, value in space.items()
        if not name.startswith(("_abc_impl", "__annotate"))
        and (name[:2] + name[-2:] != "____" or callable(value) or inspect.ismethoddescriptor(value))
    }


def compiled(code: CodeType) -> list[Any]:
    """What some code does, without its place in the file."""
    if "__firstlineno__" in code.co_names:  # From Python 3.13, a class's body stores its line.
        steps = pairwise(dis.get_instructions(code))
        return [(a.opname, a.argval) for a, b in steps if b.argval != "__firstlineno__"]
    body = code.co_code + code.co_exceptiontable
    return [body.hex(), code.co_names, code.co_varnames, code.co_consts]


def variables(function: FunctionType) -> dict[str, Any]:
    """The global variables that a function reads: all of them, if it can look one up by name."""
    names, space = _global_names(function.__code__), function.__globals__
    found = written(space) if names & {"globals", "eval"} else {}
    return found | {name: space[name] for name in names if name in space}


@cache
def _global_names(code: CodeType) -> set[str]:
    """The names that cloudpickle sends with this code, when every name is a global variable."""
    names = {name for part in _nested(code) for name in part.co_names} - {"__name__"}
    space = {**dict.fromkeys(names), "__name__": "__main__"}
    twin = FunctionType(code, space, closure=tuple(CellType() for _ in code.co_freevars))
    return names & pickle.loads(cloudpickle.dumps(twin)).__globals__.keys()


def imports(function: FunctionType) -> Iterator[tuple[str, Any]]:
    """The user's modules that a function imports within its body."""
    for code in _nested(function.__code__):
        for kind, found in ModuleFinder().scan_opcodes(code):  # type: ignore[attr-defined]
            if kind == "store":
                continue
            level, (names, name) = found[0] if kind == "relative_import" else 0, found[-2:]
            with suppress(Exception):  # The run reports an import that fails.
                spec = None if level else importlib.util.find_spec(name.partition(".")[0])
                if level or (spec and is_users(vars(importlib.util.module_from_spec(spec)))):
                    module = __import__(name, function.__globals__, None, names, level)
                    yield f"import {name}", module


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def is_users(space: Mapping[str, Any]) -> bool:
    """Whether a module, given by its variables, is neither installed nor ours."""
    package = str(space.get("__name__")).partition(".")[0]
    if package == "assist_cvx" or package in sys.builtin_module_names:
        return False
    file = str(space.get("__file__") or next(iter(space.get("__path__", ())), ""))
    return not (
        file.startswith(_STANDARD_LIBRARY) or "site-packages" in file or "dist-packages" in file
    )


def is_users_class(kind: type) -> bool:
    if not kind.__flags__ & _HEAP_TYPE or kind.__module__.startswith("_cython"):
        return False
    module = sys.modules.get(kind.__module__)
    return is_users(vars(module) if module else {"__name__": kind.__module__})
