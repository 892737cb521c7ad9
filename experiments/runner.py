"""Run what is not yet stored, then write the tables and figures."""

import sys
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from tqdm import tqdm

import assist_cvx
from assist_cvx.checks import check_positive
from assist_cvx.experiments import registry
from assist_cvx.experiments.cluster import on_cluster
from assist_cvx.experiments.declaration import Experiment
from assist_cvx.experiments.execution import on_this_machine
from assist_cvx.experiments.outputs import write_experiment, write_index
from assist_cvx.experiments.plan import Plan, Run
from assist_cvx.experiments.results import Results
from assist_cvx.experiments.store import load_outcome, save_outcome
from assist_cvx.method.losses import LOSSES, Loss, get_loss
from assist_cvx.method.penalties import PENALTIES, Penalty, get_penalty
from assist_cvx.method.targets import TARGETS, Target, get_target
from assist_cvx.output import check_output
from assist_cvx.solvers.choice import choose_solver


def reproduce(
    experiments: str | Experiment | Sequence[str | Experiment],
    out: str | Path,
    *,
    quick: bool = False,
    loss: str | Loss | None = None,
    solver: str | None = None,
    penalty: str | Penalty | None = None,
    penalty_weight: float | str | None = None,
    target: str | Target | None = None,
    methods: Sequence[str] | None = None,
    replicates: int | None = None,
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
    experiments : str, Experiment, or a list of them
        Names from the registry, ``"all"``, or declarations.
    out : str or Path
        The results folder, which is made if need be.
    quick : bool, default False
        Use each experiment's small grid, cheap estimators and two replications.
    loss : str or Loss, optional
    solver : str, optional
    penalty : str or Penalty, optional
    penalty_weight : float or "auto", optional
    target : str or Target, optional
        Given to every ASSIST estimator that takes them, in place of its own. Baselines and metrics
        are not affected.
    methods : list of str, optional
        Run only the methods of these names. The tables still show whatever else is stored, so an
        empty list redraws the outputs of an unfinished run.
    replicates : int, optional
        In place of the declared number.
    rerun : bool, default False
        Repeat the runs that another release stored, which are kept in the folder ``earlier``.
    n_jobs : int, optional
        Local worker processes, as in scikit-learn. The results do not depend on it.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers then do the runs.
    verbose : int, default 1
        0 hides the progress bar and the notes that `Results` holds.

    Returns
    -------
    dict of str to Results
        By the experiment's name. A failed run raises nothing: see `Results.failures`.
    """
    if replicates is not None and replicates < 1:
        raise ValueError(f"replicates must be at least 1; got {replicates}.")
    if penalty_weight not in (None, "auto"):
        penalty_weight = check_positive("penalty_weight", penalty_weight)
    options: dict[str, Any] = {
        "loss": _checked(loss, get_loss, LOSSES),
        "solver": _checked_solver(solver, loss),
        "penalty": _checked(penalty, get_penalty, PENALTIES),
        "penalty_weight": penalty_weight,
        "target": _checked(target, get_target, TARGETS),
    }
    methods = [methods] if isinstance(methods, str) else methods
    plans = [
        Plan(item, quick, replicates=replicates, methods=methods, **options)
        for item in _resolve(experiments)
    ]
    runs = _select(plans, methods)
    out = Path(out)
    if out.exists() and not out.is_dir():
        raise ValueError(f"Cannot write results to {out}: it is a file, not a folder.")
    out.mkdir(parents=True, exist_ok=True)
    check_output(out / "index.html")

    todo = [run for run in runs if not _is_done(out, run, rerun)]
    if todo:
        _complete(todo, len(runs), out, n_jobs, scheduler, verbose)
    results = {}
    for plan in tqdm(plans, desc="figures", disable=not verbose, leave=False):
        results[plan.experiment.name] = write_experiment(plan, out)
    write_index(out)
    if verbose:
        for name, result in results.items():
            for note in (*result.notices, *result.skips, *result.failures):
                print(f"{name}: {note}", file=sys.stderr)
    return results


def _is_done(out: Path, run: Run, rerun: bool) -> bool:
    stored = load_outcome(out, run)
    if stored is None or stored.status != "ok":
        return False
    return not rerun or stored.release == assist_cvx.__version__


def _complete(
    todo: list[Run], total: int, out: Path, n_jobs: int | None, scheduler: str | None, verbose: int
) -> None:
    # One replication of everything, then the next: a partial run has every cell, and the average
    # pace so far is a fair guide to the time left.
    todo.sort(key=lambda run: run.cell.replicate)
    finished = on_cluster(todo, scheduler) if scheduler else on_this_machine(todo, n_jobs)
    trouble: Counter[str] = Counter()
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
        for run, outcome in finished:
            save_outcome(out, run, outcome)
            if outcome.status != "ok":
                trouble[outcome.status] += 1
                progress.set_postfix(trouble, refresh=False)
            progress.update()


def _resolve(experiments: str | Experiment | Sequence[str | Experiment]) -> list[Experiment]:
    asked = [experiments] if isinstance(experiments, str | Experiment) else experiments
    items = [name for item in asked for name in (registry.names() if item == "all" else [item])]
    found = [item if isinstance(item, Experiment) else registry.get(item) for item in items]
    return list({experiment.name: experiment for experiment in found}.values())


def _select(plans: list[Plan], methods: Sequence[str] | None) -> list[Run]:
    known = dict.fromkeys(method.name for plan in plans for method in plan.experiment.methods)
    for name in methods or ():
        if name not in known:
            raise ValueError(f"There is no method {name!r}. Choose from: {'; '.join(known)}.")
    return [run for plan in plans for run in plan.runs if plan.wants(run.method)]


def _checked(given: Any, resolve: Callable[[Any], Any], built_in: Mapping[str, Any]) -> Any:
    """A built-in declaration goes by one name, so that its spelling does not change a run's key."""
    if given is None:
        return None
    found = resolve(given)
    return found.name if any(found is item for item in built_in.values()) else found


def _checked_solver(solver: str | None, loss: str | Loss | None) -> str | None:
    """Refuse a solver that is not there before any run starts, and spell it one way."""
    if solver is None:
        return None
    chosen = choose_solver(solver, get_loss(loss or "hinge"))
    return "auto" if solver.lower() == "auto" else chosen
