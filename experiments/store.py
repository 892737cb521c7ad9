"""The results folder: one JSON file a run, written whole, under a format version."""

import json
import math
import re
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from assist_cvx.experiments.execution import Outcome
from assist_cvx.experiments.keys import digest
from assist_cvx.experiments.plan import Run
from assist_cvx.output import atomic_write

FORMAT_VERSION = 2
"""Version 2 says which releases made the tables; a reader of version 1 would mix them unseen."""

_OUTCOME: dict[str, Any] = {
    **dict.fromkeys(["status", "message", "traceback"], str),
    **dict.fromkeys(["values", "versions"], dict),
    "seconds": int | float | None,
    "warnings": list,
}
_EXPERIMENT = {
    **dict.fromkeys(["tables", "failures", "skips", "notices", "releases"], list),
    "title": str,
}
_ONLY_RELEASE_OF_VERSION_1 = "0.1.0"


def save_outcome(out: Path, run: Run, outcome: Outcome) -> None:
    """Store a run. One that another release made is first copied to the folder ``earlier``."""
    path, old = _path(out, run), load_outcome(out, run)
    if old and old.release != outcome.release:
        kept = out / run.experiment / "earlier" / f"{run.key}-{old.release}.json"
        _write(kept, path.read_bytes())
    write_record(path, {"settings": run.settings, **asdict(outcome)})


def load_outcome(out: Path, run: Run) -> Outcome | None:
    """The stored outcome of a run with these very settings, if there is a sound one."""
    record = _read_record(_path(out, run))
    if not _has(record, _OUTCOME) or digest(record.get("settings")) != run.key:
        return None
    outcome = Outcome(**{name: record[name] for name in _OUTCOME})
    return outcome if _is_sound(outcome, run) else None


def load_experiment(folder: Path) -> dict[str, Any] | None:
    """What the page says of an experiment, if its record is sound."""
    record = _read_record(folder / "experiment.json")
    if record.get("format_version") == 1:
        record |= {"releases": [_ONLY_RELEASE_OF_VERSION_1], "notices": []}
    return record if _has(record, _EXPERIMENT) else None


def write_record(path: Path, record: dict[str, Any]) -> None:
    text = json.dumps({"format_version": FORMAT_VERSION, **record}, indent=1)
    _write(path, f"{text}\n".encode())


def _write(path: Path, contents: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic_write(path) as draft:
        draft.write_bytes(contents)


def _read_record(path: Path) -> dict[str, Any]:
    """Read a record. One that is missing or does not parse is empty; a newer one is refused."""
    try:
        record = json.loads(path.read_text(encoding="utf-8"))
        newer = record["format_version"] > FORMAT_VERSION
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return {}
    if newer:
        raise ValueError(
            f"{path} has results format {record['format_version']}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade assist-cvx, or choose another folder."
        )
    return record


def _has(record: dict[str, Any], kinds: Mapping[str, Any]) -> bool:
    return all(name in record and isinstance(record[name], kind) for name, kind in kinds.items())


def _is_sound(outcome: Outcome, run: Run) -> bool:
    release = outcome.versions.get("assist-cvx")
    if not isinstance(release, str) or not re.fullmatch(r"[\w.+!-]+", release):
        return False
    if outcome.status != "ok":
        return outcome.status in ("failed", "skipped") and not outcome.values
    numbers = [value for value in outcome.values.values() if value is not None]
    finite = all(type(value) in (int, float) and math.isfinite(value) for value in numbers)
    return finite and outcome.values.keys() == run.metrics.keys()


def _path(out: Path, run: Run) -> Path:
    return out / run.experiment / "runs" / f"{run.key}.json"
