"""A permutation test of whether the matrices add anything to the covariates."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone, is_classifier
from sklearn.utils import check_random_state

from assist_cvx.arrays import Array
from assist_cvx.checks import check_count
from assist_cvx.estimators.covariates import axis_names, check_covariates
from assist_cvx.estimators.foreign import fit_any, predict_any
from assist_cvx.estimators.labels import check_labels, check_response
from assist_cvx.explain.adjustment import adjustment, centred, misses_a_shared_term, standardised
from assist_cvx.parallel import run_jobs
from assist_cvx.tuning.splits import splitter
from assist_cvx.values import as_numbers

_BLOCK = 5
"""The fewest samples or groups in a block. A fifth of them stay in place, which costs power."""


@dataclass(frozen=True, eq=False)
class PermutationTest:
    """The result of `permutation_test`.

    Attributes
    ----------
    pvalue : float
        The share of the arrangements, the observed one among them, whose error is no larger than
        the observed.
    error : float
        The cross-validated squared error; for a classifier, the Brier score.
    permuted_errors : ndarray of shape (n_permutations,)
    shuffle : {"samples", "groups", "within"}
        What was exchanged: samples, whole groups, or samples within their group.
    """

    pvalue: float
    error: float
    permuted_errors: Array = field(repr=False)
    shuffle: str


def permutation_test(
    model: Any,
    X: ArrayLike,
    y: ArrayLike,
    *,
    covariates: ArrayLike | None = None,
    groups: ArrayLike | None = None,
    n_permutations: int = 199,
    shuffle: str = "auto",
    cv: int = 5,
    n_jobs: int | None = None,
    random_state: Any = None,
    verbose: int = 0,
) -> PermutationTest:
    """Test the hypothesis that the matrices are independent of y, given the covariates.

    The responses and the covariates stay together. The matrices are exchanged within blocks of
    samples that have similar covariates, after what the covariates explain of them is taken out.
    Each arrangement is judged by the model's cross-validated error, on the same folds.

    The test is exact with no covariates, or when each combination of their values occurs at least
    five times. Otherwise it is approximate: it assumes that, within a block, the matrices are a
    smooth function of each covariate and of their products, plus exchangeable noise. A warning
    says if the samples are too few for that adjustment, or show that it failed. Samples, or else
    groups, must be independent. The model must not have been chosen on these data; a CV estimator,
    which is tuned anew in every fit, is sound.

    Parameters
    ----------
    model : estimator
        Cloned, and fitted ``cv * (n_permutations + 1)`` times. It gets the matrices, the covariates
        and the groups as in a study, through any pipeline or search.
    X, y, covariates
        As for the model's `fit`.
    groups : array of shape (n,), optional
        Related samples. Folds keep them together.
    n_permutations : int
        The least possible p-value is 1 / (n_permutations + 1).
    shuffle : {"auto", "groups", "within"}
        "groups" exchanges whole groups of equal size, such as subjects with repeated visits.
        "within" exchanges samples within each group, such as a site, and so also asks what the
        matrices add to the group. "auto" is "groups" if y is constant in each, or if the groups
        outnumber their average size.
    cv : int
        The number of folds.
    n_jobs, random_state, verbose
        As in scikit-learn.
    """
    check_count("n_permutations", n_permutations)
    check_count("cv", cv, least=2)
    if shuffle not in ("auto", "groups", "within") or (groups is None and shuffle != "auto"):
        raise ValueError(
            f'shuffle must be "auto" or, with groups, "groups" or "within": {shuffle!r}.'
        )
    if any(k.endswith("n_covariates") and v for k, v in model.get_params().items()):
        raise ValueError(
            "Covariates packed into X would be shuffled with it. Give them as `covariates`, to a "
            "model without n_covariates."
        )
    axis_names(X, "X")  # refuses samples whose names differ
    X = as_numbers(X, "X")
    if not np.isfinite(X).all():
        raise ValueError("X has missing or infinite values.")
    y = check_labels(y, len(X)) if is_classifier(model) else check_response(y, len(X))
    Z = check_covariates(covariates, len(X))
    if groups is not None:
        groups = np.unique(check_labels(groups, len(X), "groups"), return_inverse=True)[1]

    rng = check_random_state(random_state)
    seed = rng.randint(2**31 - 1)
    unset = [k for k, v in model.get_params().items() if k.endswith("random_state") and v is None]
    template = clone(model).set_params(**dict.fromkeys(unset, seed))
    shuffle = _what_to_shuffle(y, groups) if shuffle == "auto" else shuffle
    blocks = _blocks(Z, groups, shuffle)
    orders = [np.arange(len(X)), *(_order(blocks, len(X), rng) for _ in range(n_permutations))]

    folds = _folds(y, groups, cv, is_classifier(model), seed)
    responses = (y[:, None] == np.unique(y) if is_classifier(model) else y[:, None]).astype(float)
    sites = np.asarray(groups) if shuffle == "within" else np.zeros(len(X), int)
    units = [rows for block in blocks for rows in block]
    terms, is_whole = adjustment(Z, responses, sites, len(units))
    flat = X.reshape(len(X), -1)
    if any(np.ptp(Z[block], axis=0).any() for block in blocks):  # otherwise the test is exact
        if not is_whole:
            _warn_of_level("the samples are too few to adjust for all their squares and products")
        elif misses_a_shared_term(centred(flat, sites), centred(responses, sites), terms, Z, units):
            _warn_of_level("after the adjustment, the matrices still vary with them")
    explained = terms, terms.T @ flat
    judge = partial(_error, template, X, explained, y, Z if Z.size else None, groups, folds)
    error, *permuted = run_jobs(judge, orders, n_jobs, verbose, "Permutations")
    as_good = sum(other <= error * (1 + 1e-9) for other in permuted)  # Ties count against.
    return PermutationTest((1 + as_good) / len(orders), error, np.array(permuted), shuffle)


def _warn_of_level(cause: str) -> None:
    warnings.warn(
        f"The test may not hold its level given these covariates: {cause}. The p-value may be too "
        "small. Use fewer covariates, or add one for each way in which they act.",
        stacklevel=3,
    )


def _what_to_shuffle(y: Array, groups: Array | None) -> str:
    if groups is None:
        return "samples"
    count = groups.max() + 1
    constant = len(set(zip(groups, y, strict=True))) == count
    return "groups" if constant or count > len(y) / count else "within"


def _blocks(Z: Array, groups: Array | None, shuffle: str) -> list[Array]:
    """Arrays of sample numbers, whose rows may be exchanged. A row is one sample or one group."""
    labels = np.zeros(len(Z), int) if groups is None else groups
    members = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    if shuffle == "groups":
        sizes = sorted(set(map(len, members)))
        strata = [np.array([rows for rows in members if len(rows) == size]) for size in sizes]
    else:
        strata = [rows[:, None] for rows in members]
    fixed = sum(stratum.size for stratum in strata if len(stratum) == 1)
    if fixed > len(Z) / 2:
        alone = "have no other of their size" if shuffle == "groups" else "hold one sample"
        message = f"{fixed} of {len(Z)} samples cannot be exchanged, since their groups {alone}."
        if fixed == len(Z):
            raise ValueError(message)
        warnings.warn(f"{message} The test has little power.", stacklevel=3)
    Z = standardised(Z)
    return [block for stratum in strata for block in _halved(stratum, Z[stratum].mean(axis=1))]


def _halved(units: Array, Z: Array) -> Iterator[Array]:
    """Split near the median of the covariate that varies most, while the parts are large enough."""
    for column in Z.T[np.argsort(-Z.var(axis=0))]:
        cuts, counts = np.unique(column, return_counts=True)
        smaller = np.minimum(counts.cumsum(), len(column) - counts.cumsum())
        if smaller.max() >= _BLOCK:
            low = column <= cuts[smaller.argmax()]
            yield from _halved(units[low], Z[low])
            yield from _halved(units[~low], Z[~low])
            return
    yield units


def _order(blocks: list[Array], n: int, rng: np.random.RandomState) -> Array:
    order = np.arange(n)
    for block in blocks:
        order[block] = rng.permutation(block)
    return order


def _folds(y: Array, groups: Array | None, cv: int, classes: bool, seed: int) -> list[Any]:
    count = min(cv, len(y) if groups is None else groups.max() + 1)
    if count < 2:
        raise ValueError("The test needs at least two groups, or two samples.")
    return list(splitter(count, classes, groups is not None, seed).split(y, y, groups))


def _error(
    template: Any,
    X: Array,
    explained: tuple[Array, Array],
    y: Array,
    Z: Array | None,
    groups: Array | None,
    folds: list[Any],
    order: Array,
) -> float:
    terms, coefficients = explained
    X = X[order] + ((terms - terms[order]) @ coefficients).reshape(X.shape)
    total = 0.0
    for train, test in folds:
        given = (None if part is None else part[train] for part in (Z, groups))
        model = fit_any(clone(template), X[train], y[train], *given)
        new = X[test], None if Z is None else Z[test]
        if hasattr(model, "predict_proba"):
            seen = y[test, None] == model.classes_
            total += np.sum((predict_any(model, "predict_proba", *new) - seen) ** 2)
        elif is_classifier(model):
            total += 2 * np.sum(predict_any(model, "predict", *new) != y[test])
        else:
            total += np.sum((np.ravel(predict_any(model, "predict", *new)) - y[test]) ** 2)
    if not np.isfinite(total):
        raise ValueError(
            f"The held-out error of this {type(template).__name__} is {total}, which cannot be "
            "ranked. The test needs a model whose predictions are all finite."
        )
    return float(total / len(y))
