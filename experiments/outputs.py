"""Writing an experiment's tables and figure, and the page that shows them all."""

from importlib.resources import files
from pathlib import Path

import jinja2
import matplotlib as mpl

from assist_cvx.experiments import figures, tables
from assist_cvx.experiments.execution import Outcome
from assist_cvx.experiments.gather import gather
from assist_cvx.experiments.plan import Plan
from assist_cvx.experiments.results import Results
from assist_cvx.experiments.store import write_record
from assist_cvx.losses import get_loss
from assist_cvx.output import atomic_write, write_csv

_FIGURES = ("figure.png", "figure.pdf")


def write_experiment(plan: Plan, out: Path) -> Results:
    """Write everything that follows from the stored runs. A failed figure stops nothing else."""
    experiment, results = plan.experiment, gather(plan, out)
    results.folder.mkdir(exist_ok=True)
    written = {"summary": results.summary, "runs": results.runs} if experiment.metrics else {}
    drawn = False
    try:
        _save_figure(plan, results)
        drawn = True
        written |= {name: make(results) for name, make in experiment.tables.items()}
    except Exception as error:
        outcome = Outcome.from_error(error)
        notes = results.skips if outcome.status == "skipped" else results.failures
        notes.append(f"{'a table' if drawn else 'the figure'} {outcome.status}: {outcome.message}")
    for name, table in written.items():
        write_csv(table, results.folder / f"{name}.csv")
    record = {
        "title": experiment.title,
        "quick": plan.quick,
        "loss": None if plan.loss is None else get_loss(plan.loss).name,
        "solver": plan.solver,
        "figure": drawn,
        "tables": list(written),
        "failures": results.failures,
        "skips": results.skips,
    }
    write_record(results.folder / "experiment.json", record)
    return results


def write_index(out: Path) -> None:
    """Write the page for every experiment in the folder, those of earlier commands included."""
    source = (files("assist_cvx.experiments") / "index.html").read_text(encoding="utf-8")
    template = jinja2.Template(source, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    with atomic_write(out / "index.html") as draft:
        draft.write_text(template.render(sections=tables.read_sections(out)), encoding="utf-8")


def _save_figure(plan: Plan, results: Results) -> None:
    with mpl.rc_context(figures.STYLE):
        figure = (plan.experiment.figure or figures.overview)(results)
        changed = [
            "quick run" * plan.quick,
            f"{get_loss(plan.loss).name} loss" if plan.loss else "",
            f"solver {plan.solver}" if plan.solver else "",
            "SOME RUNS FAILED: see summary.csv" * bool(results.failures),
        ]
        if caption := ", ".join(filter(None, changed)):
            figure.text(1, 0, caption, ha="right", va="top", color="0.4", parse_math=False)
        for name in _FIGURES:
            with atomic_write(results.folder / name) as draft:
                figure.savefig(draft, dpi=130, bbox_inches="tight")
