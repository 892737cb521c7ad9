"""Run what is not yet stored, then write the tables and figures."""

from __future__ import annotations

import sys
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from assist_cvx.checks import check_positive
from assist_cvx.experiments import registry
from assist_cvx.experiments.outputs.results import Results
from assist_cvx.experiments.outputs.writing import write_experiment, write_index, write_shard
from assist_cvx.experiments.runs.cluster import on_cluster
from assist_cvx.experiments.runs.execution import brought_home, on_this_machine
from assist_cvx.experiments.runs.plan import Run, StudyPlan
from assist_cvx.experiments.storage.resuming import remaining
from assist_cvx.experiments.storage.store import Store
from assist_cvx.experiments.study.declaration import PRESETS, Experiment
from assist_cvx.experiments.study.study_file import load_study
from assist_cvx.method.losses import LOSSES, Loss, get_loss
from assist_cvx.method.penalties import PENALTIES, Penalty, get_penalty
from assist_cvx.method.targets import TARGETS, Target, get_target
from assist_cvx.output import check_output
from assist_cvx.solvers.choice import choose_solver

Named = str | Path | Experiment


def reproduce(
    experiments: Named | Sequence[Named],
    out: str | Path,
    *,
    quick: bool = False,
    preset: str | None = None,
    loss: str | Loss | None = None,
    solver: str | Callable[..., Any] | None = None,
    penalty: str | Penalty | None = None,
    penalty_weight: float | str | None = None,
    target: str | Target | None = None,
    methods: Sequence[str] | None = None,
    where: Mapping[str, Any] | None = None,
    replicates: int | None = None,
    max_replicates: int | None = None,
    shard: tuple[int, int] | None = None,
    rerun: bool = False,
    n_jobs: int | None = None,
    scheduler: str | None = None,
    verbose: int = 1,
) -> dict[str, Results]:
    """Run experiments, and write their tables, their figures and an ``index.html``.

    Each run is stored as it ends. Runs that are stored with the same settings are not repeated,
    and those that failed or were skipped are tried again. A figure is drawn again only if something
    that it depends on has changed.

    Parameters
    ----------
    experiments : str, Path, Experiment, or a list of them
        Names from the registry, ``"all"``, declarations, or ``.py`` files that declare some.
    out : str or Path
        The results folder, which is made if need be.
    quick : bool, default False
        Use each experiment's small grid, cheap estimators and two replications.
    preset : {"paper", "authors"}, optional
        In place of our defaults, run the method of the paper's text, or the method as its authors'
        code ran it. The tables and the figure then go to the folder ``NAME.paper`` or
        ``NAME.authors``, and the baselines' runs are shared with ``NAME``.
    loss : str or Loss, optional
    solver : str or callable, optional
    penalty : str or Penalty, optional
    penalty_weight : float or "auto", optional
    target : str or Target, optional
        Given to every ASSIST estimator that takes them, in place of its own. Baselines and metrics
        are not affected.
    methods : list of str, optional
        Run only the methods of these names. The tables still show whatever else is stored, so an
        empty list redraws the outputs of an unfinished run.
    where : mapping, optional
        The same for scenarios: a value, or a list of them, for some of their columns.
    replicates : int, optional
        In place of the declared number.
    max_replicates : int, optional
        Run no more than this many now. A later call without it does the rest.
    shard : (K, N), optional
        Run only the K-th of N shares of the runs, counted from 1. The shares of a job array may
        write to one folder at once, and the last to end leaves the tables and the figure.
    rerun : bool, default False
        Repeat the runs that another release, or another state of our source, made. Those
        are kept in the folder ``earlier``.
    n_jobs : int, optional
        Local worker processes, as in scikit-learn. The results do not depend on it.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers then do the runs.
    verbose : int, default 1
        0 hides the progress bar and the notes that `Results` holds.

    Returns
    -------
    dict of str to Results
        By the experiment's name. A failed run raises nothing: see `Results.failures`. Only a metric
        of the wrong shape raises a ValueError, at its first run.
    """
    for name, count in {"replicates": replicates, "max_replicates": max_replicates}.items():
        if count is not None and count < 1:
            raise ValueError(f"{name} must be at least 1; got {count}.")
    if preset not in (None, *PRESETS):
        raise ValueError(f"The presets are {' and '.join(map(repr, PRESETS))}; got {preset!r}.")
    if penalty_weight not in (None, "auto"):
        penalty_weight = check_positive("penalty_weight", penalty_weight)
    options: dict[str, Any] = {
        "preset": preset,
        "shard": _checked_shard(shard),
        "replicates": replicates,
        "max_replicates": max_replicates,
        "methods": [methods] if isinstance(methods, str) else methods,
        "where": {k: list(v) if _is_several(v) else [v] for k, v in (where or {}).items()},
        "loss": _checked(loss, get_loss, LOSSES),
        "solver": _checked_solver(solver, loss),
        "penalty": _checked(penalty, get_penalty, PENALTIES),
        "penalty_weight": penalty_weight,
        "target": _checked(target, get_target, TARGETS),
    }
    plans = {item.name: StudyPlan(item, quick, **options) for item in _resolve(experiments)}
    _check_selection(list(plans.values()))
    news: dict[str, list[str]] = {name: [] for name in plans}
    for name, plan in plans.items():
        if preset and not plan.takes_preset:
            plans[name] = replace(plan, preset=None)
            news[name].append(f"The preset {preset!r} does not apply here, so it ran without it.")
    total = sum(len(plan.wanted) for plan in plans.values())
    out = Path(out)
    if out.exists() and not out.is_dir():
        raise ValueError(f"Cannot write results to {out}: it is a file, not a folder.")
    out.mkdir(parents=True, exist_ok=True)
    check_output(out / "index.html")

    stores, todo = {name: Store(out / name) for name in plans}, []
    for name, plan in plans.items():
        runs, reasons = remaining(plan, stores[name], rerun)
        todo += runs
        news[name] += reasons
        _tell(name, news[name], verbose)
    if todo:
        for name, note in _complete(todo, total, stores, n_jobs, scheduler, verbose).items():
            news[name].append(note)
    results = {}
    for name, plan in tqdm(plans.items(), desc="figures", disable=not verbose, leave=False):
        results[name] = (
            write_shard(plan, out) if shard else write_experiment(plan, stores[name], out)
        )
    if not shard:
        write_index(out)
    for name, result in results.items():
        _tell(name, [*result.notices, *result.skips, *result.failures], verbose)
        result.notices += news[name]
    return results


