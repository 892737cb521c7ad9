"""A table of means as LaTeX, which needs only the package booktabs."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from assist_cvx.experiments.outputs.tex_text import escape, for_table
from assist_cvx.experiments.study import columns


def table(
    summary: pd.DataFrame,
    digits: int | None,
    best: Mapping[str, str | None],
    labels: Mapping[str, str],
    levels: Mapping[str, Mapping[Any, str]],
) -> str:
    """A row for each metric and scenario, and a column for each method.

    `best` is each metric's "min" or "max". `labels` and `levels` are the methods' LaTeX and the
    text of each factor's levels.
    """
    methods, names = list(summary.method.unique()), columns.varying(summary)
    header = ["metric"] * (summary.metric.nunique() > 1) + names
    shown = [for_table(labels[name]) if name in labels else escape(name) for name in methods]
    lines = [r"\toprule", _line([*map(escape, header), *shown])]
    notes = [f"Mean (standard error), from release {', '.join(summary.release.unique())}."]
    for metric, part in summary.groupby("metric", sort=False):
        rule = best[metric]
        notes += [f"Bold marks each row's {rule}imum of {metric}."] if rule else []
        lines.append(r"\midrule")
        for _, rows in part.groupby(names, sort=False, dropna=False):
            places = _places(rows) if digits is None else digits
            winner = rows.value.agg(rule) if rule and rows.value.count() > 1 else None
            cells = {row.method: _cell(row, places, winner) for row in rows.itertuples()}
            stub = [_level(rows[name].iloc[0], levels.get(name, {})) for name in header]
            lines.append(_line([*stub, *(cells.get(method, "--") for method in methods)]))
    lines.append(r"\bottomrule")
    if (summary.failed > 0).any():
        width = len(header) + len(methods)
        lines.append(_line([rf"\multicolumn{{{width}}}{{l}}{{$^\dagger$Some runs failed.}}"]))
    begin = rf"\begin{{tabular}}{{{'l' * len(header)}{'r' * len(methods)}}}"
    comments = ["% " + ascii(" ".join(note.split()))[1:-1] for note in notes]
    return "\n".join([*comments, begin, *lines, r"\end{tabular}", ""])


def _places(rows: pd.DataFrame) -> int:
    """Decimal places that give each standard error two digits, and a mean without one three."""
    rounding_error = 1e-10 * rows.value.abs().max()
    places = [0]
    for mean, error in zip(rows.value.abs(), rows.standard_error, strict=True):
        size, digits = (error, 2) if error > rounding_error else (mean, 3)
        if size > rounding_error:
            places.append(digits - 1 - math.floor(math.log10(float(f"{size:.{digits}g}"))))
    return max(places)


def _cell(row: Any, places: int, winner: float | None) -> str:
    text = "--"
    if pd.notna(row.value):
        text = f"{row.value:z.{places}f}".replace("-", "$-$")
        text = rf"\textbf{{{text}}}" if row.value == winner else text
        text += f" ({row.standard_error:.{places}f})" if pd.notna(row.standard_error) else ""
    return text + r"$^\dagger$" * bool(row.failed)


def _level(value: Any, texts: Mapping[Any, str]) -> str:
    return "--" if pd.isna(value) else escape(texts.get(value) or columns.as_typed(value))


def _line(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"
