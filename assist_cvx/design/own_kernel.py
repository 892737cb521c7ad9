"""A user's kernel, with the checks of what a fit and its predictions assume of it."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from assist_cvx.arrays import Array
from assist_cvx.method.functions import UserFunction, agree, recorded_rows


@dataclass(eq=False)
class OwnKernel:
    """A function of a stack of matrices and the centres, which are the same at every call.

    The first call is on the centres themselves. It is checked, and a few of its rows are the
    `record` by which a change shows. `on_support` says that the matrices are blocks of the user's.
    """

    given: UserFunction
    on_support: bool
    record: Array | None = None

    def __call__(self, X: Array, centres: Array) -> Array:
        rows, against_centres = recorded_rows(len(centres)), partial(self._gram, centres=centres)
        gram = against_centres(X)
        if self.record is None:
            self.record = gram[rows]
            self.given.check_each_alone(against_centres, centres[rows], among_others=self.record)
            self._check_inner_product(gram)
        now = against_centres(centres[rows])
        self.given.check_unchanged(now, self.record, "Fit the model again")
        return gram

    def _check_inner_product(self, gram: Array) -> None:
        if not agree(gram.T, gram, 1e-6):
            raise self.given.error("is not symmetric: kernel(X, X) differs from its transpose")
        values = np.linalg.eigvalsh(gram)
        if values[0] < -1e-6 * np.abs(values).max():
            raise self.given.error(
                "is not positive semidefinite: on the training samples, its eigenvalues run from "
                f"{values[0]:.3g} to {values[-1]:.3g}"
            )

    def _gram(self, X: Array, centres: Array) -> Array:
        try:
            return self.given.evaluate((len(X), len(centres)), X, centres)
        except Exception as error:
            if not self.on_support:
                raise
            raise self.given.error(
                f"failed on blocks of shape {X.shape[1:]}. Under a support, a kernel gets only the "
                "chosen rows and columns; leave the support out to give it whole matrices. "
                f"{type(error).__name__}: {error}"
            ) from error
