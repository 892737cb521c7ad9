"""The screen: ridge regression on each candidate design, with its held-out error in closed form.

One decomposition gives the error of leaving out each sample, or each group, at every ridge. A
support is chosen on all the samples, so its error flatters it. It is charged the logarithm of the
number of supports of its size, which bounds what the luckiest of them gains on noise.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import comb, log

import numpy as np

from assist_cvx.arrays import Array
from assist_cvx.design.base import Design
from assist_cvx.design.least_squares import coefficients, held_out_residuals, members, ridges_of
from assist_cvx.design.scalings import AXES
from assist_cvx.method.projection import Limits
from assist_cvx.series.designs import Designs
from assist_cvx.series.recipe import View
from assist_cvx.series.units import Units
from assist_cvx.tuning import constants
from assist_cvx.tuning.rules import log_likelihood


@dataclass(frozen=True)
class Screened:
    """The held-out `residuals` of each guide, at its best ridge, and the first guides' `ridge`.

    `gains` has each guide's log-likelihood over that of the intercept and covariates alone, and
    `charge` is what the choice of a support costs.
    """

    residuals: Array
    ridge: float
    gains: Array
    charge: float = 0.0

    @property
    def evidence(self) -> float:
        return float(self.gains.sum() - self.charge)


class Screen:
    """`guides` has the shape (series, guides, samples). `folds` numbers each sample's fold."""

    def __init__(
        self, designs: Designs, guides: Array, groups: Array | None, folds: Array, widest: Limits
    ) -> None:
        self.designs, self.guides, self.groups, self.folds = designs, guides, groups, folds
        whole = designs.whole
        self.units = Units(whole.weights, np.arange(len(folds)) if groups is None else groups)
        nothing = whole.restrict(tuple(np.arange(0) for _ in whole.shape))
        residuals = self._null = self._path([nothing])[0]
        if groups is not None:  # what matters is how alike a group's samples are after a fit
            path = self._path(self.designs_for(widest, View(AXES)))
            residuals = path[(path[:, :, 0] ** 2 @ whole.weights).sum(axis=1).argmin()]
        self.size = self.units.effective_size(residuals[:, 0])

    def designs_for(self, limits: Limits, view: View) -> list[Design]:
        """Each series has a support of its own."""
        return [self.designs.on_support(limits, guides, view) for guides in self.guides]

    def regress(self, designs: Sequence[Design]) -> Screened:
        """Ridge regression of each series' guides on its design."""
        low, high = (end(self.guides, axis=2, keepdims=True) for end in (np.min, np.max))
        # A wild sample's prediction is drawn in, or it alone would choose the ridge.
        fitted = (self.guides - self._path(designs)).clip(2 * low - high, 2 * high - low)
        self.designs.kernels.held.clear()  # most kernels get no further than the screen
        path, weights = self.guides - fitted, self.units.weights
        gains = self._gains(path, self._null)[:, :, 0].sum(axis=1)
        # Light ridges tie where they all but interpolate, and the heaviest is the steadiest.
        ridge = ridges_of(designs[0])[gains >= gains.max() - constants.TIE][-1]
        # Calibration will stretch the scores, so their shrinkage costs nothing. And a sign series
        # never predicts beyond the range of its response.
        scores = self._null - path
        slopes = (scores * self._null) @ weights / (scores**2 @ weights + 1e-300)
        fitted = self.guides - self._null + slopes.clip(0)[..., None] * scores
        path = self.guides - fitted.clip(low, high)
        best = (path**2 @ weights).sum(axis=1).argmin(axis=0)
        residuals = np.stack([path[r, :, k] for k, r in enumerate(best)], axis=1)
        return Screened(residuals, float(ridge), self._gains(residuals, self._null))

    def charged(self, found: Screened) -> Array:
        """The residuals of each series' first guide, enlarged by what the support is charged."""
        return found.residuals[:, 0] * np.exp(found.charge / (self.size * found.gains.size))

    def limits(self, candidates: Sequence[Limits], prune: bool) -> dict[Limits, Screened]:
        """Each pair of rank and support, with the rows and columns in like units.

        With `prune`, a support is skipped if it would fall short of the best so far even though
        each of its entries explained as much as those of the last one did.
        """
        shape = self.designs.whole.shape
        found: dict[Limits, Screened] = {}
        by_size: dict[tuple[int, ...], list[Limits]] = {}
        for limits in sorted(candidates, key=lambda limits: limits.entries):
            by_size.setdefault(limits.sizes, []).append(limits)
        *narrower, widest = by_size.values()
        best, per_entry = 0.0, np.inf
        for pairs in (widest, *narrower):
            if prune and per_entry * pairs[0].entries <= best:
                continue
            designs = self.designs_for(pairs[0], View(AXES))
            axes = list(zip(shape, pairs[0].sizes, strict=True))[
                : 1 if pairs[0].symmetric else None
            ]
            charge = len(designs) * sum(log(comb(*axis)) for axis in axes)
            any_rank = replace(self.regress(designs), charge=charge)
            found |= self._ranks(pairs, designs, any_rank)
            explained = -np.expm1(
                -2 * max(any_rank.evidence, 0) / (self.size * any_rank.gains.size)
            )
            best = max(best, explained)
            per_entry = np.inf if pairs is widest else explained / pairs[0].entries
        return found

    def _ranks(
        self, pairs: list[Limits], designs: list[Design], any_rank: Screened
    ) -> dict[Limits, Screened]:
        """What projecting each fold's coefficient on a rank gains, over leaving it as it is."""
        if not any(limits.rank_binds for limits in pairs):
            return dict.fromkeys(pairs, any_rank)
        folds, ridge, coefs = members(self.folds), any_rank.ridge, []
        for design, (y, *_) in zip(designs, self.guides, strict=True):
            # A fit without some samples is the fit in which they have their held-out predictions.
            residuals = held_out_residuals(design, y[None], np.array([ridge]), self.folds)[0, 0]
            inside = self.folds == np.unique(self.folds)[:, None]
            coefs.append(coefficients(design, y - inside * residuals, ridge))

        def residuals_within(limits: Limits | None) -> Array:
            rows = []
            for design, coef, (y, *_) in zip(designs, coefs, self.guides, strict=True):
                scores = design.without_nuisance(design.scores(limits(coef) if limits else coef))
                held_out, rest = np.empty(len(y)), design.without_nuisance(y)
                for row, at in zip(scores, folds, strict=True):
                    held_out[at] = row[at]
                rows.append(
                    rest - held_out * np.maximum(held_out @ rest, 0) / (held_out @ held_out or 1)
                )
            return np.array(rows)[:, None]

        found, whole = dict.fromkeys(pairs, any_rank), residuals_within(None)
        for limits in (limits for limits in pairs if limits.rank_binds):
            # A fold lacks some samples. Where that costs ridge regression much more than their
            # share, as near interpolation, the rank is not credited with the difference.
            residuals, lacking = residuals_within(limits), np.log1p(-1 / max(len(folds), 2))
            most = self._gains(residuals, any_rank.residuals) - self.size / 2 * lacking
            gains = np.minimum(self._gains(residuals, whole), most)
            factor = np.exp(-gains / self.size)[:, :, None]
            found[limits] = replace(
                any_rank, residuals=any_rank.residuals * factor, gains=any_rank.gains + gains
            )
        return found

    def _path(self, designs: Sequence[Design]) -> Array:
        """The held-out residuals, by ridge, series, guide and sample."""
        if len(set(designs)) == 1:
            flat = self.guides.reshape(-1, len(self.folds))
            path = held_out_residuals(designs[0], flat, ridges_of(designs[0]), self.groups)
            return path.reshape(-1, *self.guides.shape)
        pairs = zip(designs, self.guides, strict=True)
        return np.stack([held_out_residuals(d, Y, ridges_of(d), self.groups) for d, Y in pairs], 1)

    def _gains(self, residuals: Array, rival: Array) -> Array:
        ours, theirs = (values**2 @ self.units.weights + 1e-18 for values in (residuals, rival))
        return log_likelihood(ours / theirs, self.size)
