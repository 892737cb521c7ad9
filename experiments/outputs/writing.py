"""Writing an experiment's tables and figure, and the page that shows them all."""

from collections.abc import Iterable
from importlib.resources import files
from pathlib import Path
from zlib import crc32

import jinja2
import matplotlib as mpl

import assist_cvx
from assist_cvx.experiments.outputs import figures, pages
from assist_cvx.experiments.outputs.results import Results
from assist_cvx.experiments.outputs.tex_text import SignError
from assist_cvx.experiments.runs.execution import Outcome
from assist_cvx.experiments.runs.plan import StudyPlan
from assist_cvx.experiments.storage import releases
from assist_cvx.experiments.storage.gather import gather
from assist_cvx.experiments.storage.keys import describe, digest
from assist_cvx.experiments.storage.store import Store, load_experiment, write_record
from assist_cvx.experiments.study.columns import CURRENT
from assist_cvx.experiments.study.options import OPTIONS
from assist_cvx.extras import installed
from assist_cvx.output import atomic_write, write_csv

_FIGURES = ("figure.png", "figure.pdf")
_LATEX = "summary.tex"


def write_experiment(plan: StudyPlan, store: Store, out: Path, draw: bool = True) -> Results:
    """Write everything that follows from the stored runs, unless the folder holds it already."""
    results = gather(plan, store, out)
    inputs, old = _inputs(plan, results), load_experiment(results.folder)
    # Shards write at the same time, so one cannot vouch for the files that it finds or leaves.
    trusted = plan.methods != [] and not plan.shard
    if old and trusted and old.get("seal") == _seal(inputs, results, old["tables"]):
        results.notices += [note for note in old["notices"] if note.startswith(_LATEX)]
        return results

    results.folder.mkdir(exist_ok=True)
    drawn, written = _write_files(plan, results, draw)
    complete = drawn and plan.experiment.tables.keys() <= set(written) and not plan.shard
    made_by = sorted(set(results.runs.release[results.runs.declaration == CURRENT]))
    record = {
        "title": plan.experiment.title,
        "quick": plan.quick,
        **dict.fromkeys(OPTIONS) | _option_names(plan),
        "releases": made_by or [assist_cvx.__version__],
        "figure": drawn,
        "tables": written,
        "failures": results.failures,
        "skips": results.skips,
        "notices": [note for note in results.notices if note not in releases.notices(made_by)],
        "seal": _seal(inputs, results, written) if complete else None,
    }
    write_record(results.folder / "experiment.json", record)
    return results


def write_shard(plan: StudyPlan, out: Path) -> Results:
    """Write the tables of all shards' runs so far, and the figure once no run is missing.

    The last runs may arrive during the writing, and their shard's tables be overwritten. So a shard
    looks again afterwards, and writes again if the runs have changed and none is missing.
    """
    seen, results = None, None
    while True:
        store = Store(out / plan.experiment.name)
        missing = sum(store.by_metric(run).keys() != run.metrics.keys() for run in plan.selected)
        found = {(stored.path, stored.modified) for stored in store.all()}
        if results and (missing or found == seen):
            waiting = (
                f"Other shards have yet to store {missing} of the runs; the figure awaits them."
            )
            results.notices += [waiting] * bool(missing)
            return results
        seen, results = found, write_experiment(plan, store, out, draw=not missing)
        write_index(out)


def write_index(out: Path) -> None:
    """Write the page for every experiment in the folder, those of earlier commands included."""
    source = (files("assist_cvx.experiments.outputs") / "index.html").read_text(encoding="utf-8")
    template = jinja2.Template(source, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    with atomic_write(out / "index.html") as draft:
        draft.write_text(template.render(sections=pages.read_sections(out)), encoding="utf-8")


def _write_files(plan: StudyPlan, results: Results, draw: bool) -> tuple[bool, list[str]]:
    """Whether the figure was drawn, and the tables' names. A failed figure stops nothing else."""
    experiment, drawn, shown = plan.experiment, False, results._one_declaration()
    written = {"summary": results.summary, "runs": results.runs} if experiment.metrics else {}
    try:
        if draw:
            _save_figure(plan, shown)
            drawn = True
            written |= {name: make(shown) for name, make in experiment.tables.items()}
    except Exception as error:
        outcome = Outcome.from_error(error)
        notes = results.skips if outcome.status == "skipped" else results.failures
        notes.append(f"{'a table' if drawn else 'the figure'} {outcome.status}: {outcome.message}")
    for name, table in written.items():
        write_csv(table, results.folder / f"{name}.csv")
    try:
        latex = shown.to_latex() if len(shown.runs) else None
    except SignError as error:
        latex = None
        results.notices.append(f"{_LATEX} was not written. {error}")
    if latex:
        with atomic_write(results.folder / _LATEX) as draft:
            draft.write_text(latex, encoding="utf-8")
    else:
        (results.folder / _LATEX).unlink(missing_ok=True)
    return drawn, list(written)


def _inputs(plan: StudyPlan, results: Results) -> str:
    """A hash of all that the outputs depend on: the request, the runs, and what draws them."""
    request = describe([plan.experiment, plan.quick, plan.options, plan.where, results.notices])
    best = [getattr(metric, "best", "auto") for metric in plan.experiment.metrics.values()]
    return digest([request, best, results.runs.to_csv(), releases.maker(), installed()])


def _seal(inputs: str, results: Results, tables: list[str]) -> str:
    """A hash of the inputs and the files, so that a change to either has them written again."""
    names = [*_FIGURES, _LATEX, *(f"{name}.csv" for name in tables)]
    return digest([inputs, _contents(results.folder / name for name in names)])


def _contents(paths: Iterable[Path]) -> str:
    return digest([crc32(path.read_bytes()) if path.is_file() else None for path in paths])


def _option_names(plan: StudyPlan) -> dict[str, str]:
    return {
        name: str(getattr(value, "name", getattr(value, "__name__", value)))
        for name, value in plan.options.items()
    }


def _save_figure(plan: StudyPlan, results: Results) -> None:
    with mpl.rc_context(figures.STYLE):
        if plan.experiment.figure:
            figure = plan.experiment.figure(results)
        else:
            figure = figures.overview(figures.with_published(results.summary, results.published))
        figures.relabelled(figure, results._labels)
        made_by = sorted(set(results.runs.release))
        changed = [
            "quick run" * plan.quick,
            *(f"{option} {name}" for option, name in _option_names(plan).items()),
            f"MIXES RELEASES {' and '.join(made_by)}" * (len(made_by) > 1),
            "SHOWS EARLIER DECLARATIONS" * bool((results.runs.declaration != CURRENT).any()),
            "SOME RUNS FAILED: see summary.csv" * bool(results.failures),
        ]
        if caption := ", ".join(filter(None, changed)):
            figure.text(1, 1, caption, ha="right", va="bottom", color="0.4", parse_math=False)
        for name in _FIGURES:
            with atomic_write(results.folder / name) as draft:
                figure.savefig(draft, dpi=130, bbox_inches="tight")
