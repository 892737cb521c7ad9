"""From a plan and its folder to `Results`: the stored runs, and the fits that figures show."""

import csv
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import assist_cvx
from assist_cvx.experiments.outputs.results import Results, published
from assist_cvx.experiments.runs.execution import fitted_to, hash_of, make_data, seeded
from assist_cvx.experiments.runs.plan import Run, StudyPlan
from assist_cvx.experiments.storage import releases
from assist_cvx.experiments.storage.keys import digest
from assist_cvx.experiments.storage.store import Store, Stored, identity, place
from assist_cvx.experiments.study.columns import COLUMNS, CURRENT, RUNS, SIZES
from assist_cvx.experiments.study.metrics import spread
from assist_cvx.experiments.study.options import is_assist
from assist_cvx.experiments.study.scenarios import Scenario, labelled_sizes
from assist_cvx.output import atomic_write

Held = list[tuple[Stored, str]]
"""Stored runs, each with one of its metrics."""


def gather(plan: StudyPlan, store: Store, out: Path) -> Results:
    folder = out / plan.folder
    found = [(run, store.by_metric(run)) for run in plan.runs]
    current = [
        (run, held[name], name) for run, held in found for name in run.metrics if name in held
    ]
    earlier = _earlier(store, [(stored, name) for _, stored, name in current], plan.preset, folder)

    rows = [_row(stored, name, run.factors, CURRENT) for run, stored, name in current]
    for stored, name in earlier:
        declared = [
            identity(stored.settings, "replicate", "seed"),
            stored.settings["metrics"][name],
        ]
        label = f"{stored.outcome.release} {digest(declared)[:6]}"
        rows.append(_row(stored, name, stored.factors, label))
    rows = [row for row in _by_key(rows) if row["value"] is not None or row["status"] != "ok"]
    columns = list(dict.fromkeys([*RUNS, *(k for row in (*plan.factors, *rows) for k in row)]))
    whole = [size for size in SIZES if all(_is_whole(row[size]) for row in rows)]
    numbers = dict.fromkeys(whole, "Int64") | {"value": float, "seconds": float, "converged": bool}
    runs = pd.DataFrame(rows, columns=columns, dtype=object).astype(numbers).infer_objects()

    stored_cells = {id(run.factors) for run, _, _ in current}
    scenarios = [
        scenario
        for scenario, factors in zip(plan.scenarios, plan.factors, strict=True)
        if plan.selects(scenario, factors) or id(factors) in stored_cells
    ]
    notices = [
        *releases.notices(set(runs.release[runs.declaration == CURRENT])),
        *plan.notices,
        *_notices(list(dict.fromkeys(stored for _, stored, _ in current)), earlier),
    ]
    paper = published().loc[lambda table: table.experiment == plan.experiment.name]
    example = partial(_example, plan, store.folder / "examples" / assist_cvx.__version__, {})
    methods, metrics = plan.experiment.methods, plan.experiment.metrics
    names, labels = [m.name for m in methods], {m.name: m.label for m in methods if m.label}
    shown = runs, paper, scenarios, names, plan.quick, folder, notices
    return Results(*shown, example, labels, metrics)


def _row(stored: Stored, metric: str, factors: Any, declaration: str) -> dict[str, Any]:
    outcome = stored.outcome
    known = stored.settings | vars(outcome) | {"metric": metric, "declaration": declaration}
    known |= {"value": outcome.values.get(metric), "release": outcome.release}
    known |= {"converged": not outcome.unconverged, "preset": known.get("preset", "")}
    return {name: known.get(name) for name in RUNS} | labelled_sizes(known) | dict(factors)


