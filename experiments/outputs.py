"""Writing an experiment's tables and figure, and the page that shows them all."""

from collections.abc import Iterable
from functools import cache
from importlib.resources import files
from pathlib import Path
from zlib import crc32

import jinja2
import matplotlib as mpl

import assist_cvx
from assist_cvx.experiments import figures, tables
from assist_cvx.experiments.execution import Outcome
from assist_cvx.experiments.gather import gather
from assist_cvx.experiments.keys import describe, digest
from assist_cvx.experiments.plan import OPTIONS, Plan
from assist_cvx.experiments.results import Results
from assist_cvx.experiments.store import load_experiment, write_record
from assist_cvx.extras import installed
from assist_cvx.output import atomic_write, write_csv

_FIGURES = ("figure.png", "figure.pdf")


def write_experiment(plan: Plan, out: Path) -> Results:
    """Write everything that follows from the stored runs, unless the folder holds it already."""
    results = gather(plan, out)
    inputs, old = _inputs(plan, results), load_experiment(results.folder)
    if old and plan.methods != [] and old.get("seal") == _seal(inputs, results, old["tables"]):
        return results

    results.folder.mkdir(exist_ok=True)
    drawn, written = _write_files(plan, results)
    complete = drawn and plan.experiment.tables.keys() <= set(written)
    record = {
        "title": plan.experiment.title,
        "quick": plan.quick,
        **dict.fromkeys(OPTIONS) | _option_names(plan),
        "releases": sorted(set(results.runs.release)) or [assist_cvx.__version__],
        "figure": drawn,
        "tables": written,
        "failures": results.failures,
        "skips": results.skips,
        "notices": plan.notices,
        "seal": _seal(inputs, results, written) if complete else None,
    }
    write_record(results.folder / "experiment.json", record)
    return results


def write_index(out: Path) -> None:
    """Write the page for every experiment in the folder, those of earlier commands included."""
    source = (files("assist_cvx.experiments") / "index.html").read_text(encoding="utf-8")
    template = jinja2.Template(source, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    with atomic_write(out / "index.html") as draft:
        draft.write_text(template.render(sections=tables.read_sections(out)), encoding="utf-8")


def _write_files(plan: Plan, results: Results) -> tuple[bool, list[str]]:
    """Whether the figure was drawn, and the tables' names. A failed figure stops nothing else."""
    experiment, drawn = plan.experiment, False
    written = {"summary": results.summary, "runs": results.runs} if experiment.metrics else {}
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
    return drawn, list(written)


def _inputs(plan: Plan, results: Results) -> str:
    """A hash of all that the outputs depend on: the request, the runs, and what draws them."""
    request = describe([plan.experiment, plan.quick, plan.options])
    return digest([request, results.runs.to_csv(), assist_cvx.__version__, _code(), installed()])


@cache
def _code() -> str:
    """A hash of the package's source, which a researcher may edit within one release."""
    folders = (Path(str(files(f"assist_cvx{part}"))) for part in ("", ".experiments", ".problems"))
    return _contents(path for folder in folders for path in sorted(folder.rglob("*.py")))


def _seal(inputs: str, results: Results, tables: list[str]) -> str:
    """A hash of the inputs and the files, so that a change to either has them written again."""
    names = [*_FIGURES, *(f"{name}.csv" for name in tables)]
    return digest([inputs, _contents(results.folder / name for name in names)])


def _contents(paths: Iterable[Path]) -> str:
    return digest([crc32(path.read_bytes()) if path.is_file() else None for path in paths])


def _option_names(plan: Plan) -> dict[str, str]:
    return {name: str(getattr(value, "name", value)) for name, value in plan.options.items()}


def _save_figure(plan: Plan, results: Results) -> None:
    with mpl.rc_context(figures.STYLE):
        figure = (plan.experiment.figure or figures.overview)(results)
        releases = sorted(set(results.runs.release))
        changed = [
            "quick run" * plan.quick,
            *(f"{option} {name}" for option, name in _option_names(plan).items()),
            f"MIXES RELEASES {' and '.join(releases)}" * (len(releases) > 1),
            "SOME RUNS FAILED: see summary.csv" * bool(results.failures),
        ]
        if caption := ", ".join(filter(None, changed)):
            figure.text(1, 0, caption, ha="right", va="top", color="0.4", parse_math=False)
        for name in _FIGURES:
            with atomic_write(results.folder / name) as draft:
                figure.savefig(draft, dpi=130, bbox_inches="tight")
