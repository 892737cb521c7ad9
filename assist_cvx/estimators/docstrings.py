"""Each parameter and attribute is described once, and each estimator's docstring lists its own."""

import inspect
import re
from collections.abc import Callable
from typing import TypeVar

Estimator = TypeVar("Estimator", bound=type)


def entries(text: str) -> dict[str, str]:
    """The entries of a numpydoc section, by name. Each begins with a line that is not indented."""
    found = re.split(r"\n(?=\S)", inspect.cleandoc(text))
    return {re.split(r"\s*[:\n]", entry)[0]: entry for entry in found}


def documented(parameters: str, attributes: str) -> Callable[[Estimator], Estimator]:
    """Insert the sections before the docstring's Examples, with the class's own parameters only.

    Where `parameters` describes a name twice, the later entry counts.
    """

    def decorate(cls: Estimator) -> Estimator:
        known = entries(parameters)
        listed = "\n".join(known[name] for name in inspect.signature(cls).parameters)
        summary, heading, examples = inspect.cleandoc(cls.__doc__ or "").partition("Examples\n")
        cls.__doc__ = (
            f"{summary.rstrip()}\n\nParameters\n----------\n{listed}\n\n"
            f"Attributes\n----------\n{inspect.cleandoc(attributes)}\n\n{heading}{examples}"
        )
        return cls

    return decorate
