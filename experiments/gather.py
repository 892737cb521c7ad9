"""From a plan and its folder to `Results`: the stored runs, and the fits that figures show."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import assist_cvx
from assist_cvx.experiments import releases
from assist_cvx.experiments.plan import Plan, Run, is_assist
from assist_cvx.experiments.results import COLUMNS, Results, published
from assist_cvx.experiments.scenarios import SIZES, Scenario
from assist_cvx.experiments.store import load_outcome
from assist_cvx.output import atomic_write
from assist_cvx.parallel import one_thread


def gather(plan: Plan, out: Path) -> Results:
    name = plan.experiment.name
    columns = [*COLUMNS, "value", "replicate", "status", "seconds", "message", "release"]
    numbers = dict.fromkeys(SIZES, "Int64") | {"value": float, "seconds": float}
    runs = pd.DataFrame(_rows(plan, out), columns=columns).astype(numbers)
    paper = published().loc[lambda table: table.experiment == name]
    example = partial(_example, plan, out / name / "examples" / assist_cvx.__version__, {})
    notices = [*releases.notices(set(runs.release)), *plan.notices]
    return Results(runs, paper, plan.scenarios, plan.quick, out / name, notices, example)


def _rows(plan: Plan, out: Path) -> Iterator[dict[str, Any]]:
    for run in plan.runs:
        if outcome := load_outcome(out, run):
            row = {**vars(run), **vars(run.cell), **vars(outcome), "release": outcome.release}
            for metric in run.metrics:
                if (value := outcome.values.get(metric)) is not None or outcome.status != "ok":
                    yield row | {"metric": metric, "value": value}


def _example(plan: Plan, folder: Path, seen: dict[str, Any], scenario: Scenario, name: str) -> Any:
    methods = {item.name: item for item in plan.experiment.methods}
    run = plan.first_run(scenario, methods[name]) if name in methods else None
    if run is None:
        raise ValueError(f"There is no method {name!r} for the setting {scenario.setting!r}.")
    if run.key not in seen:
        data = run.problem(run.cell)
        seen[run.key] = data, _fit_once(run, data, folder, keep=plan.wants(name))
    return seen[run.key]


def _fit_once(run: Run, data: Any, folder: Path, keep: bool) -> Any:
    model, array = (folder / (run.key + end) for end in (".assist", ".npy"))
    with suppress(OSError, ValueError, EOFError):
        return assist_cvx.load(model) if model.exists() else np.load(array, allow_pickle=False)
    with one_thread():
        fitted = run.fit(run.seeded_estimator(), data)
    if keep:
        folder.mkdir(parents=True, exist_ok=True)
        with suppress(ValueError):  # Not everything fits in a file; that is fitted again.
            if isinstance(fitted, np.ndarray):
                with atomic_write(array) as draft:
                    np.save(draft, fitted, allow_pickle=False)
            elif is_assist(fitted):
                assist_cvx.save(fitted, model)
    return fitted
