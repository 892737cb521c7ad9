"""The results folder: one JSON file a run, written whole, under a format version."""

import json
import math
import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from assist_cvx.experiments.runs.execution import Outcome
from assist_cvx.experiments.runs.plan import Run
from assist_cvx.experiments.storage.keys import digest
from assist_cvx.experiments.storage.releases import maker
from assist_cvx.experiments.study.columns import SIZES
from assist_cvx.experiments.study.metrics import spread
from assist_cvx.experiments.study.scenarios import Scenario, labelled_options
from assist_cvx.output import atomic_write

FORMAT_VERSION = 4
"""Version 2 added the releases, 3 the factors and presets, and 4 metrics with several values."""

_OUTCOME: dict[str, Any] = {
    **dict.fromkeys(["status", "message", "traceback"], str),
    **dict.fromkeys(["values", "versions"], dict),
    "seconds": int | float | None,
    "warnings": list,
    "data": str | None,
}
_RUN = {**_OUTCOME, **dict.fromkeys(["settings", "sources"], dict), "factors": dict | None}
_EXPERIMENT = {
    **dict.fromkeys(["tables", "failures", "skips", "notices", "releases"], list),
    "title": str,
}
_ONLY_RELEASE_OF_VERSION_1 = "0.1.0"


@dataclass(frozen=True, eq=False)
class Stored:
    """A run as its file holds it."""

    path: Path
    settings: dict[str, Any]
    factors: dict[str, Any]
    sources: dict[str, str]
    outcome: Outcome
    modified: float


def identity(settings: Mapping[str, Any], *ignored: str) -> str:
    """What is fitted, and to what. The metrics are no part of it, so that one can be added."""
    return digest({k: v for k, v in settings.items() if k not in ("metrics", *ignored)})


def place(run: Run | Stored) -> str:
    """A run's place in the tables, which an edit to its code does not change."""
    names = ("setting", *SIZES, "method", "preset", "replicate")
    return digest([[run.settings.get(name) for name in names], run.factors])


class Store:
    """The sound runs of one experiment. Those made with and without a preset lie together."""

    def __init__(self, folder: Path):
        self.folder = folder
        self._by_identity: dict[str, list[Stored]] = defaultdict(list)
        for path in sorted((folder / "runs").glob("*.json")):
            self._add(path)

    def all(self) -> list[Stored]:
        return [stored for group in self._by_identity.values() for stored in group]

    def by_metric(self, run: Run) -> dict[str, Stored]:
        """For each of a run's metrics that is stored, the file that holds it; a success first."""
        same = self._by_identity.get(identity(run.settings), [])
        same = sorted(same, key=lambda s: (s.outcome.status == "ok", s.outcome.maker == maker()))
        return {
            name: stored
            for stored in same
            for name, metric in stored.settings["metrics"].items()
            if name in run.metrics and digest(metric) == digest(run.settings["metrics"][name])
        }

    def save(self, run: Run, outcome: Outcome) -> None:
        """Store a run. What it replaces is kept in ``earlier``, if other code made it."""
        path = self.folder / "runs" / f"{run.key}.json"
        replaced = {
            old
            for old in self._by_identity[identity(run.settings)]
            if old.path == path or (outcome.status == "ok" and old in self.by_metric(run).values())
        }
        for old in replaced:
            if old.outcome.maker != outcome.maker:
                same_release = old.outcome.release == outcome.release
                made_by = "-".join(old.outcome.maker) if same_release else old.outcome.release
                kept = self.folder / "earlier" / f"{old.path.stem}-{made_by}.json"
                _write(kept, old.path.read_bytes())
        described = {"settings": run.settings, "factors": run.factors, "sources": run.sources}
        write_record(path, described | asdict(outcome))
        for old in replaced:
            if old.path == path or old.settings["metrics"].keys() <= run.metrics.keys():
                self._drop(old, delete=old.path != path)
        self._add(path)

    def set_aside(self, stored: Stored) -> None:
        """Give a run whose data have changed a key of its own, so that no plan takes it."""
        settings = stored.settings | {"data": stored.outcome.data}
        path, record = stored.path.with_stem(digest(settings)), _read_record(stored.path)
        # Another shard may have moved it by now, and even have stored its successor.
        if still_there := record.get("data") == stored.outcome.data:
            write_record(path, record | {"settings": settings})
        self._drop(stored, delete=still_there)
        self._add(path)

    def _add(self, path: Path) -> None:
        if stored := _load(path):
            self._by_identity[identity(stored.settings)].append(stored)

    def _drop(self, stored: Stored, delete: bool) -> None:
        self._by_identity[identity(stored.settings)].remove(stored)
        if delete:
            stored.path.unlink(missing_ok=True)


def load_experiment(folder: Path) -> dict[str, Any] | None:
    """What the page says of an experiment, if its record is sound."""
    record = _read_record(folder / "experiment.json")
    if record.get("format_version") == 1:
        record |= {"releases": [_ONLY_RELEASE_OF_VERSION_1], "notices": []}
    return record if _has(record, _EXPERIMENT) else None


def write_record(path: Path, record: dict[str, Any]) -> None:
    text = json.dumps({"format_version": FORMAT_VERSION, **record}, indent=1)
    _write(path, f"{text}\n".encode())


def _load(path: Path) -> Stored | None:
    record: dict[str, Any] = {"data": None, "sources": {}, "factors": None, **_read_record(path)}
    if not _has(record, _RUN) or digest(settings := record["settings"]) != path.stem:
        return None
    outcome = Outcome(**{name: record[name] for name in _OUTCOME})
    if not _has(settings, {"metrics": dict, "options": dict}):
        return None
    if not _is_sound(outcome, settings["metrics"]):
        return None
    factors = record["factors"]
    if factors is None:  # Versions 1 and 2 hold only the options' description.
        [factors] = labelled_options([Scenario("", options=settings["options"])])
    try:
        return Stored(path, settings, factors, record["sources"], outcome, path.stat().st_mtime)
    except FileNotFoundError:  # Another shard has just replaced it.
        return None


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


def _is_sound(outcome: Outcome, metrics: Mapping[str, Any]) -> bool:
    names = outcome.versions.get("assist-cvx"), outcome.versions.get("source", "none")
    if not all(isinstance(name, str) and re.fullmatch(r"[\w.+!-]+", name) for name in names):
        return False
    if outcome.status != "ok":
        return outcome.status in ("failed", "skipped") and not outcome.values
    numbers = [
        n for item in outcome.values.items() for n in spread(*item).values() if n is not None
    ]
    finite = all(type(value) in (int, float) and math.isfinite(value) for value in numbers)
    return finite and outcome.values.keys() == metrics.keys()
