"""Run what is not yet stored, then write the tables and figures."""

import sys
from collections import Counter
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

from tqdm import tqdm

from assist_cvx.experiments import registry
from assist_cvx.experiments.declaration import Experiment
from assist_cvx.experiments.execution import on_cluster, on_this_machine
from assist_cvx.experiments.outputs import write_experiment, write_index
from assist_cvx.experiments.plan import Plan, Run
from assist_cvx.experiments.results import Results
from assist_cvx.experiments.store import load_outcome, save_outcome
from assist_cvx.losses import LOSSES, Loss, get_loss
from assist_cvx.output import check_output
from assist_cvx.steps.solvers import choose_solver


def reproduce(
    experiments: str | Experiment | Sequence[str | Experiment],
    out: str | Path,
    *,
    quick: bool = False,
    loss: str | Loss | None = None,
    solver: str | None = None,
    methods: Sequence[str] | None = None,
    replicates: int | None = None,
    n_jobs: int | None = None,
    scheduler: str | None = None,
    verbose: int = 1,
) -> dict[str, Results]:
    """Run experiments, and write their tables, their figures and an ``index.html``.

    Each run is stored as it ends. Runs that are stored with the same settings are not repeated,
    and those that failed or were skipped are tried again.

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
        Given to every ASSIST estimator, in place of its own. Baselines are not affected.
    methods : list of str, optional
        Run only the methods of these names. The tables still show whatever else is stored, so an
        empty list redraws the outputs of an unfinished run.
    replicates : int, optional
        In place of the declared number.
    n_jobs : int, optional
        Local worker processes, as in scikit-learn. The results do not depend on it.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers then do the runs.
    verbose : int, default 1
        0 hides the progress bar and the notes on failures.

    Returns
    -------
    dict of str to Results
        By the experiment's name. A failed run raises nothing: see `Results.failures`.
    """
    if replicates is not None and replicates < 1:
        raise ValueError(f"replicates must be at least 1; got {replicates}.")
    loss, solver = _checked_loss(loss), _checked_solver(solver, loss)
    methods = [methods] if isinstance(methods, str) else methods
    plans = [Plan(item, quick, loss, solver, replicates, methods) for item in _resolve(experiments)]
    runs = _select(plans, methods)
    out = Path(out)
    if out.exists() and not out.is_dir():
        raise ValueError(f"Cannot write results to {out}: it is a file, not a folder.")
    out.mkdir(parents=True, exist_ok=True)
    check_output(out / "index.html")

    _complete(runs, out, n_jobs, scheduler, verbose)
    results = {}
    for plan in tqdm(plans, desc="figures", disable=not verbose, leave=False):
        results[plan.experiment.name] = write_experiment(plan, out)
    write_index(out)
    if verbose:
        for name, result in results.items():
            for note in (*result.skips, *result.failures):
                print(f"{name}: {note}", file=sys.stderr)
    return results


def _complete(
    runs: list[Run], out: Path, n_jobs: int | None, scheduler: str | None, verbose: int
) -> None:
    todo = [run for run in runs if not (old := load_outcome(out, run)) or old.status != "ok"]
    if not todo:
        return
    # One replication of everything, then the next: a partial run has every cell, and the average
    # pace so far is a fair guide to the time left.
    todo.sort(key=lambda run: run.cell.replicate)
    finished = on_cluster(todo, scheduler) if scheduler else on_this_machine(todo, n_jobs)
    trouble: Counter[str] = Counter()
    progress = tqdm(
        desc="runs",
        total=len(runs),
        initial=len(runs) - len(todo),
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


def _checked_loss(loss: str | Loss | None) -> str | Loss | None:
    """A built-in loss goes by one name, so that its spelling does not change a run's key."""
    if loss is None:
        return None
    found = get_loss(loss)
    return found.name if LOSSES.get(found.name) is found else found


def _checked_solver(solver: str | None, loss: str | Loss | None) -> str | None:
    """Refuse a solver that is not there before any run starts, and spell it one way."""
    if solver is None:
        return None
    chosen = choose_solver(solver, get_loss(loss or "hinge"))
    return "auto" if solver.lower() == "auto" else chosen
