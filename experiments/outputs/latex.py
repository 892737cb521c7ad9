"""A table of means as LaTeX, which needs only the package booktabs."""

import math
import re
import unicodedata
from collections.abc import Mapping
from typing import Any

import pandas as pd

from assist_cvx.experiments.study import columns

Best = str | Mapping[str, str | None] | None

_HIGHER_IS_BETTER = {"auc", "accuracy", "r2", "f1", "power", "precision", "recall", "correlation"}
_NO_BEST = {"coverage", "active_nodes_percent"}
_SYMBOLS = {
    "\N{LESS-THAN OR EQUAL TO}": r"\leq",
    "\N{GREATER-THAN OR EQUAL TO}": r"\geq",
    "\N{NOT EQUAL TO}": r"\neq",
    "\N{ALMOST EQUAL TO}": r"\approx",
    "\N{INFINITY}": r"\infty",
    "\N{MINUS SIGN}": "-",
    "\N{SCRIPT SMALL L}": r"\ell",
    **{chr(0x2080 + digit): f"_{digit}" for digit in range(10)},
    **{sign: sign for sign in "<>|"},
}
_ESCAPES = {
    **{sign: "\\" + sign for sign in "&%$#_{}"},
    **{sign: f"{{{sign}}}" for sign in "[]*"},  # After a row's end, these would be its arguments.
    **{sign: f"${maths}$" for sign, maths in _SYMBOLS.items()},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
}
_LIKE_LATIN = dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))  # noqa: RUF001
"""Greek letters for which LaTeX has no command."""


def table(summary: pd.DataFrame, digits: int | None, best: Best) -> str:
    """A row for each metric and scenario, and a column for each method."""
    methods, names = list(summary.method.unique()), columns.varying(summary)
    header = ["metric"] * (summary.metric.nunique() > 1) + names
    lines = [r"\toprule", _line(map(escape, [*header, *methods]))]
    notes = [f"Mean (standard error), from release {', '.join(summary.release.unique())}."]
    for metric, part in summary.groupby("metric", sort=False):
        rule = _rule(metric, best)
        notes += [f"Bold marks each row's {rule}imum of {metric}."] if rule else []
        places = _places(part) if digits is None else digits
        lines.append(r"\midrule")
        for _, rows in part.groupby(names, sort=False, dropna=False):
            winner = rows.value.agg(rule) if rule and rows.value.count() > 1 else None
            cells = {row.method: _cell(row, places, winner) for row in rows.itertuples()}
            labels = [_label(rows[name].iloc[0]) for name in header]
            lines.append(_line([*labels, *(cells.get(method, "--") for method in methods)]))
    lines.append(r"\bottomrule")
    if (summary.failed > 0).any():
        width = len(header) + len(methods)
        lines.append(_line([rf"\multicolumn{{{width}}}{{l}}{{$^\dagger$Some runs failed.}}"]))
    begin = rf"\begin{{tabular}}{{{'l' * len(header)}{'r' * len(methods)}}}"
    comments = ["% " + " ".join(note.split()) for note in notes]
    return "\n".join([*comments, begin, *lines, r"\end{tabular}", ""])


def escape(text: object) -> str:
    """Text that LaTeX prints as it is written. Greek letters and common signs become maths."""
    escaped = "".join(_ESCAPES.get(sign) or _greek(sign) for sign in " ".join(str(text).split()))
    return re.sub(r"([-`'!?])(?=[-`'])", r"\1{}", escaped)  # These pairs are ligatures.


def _greek(sign: str) -> str:
    if sign in _LIKE_LATIN or not 0x391 <= ord(sign) <= 0x3C9:
        return _LIKE_LATIN.get(sign, sign)
    name = unicodedata.name(sign, "").partition(" WITH ")[0].split()[-1].lower()
    name = name.replace("lamda", "lambda")
    return f"$\\{name.capitalize() if sign.isupper() else name}$"


def _rule(metric: str, best: Best) -> str | None:
    rule = best.get(metric, "auto") if isinstance(best, Mapping) else best
    if rule not in ("auto", "min", "max", None):
        raise ValueError(f'best must be "min", "max", "auto" or None, not {rule!r}.')
    if rule != "auto":
        return rule
    words = set(re.split(r"[\W_]+", metric.lower()))
    higher = words & _HIGHER_IS_BETTER and not words & {"error", "loss"}
    return None if metric in _NO_BEST else "max" if higher else "min"


def _places(rows: pd.DataFrame) -> int:
    """Decimal places that give the typical mean three digits."""
    typical = rows.value.abs().median()
    return max(0, 2 - math.floor(math.log10(typical))) if typical > 0 else 2


def _cell(row: Any, places: int, winner: float | None) -> str:
    text = "--"
    if pd.notna(row.value):
        text = f"{row.value:.{places}f}".replace("-", "$-$")
        text = rf"\textbf{{{text}}}" if row.value == winner else text
        text += f" ({row.standard_error:.{places}f})" if pd.notna(row.standard_error) else ""
    return text + r"$^\dagger$" * bool(row.failed)


def _label(value: Any) -> str:
    return "--" if pd.isna(value) else escape(value)


def _line(cells: Any) -> str:
    return " & ".join(cells) + r" \\"
