"""The results folder: one JSON file a run, written whole, under a format version."""

import json
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

from assist_cvx.experiments.execution import Outcome
from assist_cvx.experiments.plan import Run
from assist_cvx.output import atomic_write

FORMAT_VERSION = 1


def save_outcome(out: Path, run: Run, outcome: Outcome) -> None:
    write_record(_path(out, run), {"settings": run.settings, **asdict(outcome)})


def load_outcome(out: Path, run: Run) -> Outcome | None:
    """The stored outcome of a run with these very settings, if there is a sound one."""
    record = read_record(_path(out, run))
    names = [item.name for item in fields(Outcome)]
    if record is None or not record.keys() >= set(names):
        return None
    return Outcome(**{name: record[name] for name in names})


def write_record(path: Path, record: dict[str, Any]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic_write(path) as draft:
        text = json.dumps({"format_version": FORMAT_VERSION, **record}, indent=1)
        draft.write_text(text + "\n", encoding="utf-8")


def read_record(path: Path) -> dict[str, Any] | None:
    """Read a record. One that is missing or damaged gives None; a newer one is refused."""
    try:
        record = json.loads(path.read_text(encoding="utf-8"))
        newer = record["format_version"] > FORMAT_VERSION
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return None
    if newer:
        raise ValueError(
            f"{path} has results format {record['format_version']}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade assist-cvx, or choose another folder."
        )
    return record


def _path(out: Path, run: Run) -> Path:
    return out / run.experiment / "runs" / f"{run.key}.json"
