"""Optional packages, and the command that installs each."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec

EXTRAS = {
    "nilearn": "nilearn>=0.11",
    "torch": "torch>=2.3",
    "distributed": "distributed>=2024.1",
    "pyreadstat": "pyreadstat>=1.2.8",
}
"""Each optional module, and its requirement in ``pyproject.toml``."""


@contextmanager
def needing(module: str, purpose: str) -> Iterator[None]:
    """Import from an optional `module` within this block; if that fails, say how to install it.

    The command names the package and not our extra, so it works however we were installed.
    """
    try:
        yield
    except ImportError as error:
        message = f'Install {module} for {purpose}: python -m pip install "{EXTRAS[module]}"'
        raise ModuleNotFoundError(message, name=module) from error


def is_missing_extra(error: BaseException) -> bool:
    """Whether an optional package is absent, as opposed to any other failed import."""
    return isinstance(error, ModuleNotFoundError) and error.name in EXTRAS


def installed() -> list[str]:
    """The optional modules that are there."""
    return [module for module in EXTRAS if find_spec(module)]