def _by_key(rows: list[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    """A row for each key of a metric. A run that failed counts against those of its scenario."""

    def cell(row: dict[str, Any]) -> str:
        return repr([v for k, v in row.items() if k not in RUNS or k in (*COLUMNS, "declaration")])

    keys: dict[str, dict[str, Any]] = defaultdict(dict)
    for row in rows:
        if isinstance(row["value"], dict):
            keys[cell(row)] |= {k: None for k, value in row["value"].items() if value is not None}
    for row in rows:
        value = row["value"] if row["status"] == "ok" else keys.get(cell(row)) or None
        for metric, number in spread(row["metric"], value).items():
            yield row | {"metric": metric, "value": number}


def _is_whole(size: Any) -> bool:
    return size is None or (isinstance(size, int | float) and size % 1 == 0)


def _earlier(store: Store, current: Held, preset: str | None, folder: Path) -> Held:
    """What other releases showed and the plan no longer includes.

    That is every run in the folder's last table, where its time identifies it; and for each place
    in which that leaves a release with no run, its latest.
    """
    listed: set[str | None] = set()
    with (
        suppress(OSError, ValueError, csv.Error),
        (folder / "runs.csv").open(encoding="utf-8", newline="") as table,
    ):
        listed = {row.get("seconds") for row in csv.DictReader(table)}

    def is_listed(stored: Stored) -> bool:
        return repr(stored.outcome.seconds) in listed

    others = [
        stored
        for stored in store.all()
        if stored.outcome.release != assist_cvx.__version__
        and (stored.settings.get("preset") == preset or is_listed(stored))
    ]
    others.sort(key=lambda s: (not is_listed(s), s.outcome.status != "ok", -s.modified))
    filled = {(stored.outcome.release, place(stored), name) for stored, name in current}
    shown, kept = set(current), []
    for stored in others:
        for name in stored.settings["metrics"]:
            slot = stored.outcome.release, place(stored), name
            applies = stored.outcome.values.get(name, 0) is not None
            if (
                applies
                and (stored, name) not in shown
                and (is_listed(stored) or slot not in filled)
            ):
                kept.append((stored, name))
                filled.add(slot)

    def order(item: tuple[Stored, str]) -> Any:
        settings = item[0].settings
        sizes = [[side or 0 for side in np.ravel(settings[size])] for size in SIZES]
        return str(settings["setting"]), sizes, settings["method"], settings["replicate"], item[1]

    return sorted(kept, key=order)


def _notices(current: list[Stored], earlier: Held) -> Iterator[str]:
    if earlier:
        made_by = " and ".join(sorted({stored.outcome.release for stored, _ in earlier}))
        yield (
            f"The tables keep {len(earlier)} values that release {made_by} made under other "
            "settings or code. The column `declaration` marks them, and no mean mixes them with "
            "others."
        )
    release, source = releases.maker()
    if any(s.outcome.release == release and s.outcome.maker[1] != source for s in current):
        yield releases.EDITED

    fits = list({place(stored): stored for stored in current}.values())
    stopped = [stored for stored in fits if stored.outcome.unconverged]
    if stopped:
        yield f"{_count(stopped)} did not converge. The first: {stopped[0].outcome.unconverged[0]}"
    if warned := [stored for stored in fits if stored.outcome.other_warnings]:
        texts = list(dict.fromkeys(text for s in warned for text in s.outcome.other_warnings))
        yield f"{_count(warned)} gave warnings: {' '.join(texts[:3])}{' ...' * (len(texts) > 3)}"

    by_cell = defaultdict(set)
    for stored in fits:
        if stored.outcome.data:
            scenario = [stored.settings[name] for name in ("setting", *SIZES, "options")]
            by_cell[digest(scenario), stored.settings["replicate"]].add(stored.outcome.data)
    advice = "Draw all random numbers from np.random.default_rng(cell.seed)."
    if any(len(hashes) > 1 for hashes in by_cell.values()):
        yield f"Methods saw different data in the same replication. {advice}"
    copies = Counter((scenario, got) for (scenario, _), hashes in by_cell.items() for got in hashes)
    if any(count > 1 for count in copies.values()):
        yield f"Some replications have the same data, so standard errors may be too small. {advice}"


def _count(fits: list[Stored]) -> str:
    counts = Counter(stored.settings["method"] for stored in fits)
    each = ", ".join(f"{count} of {method}" for method, count in counts.items())
    return f"{len(fits)} fit{'s' * (len(fits) > 1)} ({each})"


def _example(
    plan: StudyPlan, folder: Path, seen: dict[str, Any], scenario: Scenario, name: str
) -> Any:
    methods = {item.name: item for item in plan.experiment.methods}
    run = plan.first_run(scenario, methods[name]) if name in methods else None
    if run is None:
        raise ValueError(f"There is no method {name!r} for the setting {scenario.setting!r}.")
    if run.key not in seen:
        with seeded(run):
            data = make_data(run)
            seen[run.key] = data, _fit_once(run, data, folder, keep=plan.wants(name))
    return seen[run.key]


def _fit_once(run: Run, data: Any, folder: Path, keep: bool) -> Any:
    key = digest([identity(run.settings), hash_of(data) if run.has_users_data else None])
    model, array = (folder / (key + end) for end in (".assist", ".npy"))
    with suppress(OSError, ValueError, EOFError):
        return assist_cvx.load(model) if model.exists() else np.load(array, allow_pickle=False)
    fitted = fitted_to(run, data)
    if keep:
        folder.mkdir(parents=True, exist_ok=True)
        with suppress(ValueError):  # Not everything fits in a file; that is fitted again.
            if isinstance(fitted, np.ndarray):
                with atomic_write(array) as draft:
                    np.save(draft, fitted, allow_pickle=False)
            elif is_assist(fitted):
                assist_cvx.save(fitted, model)
    return fitted
