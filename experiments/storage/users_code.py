"""Telling the user's own code from installed code, and finding what it refers to."""

import dis
import importlib.util
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from contextlib import suppress
from types import CodeType, FunctionType
from typing import Any

_STANDARD_LIBRARY = sysconfig.get_path("stdlib")
_HEAP_TYPE = 1 << 9
"""The flag that a class statement sets."""


def written(space: Mapping[str, Any]) -> dict[str, Any]:
    """A module's or a class's names, without Python's own bookkeeping."""
    return {
        name: value
        for name, value in space.items()
        if name != "_abc_impl" and (not name.startswith("__") or _is_method(name, value))
    }


def _is_method(name: str, value: Any) -> bool:
    return not name.endswith("__") or isinstance(value, FunctionType | staticmethod | classmethod)


def globals_and_imports(code: CodeType, space: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    """The global variables that some code reads, and the user's modules that it imports."""
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for position, step in enumerate(steps):
        name = step.argval
        if isinstance(name, CodeType):
            yield from globals_and_imports(name, space)
        elif step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
            if name in space:
                yield name, space[name]
            elif name in ("globals", "eval"):
                yield from written(space).items()
        elif step.opname == "IMPORT_NAME":
            level, names = (earlier.argval for earlier in steps[position - 2 : position])
            with suppress(Exception):  # The run reports an import that fails.
                spec = None if level else importlib.util.find_spec(name.partition(".")[0])
                if level or (spec and is_users(vars(importlib.util.module_from_spec(spec)))):
                    yield f"import {name}", __import__(name, space, None, names, level)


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
