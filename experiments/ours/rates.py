"""The paper's rates of convergence, beside the slopes that the errors really have."""

import math
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.stats import linregress

from assist_cvx import AssistCompleter, AssistRegressor
from assist_cvx.experiments import Cell, Experiment, Method, Results, Scenario, l1_error, seed_from
from assist_cvx.experiments.outputs import figures, slopes, ticks
from assist_cvx.problems import Incomplete, hide_entries, max_graphon, smooth_link, step_link

_RANK = _SUPPORT = 2
_LEVELS = (0, 0.2, 0.4)
_COMPLETION = "completion"

# Each setting's factor, and the powers of t that bound its L1 error and its sign errors. Here t is
# r (s1 + s2) log(d) / n, or d r over the number of observed entries. A smooth link has alpha = 1,
# and so has the max graphon; a step link has an infinite alpha.
_THEORY = {
    "smooth link": ("n", 1 / 3, 1 / 3),
    "step link": ("n", 1 / 2, 1),
    "dimension": ("d", 1 / 3, 1 / 3),
    _COMPLETION: ("observed", 1 / 3, 1 / 3),
}


def _t(scenario: Scenario) -> float:
    assert scenario.d
    if scenario.n is None:
        return _RANK / (scenario.options["observed"] * scenario.d)
    return _RANK * 2 * _SUPPORT * math.log(scenario.d) / scenario.n


def simulate(cell: Cell) -> Any:
    """A replication's points share their seed, and so their B, which steadies the slope."""
    assert cell.d
    seed = seed_from("rates", cell.replicate)
    if cell.n is None:
        data = hide_entries(max_graphon(cell.d), 1 - cell.options["observed"], random_state=seed)
        noise = np.random.default_rng([seed, 1]).normal(0, 0.1, data.Y.shape)  # as under the links
        return Incomplete(data.Y + noise, data.truth)
    link = step_link if cell.setting == "step link" else smooth_link
    return link(cell.n, cell.d, _RANK, _SUPPORT, n_test=5000, random_state=seed)


def assist(scenario: Scenario) -> Any:
    """The true rank and support, and an H that grows as the theorems ask: as 1 / sqrt(t)."""
    options: dict[str, Any] = {"resolution": round(2 / math.sqrt(_t(scenario))), "solver": "auto"}
    if scenario.n is None:
        return AssistCompleter(_RANK, symmetric=False, **options)
    return AssistRegressor(_RANK, _SUPPORT, **options)


def fit_or_complete(estimator: Any, data: Any) -> Any:
    if isinstance(data, Incomplete):
        return estimator.fit_transform(data.Y)
    return estimator.fit(data.X, data.y)


def mean_error(fitted: Any, data: Any) -> float:
    """The L1 error on new matrices, or on the hidden entries."""
    return data.error(fitted) if isinstance(data, Incomplete) else l1_error(fitted, data)


def sign_error(model: Any, data: Any) -> dict[float, float] | None:
    """The share of wrong signs among new matrices, at the fitted level nearest each of ours."""
    if isinstance(data, Incomplete):
        return None
    wrong = (model.level_scores(data.X_test) > 0) != (data.f_test[:, None] > model.levels_)
    return {level: wrong[:, np.abs(model.levels_ - level).argmin()].mean() for level in _LEVELS}


def slope_table(results: Results) -> pd.DataFrame:
    """Each slope, and that of the theorem's bound on the same grid, without its factor log n."""
    parts = []
    for setting, (x, l1_power, sign_power) in _THEORY.items():
        runs = results.runs[results.runs.setting == setting].dropna(subset="value")
        if runs.empty or runs[x].nunique() < 2:
            continue
        grid = [(s.columns | dict(s.options), _t(s)) for s in results.scenarios]
        points = [(row[x], t) for row, t in grid if row["setting"] == setting]
        slope_of_t = linregress(*np.log(points).T).slope
        found = slopes.table(runs, x)[["setting", "method", "metric", "slope", "se"]]
        powers = np.where(found.metric == "l1_error", l1_power, sign_power)
        parts.append(found.assign(against=x, theorem=powers * slope_of_t))
    return pd.concat(parts or [pd.DataFrame(columns=["setting", "metric"])], ignore_index=True)


def _figure(results: Results) -> Figure:
    """A panel for each setting's L1 error, and one below it for its sign errors."""
    figure, found = figures.canvas(13, 7), slope_table(results)
    settings = list(found.setting.unique())
    for (setting, is_sign), curves in found.groupby(["setting", found.metric != "l1_error"]):
        position = 1 + settings.index(setting) + is_sign * len(settings)
        ax = figure.add_subplot(
            2, len(settings), position, title=setting, xscale="log", yscale="log"
        )
        x, theorem = curves.against.iloc[0], curves.theorem.iloc[0]
        means = results.summary[results.summary.setting == setting]
        for (_, rate), shade in zip(curves.iterrows(), cycle(figures.PALETTE)):
            rows = means[(means.method == rate.method) & (means.metric == rate.metric)]
            level = rate.metric.partition("[")[2].rstrip("]")
            label = rate.method + figures.slope_text(rate) + f" at level {level}" * is_sign
            figures.curve(ax, rows, x, label, color=shade)
        drawn = means[means.metric.isin(curves.metric)].dropna(subset="value")
        at = drawn[x].to_numpy(float)
        height = 1.15 * (drawn.value / at**theorem).max()  # Only the bound's slope means anything.
        ends = np.array([at.min(), at.max()])
        ax.plot(ends, height * ends**theorem, "--", color="0.45", label=f"theorem, {theorem:.2f}")
        figures.label_axes(ax, drawn, x)
        ticks.mark_log_heights(ax)
        ax.set_ylabel("Share of wrong signs" if is_sign else "L1 error")
        ax.legend(loc="upper left", bbox_to_anchor=(0, -0.2))
    return figure


def _grid(n: list[int], d: list[int], observed: list[float], side: int) -> list[Scenario]:
    return [
        *Scenario.grid(["smooth link", "step link"], n=n, d=d[1]),
        *Scenario.grid("dimension", n=n[1], d=d),
        *Scenario.grid(_COMPLETION, d=side, observed=observed),
    ]


EXPERIMENT = Experiment(
    "rates",
    "Ours: the slopes of the errors in n, in d and in the observed share, beside the theorems'",
    problem=simulate,
    scenarios=_grid([100, 200, 400, 800, 1600], [5, 10, 20, 40], [0.2, 0.3, 0.5, 0.8], side=50),
    methods=[Method("ASSIST", assist)],
    metrics={"l1_error": mean_error, "sign_error": sign_error},
    figure=_figure,
    replicates=20,
    quick=_grid([40, 80], [3, 5], [0.4, 0.8], side=12),
    fit=fit_or_complete,
    tables={"slopes": slope_table},
)
