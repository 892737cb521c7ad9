"""Connectome-based predictive modelling (Shen and others, 2017)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import stats
from sklearn.base import is_classifier

from assist_cvx.experiments.baselines.base import Classifier, FlatDesign, Regressor, TunedLinear
from assist_cvx.experiments.baselines.logistic_solvers import newton


class _CPM(TunedLinear):
    def _solve(self, design: FlatDesign, y: np.ndarray) -> np.ndarray:
        def path(rows: np.ndarray, candidates: Sequence[dict[str, Any]]) -> np.ndarray:
            entries, free = design.entries[rows], design.free[rows]
            signs, p_values = _partial_correlations(entries, y[rows], free)
            solutions = []
            for candidate in candidates:
                sets = np.array([signs > 0, signs < 0]) & (p_values < candidate["p_value"])
                line = self._line(entries @ sets.T / design.scale, free, y[rows])
                solutions.append(np.r_[line[:2] @ sets / design.scale, line[2:]])
            return np.array(solutions)

        return self._tune(design, y, [{"p_value": p} for p in self._grid(1, 1e-8)], path)

    def _line(self, sums: np.ndarray, free: np.ndarray, y: np.ndarray) -> np.ndarray:
        features = np.c_[sums, free]
        if not is_classifier(self):
            return np.linalg.lstsq(features, y, rcond=None)[0]
        # Edges chosen on these samples often separate them; a unit prior keeps the slopes finite.
        ridges = np.r_[sums.var(axis=0), np.zeros(free.shape[1])] / len(y)
        return newton(features, y, ridges, np.zeros(len(ridges)))


def _partial_correlations(
    entries: np.ndarray, y: np.ndarray, free: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each entry's correlation with y given the free columns, and its two-sided p-value."""
    inverse = np.linalg.pinv(free)
    residuals, target = entries - free @ (inverse @ entries), y - free @ (inverse @ y)
    norms = np.linalg.norm(residuals, axis=0) * np.linalg.norm(target)
    varying = norms > 1e-10 * norms.max()
    correlations = np.divide(target @ residuals, norms, out=np.zeros(len(norms)), where=varying)
    shape = (len(y) - free.shape[1] - 1) / 2
    return correlations, 2 * stats.beta.cdf((1 - np.abs(correlations)) / 2, shape, shape)


class CPMRegressor(Regressor, _CPM):
    """Keep the edges correlated with y, sum the positive and the negative sets, and fit a line.

    Correlations are partial, given the covariates. The p-value below which an edge is kept is
    tuned by cross-validation. The parameters and attributes are those of :class:`Ridge`.
    """


class CPMClassifier(Classifier, _CPM):
    """:class:`CPMRegressor` for two classes, with a logistic curve in place of the line."""
