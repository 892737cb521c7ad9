"""Which code made a set of results. A run's key ignores that, so it is said aloud."""

from collections.abc import Collection
from functools import cache
from importlib.resources import files
from pathlib import Path
from zlib import crc32

import assist_cvx

_REMEDY = (
    "give the same command with --rerun (in Python, rerun=True). The runs that it replaces are "
    "kept."
)
EDITED = (
    f"The source of assist-cvx has been edited since some runs were made. To repeat them, {_REMEDY}"
)


def maker() -> tuple[str, str]:
    """This release, and a hash of its source, which a researcher may have edited."""
    return assist_cvx.__version__, _source()


def notices(releases: Collection[str]) -> list[str]:
    """What a reader must know of results that these releases made: nothing, if only this one."""
    current, named = assist_cvx.__version__, " and ".join(sorted(releases))
    if set(releases) <= {current}:
        return []
    found = f"mix releases {named}" if len(releases) > 1 else f"come from release {named}"
    return [
        f"These results {found}, and defaults differ between releases. To make them all with "
        f"{current}, {_REMEDY}"
    ]


@cache
def _source() -> str:
    folders = (Path(str(files(f"assist_cvx{part}"))) for part in ("", ".experiments", ".problems"))
    paths = {path for folder in folders for path in folder.rglob("*.py")}
    return f"{sum(crc32(path.read_bytes()) for path in paths):x}"
