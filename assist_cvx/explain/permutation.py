"""A permutation test of whether the matrices add anything to the covariates."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone, is_classifier
from sklearn.model_selection import GroupKFold, KFold, StratifiedGroupKFold, StratifiedKFold
from sklearn.preprocessing import SplineTransformer
from sklearn.utils import check_random_state
from sklearn.utils.validation import has_fit_parameter

from assist_cvx.arrays import Array
from assist_cvx.checks import check_count
from assist_cvx.estimators.covariates import axis_names, check_covariates
from assist_cvx.estimators.labels import check_labels, check_response
from assist_cvx.parallel import run_jobs
from assist_cvx.values import as_numbers

_BLOCK = 5
"""The fewest samples or groups in a block. A fifth of them stay in place, which costs power."""

_SAMPLES_PER_TERM = 4
"""The covariates get further terms only while there are this many samples for each."""

_KNOTS = (5, 9, 17, 33)
"""Of each covariate's spline, and then of the finer ones on offer."""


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
    smooth function of each covariate and of their products, plus exchangeable noise. Samples, or
    else groups, must be independent. The model must not have been chosen on these data; a CV
    estimator, which is tuned anew in every fit, is sound.

    Parameters
    ----------
    model : estimator
        Cloned, and fitted ``cv * (n_permutations + 1)`` times. One that takes no `covariates` gets
        flat rows that end in them.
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
    terms = _terms(Z, responses, sites, units=sum(map(len, blocks)))
    explained = terms, terms.T @ X.reshape(len(X), -1)
    judge = partial(_error, template, X, explained, y, Z, groups, folds)
    error, *permuted = run_jobs(judge, orders, n_jobs, verbose, "Permutations")
    as_good = sum(other <= error * (1 + 1e-9) for other in permuted)  # Ties count against.
    return PermutationTest((1 + as_good) / len(orders), error, np.array(permuted), shuffle)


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
    Z = _standardised(Z)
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


def _terms(Z: Array, responses: Array, sites: Array, units: int) -> Array:
    """Orthonormal functions of the covariates, centred within sites, to regress the matrices on.

    They are linear and then, as the sample allows, squares, products and cubic splines. A covariate
    also gets a finer spline if that predicts the responses better, by generalised cross-validation:
    a wave that the matrices share with the responses would otherwise pass for an effect. The test
    is conditional on the responses, so it may look at them. `units` counts the independent ones.
    """

    def centred(columns: Array) -> Array:
        sums = np.zeros((sites.max() + 1, columns.shape[1]))
        np.add.at(sums, sites, columns)
        return columns - (sums / np.bincount(sites)[:, None])[sites]

    terms = Z = _standardised(Z)
    many = Z[:, [len(np.unique(column)) > 2 for column in Z.T]] if Z.size else Z
    first, second = np.triu_indices(Z.shape[1], 1)
    for more in (many**2, Z[:, first] * Z[:, second], _splines(many, _KNOTS[0])):
        if len(Z) >= _SAMPLES_PER_TERM * (terms.shape[1] + more.shape[1]):
            terms = np.column_stack([terms, more])
    basis, responses = _beyond(Z[:, :0], centred(terms)), centred(responses)
    free = units - sites.max() - 1

    def error(basis: Array) -> float:
        residuals = responses - basis @ (basis.T @ responses)
        return np.sum(residuals**2) / (free - basis.shape[1]) ** 2

    for column in many.T:
        # Knots at quantiles follow a skewed covariate, and even ones a wave in its tails.
        kinds = product(_KNOTS[1:], ("quantile", "uniform"))
        finer = (centred(_splines(column[:, None], *kind)) for kind in kinds)
        wider = [np.hstack([basis, _beyond(basis, more)]) for more in finer]
        if wider := [each for each in wider if 2 * each.shape[1] <= free]:
            basis = min([basis, *wider], key=error)
    return basis


def _splines(columns: Array, knots: int, spacing: str = "quantile") -> Array:
    spline = SplineTransformer(n_knots=knots, knots=spacing, include_bias=False)
    return spline.fit_transform(columns) if columns.size else columns


def _beyond(basis: Array, columns: Array) -> Array:
    """An orthonormal basis of what columns of about unit size add to an orthonormal basis."""
    vectors, sizes, _ = np.linalg.svd(columns - basis @ (basis.T @ columns), full_matrices=False)
    return vectors[:, sizes > 1e-6]


def _standardised(Z: Array) -> Array:
    return (Z - Z.mean(axis=0)) / np.where(np.ptp(Z, axis=0) > 0, Z.std(axis=0), np.inf)


def _folds(y: Array, groups: Array | None, cv: int, classes: bool, seed: int) -> list[Any]:
    kinds = (KFold, StratifiedKFold) if groups is None else (GroupKFold, StratifiedGroupKFold)
    count = min(cv, len(y) if groups is None else groups.max() + 1)
    if count < 2:
        raise ValueError("The test needs at least two groups, or two samples.")
    return list(kinds[classes](count, shuffle=True, random_state=seed).split(y, y, groups))


def _error(
    template: Any,
    X: Array,
    explained: tuple[Array, Array],
    y: Array,
    Z: Array,
    groups: Array | None,
    folds: list[Any],
    order: Array,
) -> float:
    terms, coefficients = explained
    X = X[order] + ((terms - terms[order]) @ coefficients).reshape(X.shape)
    takes_covariates = has_fit_parameter(template, "covariates")
    if not takes_covariates:
        X = np.column_stack([X.reshape(len(X), -1), Z])

    def given(rows: Array) -> dict[str, Array]:
        return {"covariates": Z[rows]} if takes_covariates and Z.size else {}

    total = 0.0
    for train, test in folds:
        extra = given(train)
        if groups is not None and has_fit_parameter(template, "groups"):
            extra["groups"] = groups[train]
        model = clone(template).fit(X[train], y[train], **extra)
        if hasattr(model, "predict_proba"):
            seen = y[test, None] == model.classes_
            total += np.sum((model.predict_proba(X[test], **given(test)) - seen) ** 2)
        elif is_classifier(model):
            total += 2 * np.sum(model.predict(X[test], **given(test)) != y[test])
        else:
            total += np.sum((np.ravel(model.predict(X[test], **given(test))) - y[test]) ** 2)
    return float(total / len(y))
