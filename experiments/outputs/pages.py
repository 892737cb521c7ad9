"""A results folder as tables to read: published against ours, for the page and for Markdown."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

from assist_cvx.experiments import registry
from assist_cvx.experiments.storage import releases
from assist_cvx.experiments.storage.store import load_experiment
from assist_cvx.experiments.study.columns import CURRENT, as_typed, varying
from assist_cvx.experiments.study.declaration import PRESETS
from assist_cvx.experiments.study.options import OPTIONS


def markdown(out: str | Path) -> str:
    """Return the tables of a results folder as Markdown, with the published values beside ours."""
    sections = read_sections(Path(out))
    if not sections:
        raise ValueError(f"There are no results in {out}.")
    blocks = []
    for section in sections:
        blocks += [f"## {section['name']}", _escape(section["title"])]
        blocks.append(_escape(f"({'; '.join(section['labels'])})"))
        notes = (*section["notices"], *section["failures"], *section["skips"])
        blocks += [f"- {_escape(note)}" for note in notes]
        for caption, table in section["shown"].items():
            lines = [table.columns, ["---"] * table.shape[1], *table.to_numpy()]
            rows = [f"| {' | '.join(map(_escape, line))} |" for line in lines]
            blocks += [_escape(caption), "\n".join(rows)]
    return "\n\n".join(blocks)


def read_sections(out: Path) -> list[dict[str, Any]]:
    """Each experiment's record, in the registry's order, with its tables as text under "shown"."""
    found = {path.name: load_experiment(path) for path in sorted(out.glob("*")) if path.is_dir()}
    endings = [*(f".{preset}" for preset in reversed(PRESETS)), ""]
    order = [name + ending for name in registry.names() for ending in endings]
    return [
        {
            **record,
            "name": name,
            "latex": (out / name / "summary.tex").exists(),
            "labels": _labels(record),
            "notices": [*releases.notices(record["releases"]), *record["notices"]],
            "shown": _shown(out / name, record["tables"]),
        }
        for name in dict.fromkeys([*order, *found])
        if (record := found.get(name))
    ]


def _labels(record: dict[str, Any]) -> list[str]:
    options = [f"{name}: {record[name]}" for name in OPTIONS if record.get(name)]
    quick = ["quick run: not comparable with the paper"] if record.get("quick") else []
    return [f"release {' and '.join(record['releases'])}", *quick, *options]


def _shown(folder: Path, names: list[str]) -> dict[str, pd.DataFrame]:
    shown = {}
    for name in names:
        if name == "runs" or not (folder / f"{name}.csv").exists():
            continue
        table = pd.read_csv(folder / f"{name}.csv", dtype=str, keep_default_na=False)
        table = table.replace(r"^'(?=\s*[=+@-])", "", regex=True)
        if name != "summary":
            shown[name] = table.map(_rounded)
            continue
        earlier = table.get("declaration", table.method.map(lambda _: CURRENT)) != CURRENT
        for metric, rows in table[~earlier].groupby("metric", sort=False):
            shown[f"{metric}: mean ± standard error over {_count(rows)}"] = _side_by_side(rows)
        if earlier.any():
            rows = table[earlier]
            listed = rows[[*varying(rows), "method", "metric", "release", "runs"]]
            means = [_estimate(row) for row in rows.itertuples()]
            shown["From other releases, under other settings or code"] = listed.assign(value=means)
    return shown


def _side_by_side(rows: pd.DataFrame) -> pd.DataFrame:
    """Scenarios against methods, with whichever are more down the side."""
    scenario = varying(rows)
    rows = rows.assign(
        **{name: rows[name].map(_level) for name in scenario},
        ours=[_estimate(row) for row in rows.itertuples()],
    )
    if "release" in rows and rows.release.nunique() > 1:
        rows["ours"] += " (release " + rows.release + ")"
    n_scenarios = len(rows.drop_duplicates(scenario))
    by_method = rows.method.nunique() > n_scenarios
    down, across = (["method"], scenario) if by_method else (scenario, ["method"])
    table = rows[down].drop_duplicates()
    for labels, part in rows.groupby(across, sort=False):
        label = ", ".join(
            value if name in ("setting", "method") else f"{name} {value}"
            for name, value in zip(across, labels, strict=True)
            if value
        )
        columns = {"ours": label}
        if (part.published != "").any():
            columns = {"published": f"{label}, published", "ours": f"{label}, ours"}
        table = table.merge(part[[*down, *columns]].rename(columns=columns), how="left", on=down)
    return table.fillna("")


def _level(text: str) -> str:
    return as_typed(float(text)) if re.fullmatch(r"-?\d+\.\d{12,}(e-\d+)?", text) else text


def _estimate(row: Any) -> str:
    text = _rounded(row.value)
    if row.standard_error and float(row.standard_error) > 0:
        decimals = len(text.partition(".")[2])
        text += "" if "e" in text else f" ± {float(row.standard_error):.{decimals}f}"
    counts = {name: getattr(row, name, "0") for name in ("failed", "skipped", "unconverged")}
    lost = [f"{count} {name}" for name, count in counts.items() if count != "0"]
    return f"{text} ({', '.join(lost)})".strip() if lost else text


def _rounded(text: str) -> str:
    if not re.fullmatch(r"-?\d+(\.\d+|(\.\d+)?e[+-]\d+)", text):
        return text
    return f"{float(text):.0f}" if abs(float(text)) >= 99.95 else f"{float(text):#.3g}"


def _count(rows: pd.DataFrame) -> str:
    counts = [count for count in rows.runs.astype(int) if count] or [0]
    low, high = min(counts), max(counts)
    return f"{low} to {high} runs" if low < high else f"{low} run{'s' * (low != 1)}"


def _escape(text: str) -> str:
    return re.sub(r"([\\|*`<\[])", r"\\\1", " ".join(text.split()))
