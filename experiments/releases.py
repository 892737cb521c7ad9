"""Which releases made a set of results. A run's key ignores that, so it is said aloud."""

from collections.abc import Collection

import assist_cvx


def notices(releases: Collection[str]) -> list[str]:
    """What a reader must know of results that these releases made: nothing, if only this one."""
    current, named = assist_cvx.__version__, " and ".join(sorted(releases))
    if set(releases) <= {current}:
        return []
    found = f"mix releases {named}" if len(releases) > 1 else f"come from release {named}"
    return [
        f"These results {found}, and defaults differ between releases. To make them all with "
        f"{current}, give the same command with --rerun (in Python, rerun=True). The runs that it "
        "replaces are kept."
    ]
