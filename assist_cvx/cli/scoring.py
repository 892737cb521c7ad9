"""Score the whole procedure of `fit`, and its rivals, on the same held-out subjects."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.stats import sem
from sklearn.metrics import mean_absolute_error, mean_pinball_loss, roc_auc_score
from tqdm import tqdm

from assist_cvx.arrays import Array, Index
from assist_cvx.cli import rivals
from assist_cvx.cli.options import verbosity
from assist_cvx.cli.training import Part, Training
from assist_cvx.tuning.splits import splitter

Folds = list[tuple[Index, Index]]


@dataclass(frozen=True)
class Measure:
    """A score of one fold. The one with a `direction`, +1 if more is better, compares methods."""

    name: str
    of: Callable[[Array, Array], Any]
    style: str = ".3f"
    direction: int = 0


def score(training: Training) -> tuple[dict[str, str], Array | None]:
    """The lines to print, and the model's held-out estimates or probabilities."""
    folds = _outer_folds(training)
    if not folds:
        return {"Score": "none: too few subjects or groups to hold some out"}, None
    everyone, measures = training.everyone, _measures(training)
    sizes = np.array([len(test) for _, test in folds])

    def by_fold(estimates: Array) -> list[Array]:
        parts = [(everyone.y[test], estimates[test]) for _, test in folds]
        return [np.array([measure.of(*part) for part in parts]) for measure in measures]

    def listed(scores: list[Array]) -> str:
        pairs = zip(measures, scores, strict=True)
        return ", ".join(f"{m.name} {_summary(values, sizes, m.style)}" for m, values in pairs)

    held_out = _held_out(training, folds, Training.fit_and_predict)
    ours, comparisons = by_fold(held_out), []
    plain = "a constant" if everyone.covariates is None else "covariates alone"
    for name, rival in {
        plain: rivals.without_matrices,
        "ridge regression": rivals.ridge_regression,
    }.items():
        try:
            theirs = by_fold(_held_out(training, folds, rival))
        except (ValueError, MemoryError) as error:  # a rival's trouble must not cost the model
            comparisons.append(f"{name}: not scored, because {error}")
            continue
        k, chief = next((k, measure) for k, measure in enumerate(measures) if measure.direction)
        lead = _summary(chief.direction * (ours[k] - theirs[k]), sizes, chief.style, is_lead=True)
        comparisons.append(f"{name}: {listed(theirs)}; the model's lead in {chief.name}: {lead}")
    grouped = "" if everyone.groups is None else "grouped "
    return {
        "Score": f"cross-validated {listed(ours)}",
        "Rivals": "\n".join(comparisons),
        "Folds": f"the same {len(folds)} {grouped}folds for all, which tuning did not see; "
        "+/- is the standard error across them",
    }, held_out


def _outer_folds(training: Training) -> Folds:
    """No folds, unless each training part can be divided again for tuning."""
    everyone = training.everyone
    if (count := training.fold_count(everyone)) < 2:
        return []
    cv = splitter(count, training.classifies, everyone.groups is not None, training.seed)
    folds = [fold for fold in cv.split(everyone.X, everyone.y, everyone.groups) if len(fold[1])]
    return folds if all(training.fold_count(everyone.take(seen)) > 1 for seen, _ in folds) else []


def _held_out(
    training: Training, folds: Folds, method: Callable[[Training, Part, Part], Array]
) -> Array:
    take = training.everyone.take
    progress = tqdm(folds, desc="Scoring", leave=False, disable=not verbosity())
    estimates = np.concatenate([method(training, take(seen), take(new)) for seen, new in progress])
    return estimates[np.argsort(np.concatenate([new for _, new in folds]))]


def _measures(training: Training) -> list[Measure]:
    classes, tau = training.classes, training.quantile
    if training.classifies:
        several = int(len(classes) > 2)
        return [
            Measure("AUC", lambda y, p: _auc(y, p, classes), direction=1 - several),
            Measure(
                "accuracy", lambda y, p: np.mean(classes[p.argmax(axis=1)] == y), direction=several
            ),
        ]
    if tau is None:
        variance = training.everyone.y.var()  # of everyone, as a small fold's own is erratic
        return [
            Measure("mean absolute error", mean_absolute_error, ".4g"),
            Measure("R2", lambda y, f: 1 - np.mean((y - f) ** 2) / variance, direction=1),
        ]
    if tau == 0.5:
        loss = Measure("mean absolute error", mean_absolute_error, ".4g", -1)
    else:
        loss = Measure("pinball loss", lambda y, f: mean_pinball_loss(y, f, alpha=tau), ".4g", -1)
    return [loss, Measure("coverage", lambda y, f: np.mean(y <= f))]


def _auc(y: Array, probabilities: Array, classes: Array) -> float:
    """The mean over the classes present, each against the rest. NaN if there is only one."""
    areas = [
        roc_auc_score(y == label, column)
        for label, column in zip(classes, probabilities.T, strict=True)
        if 0 < np.mean(y == label) < 1
    ]
    return float(np.mean(areas)) if areas else np.nan


def _summary(values: Array, sizes: Array, style: str, is_lead: bool = False) -> str:
    """The mean over the folds in which a score is defined, and its standard error."""
    defined = ~np.isnan(values)
    if defined.sum() < 2:
        return "undefined"
    mean = np.average(values[defined], weights=sizes[defined])
    error, folds = sem(values[defined]), defined.sum()
    if is_lead:  # widened for the overlap of the training parts (Nadeau and Bengio, 2003)
        error *= np.sqrt(1 + folds / (folds - 1))
    return f"{mean:{'+' * is_lead}{style}} +/- {error:{style}}"
