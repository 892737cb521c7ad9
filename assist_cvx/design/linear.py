"""The user's matrices, standardised; and fitted classifiers, returned to the user's units."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from assist_cvx.arrays import Array, Index
from assist_cvx.design import base
from assist_cvx.design.base import Design
from assist_cvx.design.samples import SampleSet


class LinearDesign(Design):
    """Each entry centred, and all divided by one number: their root mean square.

    One divisor for all entries keeps a coefficient's rank.
    """

    def __init__(self, samples: SampleSet, standardize: bool = True) -> None:
        self.samples, self.shape = samples, samples.shape
        self.weights = samples.weights / samples.weights.sum()
        size = samples.X.shape[1]
        self.mean, self.scale, self.variance = np.zeros(size), 1.0, np.empty(size)

        small = len(samples) * size <= base.KEPT_NUMBERS
        for at, block in [(slice(None), self.entries(np.arange(size)))] if small else self.blocks():
            self.mean[at], self.variance[at] = _centre(block, self.weights, standardize)
        if not np.isfinite(self.variance.sum()):
            raise ValueError("X holds numbers too large to square. Rescale it.")
        if standardize:
            self.scale = float(np.sqrt(self.variance.mean())) or 1.0
            self.variance /= self.scale**2
        if small:
            block /= self.scale
            self._kept = block

        covariates = samples.covariates.T.astype(float)
        self.covariate_mean, variance = _centre(covariates, self.weights)
        self.covariate_scale = np.sqrt(np.where(variance > 0, variance, 1.0))
        self.nuisance = np.vstack(
            [np.ones(len(samples)), covariates / self.covariate_scale[:, None]]
        )

    def _compute(self, at: Index) -> Array:
        wanted = at.ravel()
        if len(wanted) > 1 and (np.diff(wanted) == 1).all():
            raw = self.samples.X[self.samples.rows, wanted[0] : wanted[-1] + 1]
        else:
            raw = self.samples.X[np.ix_(self.samples.rows, wanted)]
        block = np.subtract(raw.T, self.mean[wanted, None], order="C")
        block /= self.scale
        return block.reshape(*at.shape, len(self.samples))

    def to_user_units(self, coef: Array, nuisance: Array) -> tuple[Array, Array, Array]:
        """The coefficients, intercepts and covariate coefficients that apply to raw data."""
        coef, covariate_coef = coef / self.scale, nuisance[:, 1:] / self.covariate_scale
        shift = coef.reshape(len(coef), -1) @ self.mean + covariate_coef @ self.covariate_mean
        return coef, nuisance[:, 0] - shift, covariate_coef

    def place(self, design: Design, coef: Array) -> Array:
        """The coefficients here that score as these do on a design made from this one."""
        return design.lift(coef)

    def score_functions(self, coef: Array, nuisance: Array) -> "ScoreFunctions":
        """Classifiers on this design, as functions of new data."""
        return ScoreFunctions(*self.to_user_units(coef, nuisance), self.spreads(coef, nuisance))


@dataclass(frozen=True)
class ScoreFunctions:
    """Level k's score is <X, coef[k]> + intercept[k] + covariates @ covariate_coef[k].

    `scale` is the spread of each level's scores on the training data, and 0 if they are constant.
    Each `kernels.KernelTerm` in `kernels` adds to the scores.
    """

    coef: Array
    intercept: Array
    covariate_coef: Array
    scale: Array
    kernels: Sequence[Any] = ()

    def take(self, at: Index) -> "ScoreFunctions":
        """Those of some levels."""
        arrays = self.coef[at], self.intercept[at], self.covariate_coef[at], self.scale[at]
        return ScoreFunctions(*arrays, [term.take(at) for term in self.kernels])

    def on(self, samples: SampleSet) -> Array:
        return self(samples.X, samples.rows, samples.covariates)

    def __call__(self, X: Array, rows: Index, covariates: Array) -> Array:
        """A row of scores for each level, from these rows of flattened samples."""
        width = max([X.shape[1], *(len(term.centres) for term in self.kernels)])
        flat, step = self.coef.reshape(len(self.coef), -1), max(1, base.BLOCK_NUMBERS // width)
        blocks = (X[rows[i : i + step]] for i in range(0, len(rows), step))
        traces = [sum((term(block) for term in self.kernels), flat @ block.T) for block in blocks]
        return np.hstack(traces) + self.intercept[:, None] + self.covariate_coef @ covariates.T


def _centre(block: Array, weights: Array, really: bool = True) -> tuple[Array, Array]:
    """Centre each row in place; return the means and mean squares. Constant rows become 0."""
    mean = np.zeros(len(block))
    if really:
        mean += block[:, 0]
        block -= mean[:, None]
        rest = block @ weights
        block -= rest[:, None]
        mean += rest
    return mean, np.einsum("pn,pn,n->p", block, block, weights)