def _tell(name: str, notes: list[str], verbose: int) -> None:
    for note in notes if verbose else ():
        print(f"{name}: {note}", file=sys.stderr)


def _complete(
    todo: list[Run],
    total: int,
    stores: Mapping[str, Store],
    n_jobs: int | None,
    scheduler: str | None,
    verbose: int,
) -> dict[str, str]:
    """Make and store these runs. Return a notice for each experiment that workers cannot take."""
    # One replication of everything, then the next: a partial run has every cell, and the average
    # pace so far is a fair guide to the time left.
    todo.sort(key=lambda run: run.cell.replicate)
    finished = on_cluster(todo, scheduler) if scheduler else on_this_machine(todo, n_jobs)
    trouble: Counter[str] = Counter()
    unsent: dict[str, str] = {}
    progress = tqdm(
        desc="runs",
        total=total,
        initial=total - len(todo),
        unit="run",
        smoothing=0,
        mininterval=0.2 if sys.stderr.isatty() else 10,
        disable=not verbose,
    )
    with progress, closing(finished):
        for run, answer in finished:
            if answer.status == "unsent" and run.experiment not in unsent:
                note = f"Some runs cannot be sent to a worker ({answer.message}), so they run here."
                unsent[run.experiment] = note
                _tell(run.experiment, [note], verbose)
            outcome = brought_home(run, answer)
            stores[run.experiment].save(run, outcome)
            if outcome.status != "ok":
                trouble[outcome.status] += 1
                progress.set_postfix(trouble, refresh=False)
            progress.update()
    return unsent


def _resolve(experiments: Named | Sequence[Named]) -> list[Experiment]:
    found = []
    for item in [experiments] if isinstance(experiments, Named) else experiments:
        if isinstance(item, Experiment):
            found.append(item)
        elif isinstance(item, Path) or item.endswith(".py"):
            found += load_study(Path(item))
        else:
            found += map(registry.get, registry.names() if item == "all" else [item])
    return found


def _check_selection(plans: list[StudyPlan]) -> None:
    known = dict.fromkeys(method.name for plan in plans for method in plan.experiment.methods)
    for plan in plans:
        for name in plan.methods or ():
            if name not in known:
                raise ValueError(f"There is no method {name!r}. Choose from: {'; '.join(known)}.")
        if plan.where and not any(map(plan.selects, plan.scenarios, plan.factors)):
            rows = [s.columns | f for s, f in zip(plan.scenarios, plan.factors, strict=True)]
            values = {k: dict.fromkeys(str(r.get(k)) for r in rows) for row in rows for k in row}
            listed = "; ".join(f"{k} = {' | '.join(v)}" for k, v in values.items())
            raise ValueError(
                f"No scenario of {plan.experiment.name} matches {plan.where}. "
                f"It has {listed or 'none'}."
            )


def _checked(given: Any, resolve: Callable[[Any], Any], built_in: Mapping[str, Any]) -> Any:
    """A built-in declaration goes by one name, so that its spelling does not change a run's key."""
    if given is None:
        return None
    found = resolve(given)
    return found.name if any(found is item for item in built_in.values()) else found


def _is_several(value: Any) -> bool:
    return np.iterable(value) and not isinstance(value, str)


def _checked_shard(shard: Any) -> tuple[int, int] | None:
    match shard:
        case None:
            return None
        case (Integral() as position, Integral() as count) if 1 <= int(position) <= int(count):
            return int(position), int(count)
    raise ValueError(f"shard must be whole numbers (K, N) with 1 <= K <= N; got {shard!r}.")


def _checked_solver(solver: Any, loss: str | Loss | None) -> Any:
    """Refuse a solver that is not there before any run starts, and spell it one way."""
    if solver is None or callable(solver):
        return solver
    chosen = choose_solver(solver, get_loss(loss or "hinge"))
    return "auto" if solver.lower() == "auto" else chosen
