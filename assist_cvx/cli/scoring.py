"""Score the whole procedure of `fit`, and its rivals, on the same held-out subjects."""

import hashlib
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from tqdm import tqdm

from assist_cvx.arrays import Array, Index
from assist_cvx.cli.measures import measures_of, summary
from assist_cvx.cli.options import verbosity
from assist_cvx.cli.rivals import Predictor, rivals_of
from assist_cvx.cli.training import FOLDS, Part, Procedure
from assist_cvx.files.messages import notice
from assist_cvx.tuning.splits import splitter


class Folds:
    """The outer folds, which keep whole every unit: a group, or the copies of one matrix."""

    def __init__(self, training: Procedure) -> None:
        self.training, everyone = training, training.everyone
        self.copies = _copies(everyone.X)
        self.units = _merged(self.copies, everyone.groups)
        self.grouped = self.units.max() + 1 < len(self.units)
        has_copies = self.copies.max() + 1 < len(self.copies)
        self.everyone = replace(everyone, groups=self.units) if has_copies else everyone
        self.splits: list[tuple[Index, Index]] = []
        if (count := training.fold_count(self.everyone)) > 1:
            cv = splitter(
                count, training.classifies, self.everyone.groups is not None, training.seed
            )
            splits = [
                s for s in cv.split(everyone.X, everyone.y, self.everyone.groups) if len(s[1])
            ]
            if all(training.fold_count(self._to_learn_from(seen)) > 1 for seen, _ in splits):
                self.splits = splits

    def held_out(self, method: Predictor) -> Array:
        """Each subject's estimate or probabilities, by a method fitted to the other folds."""
        progress = tqdm(self.splits, desc="Scoring", leave=False, disable=not verbosity())
        estimates = [
            method(self.training, self._to_learn_from(seen), self.everyone.take(new))
            for seen, new in progress
        ]
        return np.concatenate(estimates)[np.argsort(np.concatenate([s[1] for s in self.splits]))]

    def _to_learn_from(self, rows: Index) -> Part:
        """A training part with too few groups to divide is tuned within them."""
        part = self.everyone.take(rows)
        return (
            part if self.training.fold_count(part) > 1 else replace(part, groups=self.copies[rows])
        )


def score(training: Procedure) -> tuple[dict[str, str], Array | None]:
    """The lines to print, and the model's held-out estimates or probabilities."""
    folds, measures, y = Folds(training), measures_of(training), training.everyone.y
    if len(folds.splits) < 2:
        return {"Score": "none: too few subjects or groups to hold some out"}, None
    k, chief = next((k, measure) for k, measure in enumerate(measures) if measure.direction)

    def contributions(estimates: Array) -> Array:
        return np.array([m.of(y, estimates, [new for _, new in folds.splits]) for m in measures])

    def listed(scores: Array) -> str:
        pairs = zip(measures, scores, strict=True)
        return ", ".join(f"{m.name} {summary(values, folds.units, m.style)}" for m, values in pairs)

    def comparison(forms: dict[str, Predictor]) -> str:
        scored, trouble = {}, ""
        for form, method in forms.items():
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")  # they would seem to be about the model
                    scored[form] = contributions(folds.held_out(method))
            except (ValueError, MemoryError) as error:  # a rival's trouble must not cost the model
                trouble += f"; {form or 'it'} failed, because {error}"
        if not scored:
            return f"not scored{trouble}"
        leads = {form: chief.direction * (ours[k] - theirs[k]) for form, theirs in scored.items()}
        best = min(leads, key=lambda form: np.nansum(leads[form]))
        # The training parts overlap, so a difference varies more than its units show (Nadeau and
        # Bengio, 2003).
        widening = np.sqrt(1 + len(folds.splits) / (len(folds.splits) - 1))
        lead = summary(leads[best], folds.units, f"+{chief.style}", widening)
        chosen = f" ({best})" * bool(best)
        return f"{listed(scored[best])}{chosen}; the model's lead in {chief.name}: {lead}{trouble}"

    held_out = folds.held_out(Procedure.fit_and_predict)
    ours = contributions(held_out)
    rivals = [f"{name}: {comparison(forms)}" for name, forms in rivals_of(training).items()]
    count, kind = folds.units.max() + 1, "groups" if folds.grouped else "subjects"
    return {
        "Score": f"cross-validated {listed(ours)}",
        "Rivals": "\n".join(rivals),
        "Folds": f"the same {len(folds.splits)} {'grouped ' * bool(folds.grouped)}folds for all, "
        f"which tuning did not see; +/- is the standard error across the {count} {kind}",
    }, held_out


def _copies(X: Array) -> Index:
    """Number the matrices, with one number for those that are identical.

    Fewer distinct matrices than folds are the conditions of an experiment, and not copies.
    """
    digests = [hashlib.blake2b((matrix + 0.0).tobytes()).hexdigest() for matrix in X]  # -0 is 0
    numbers, distinct = pd.factorize(np.array(digests))
    if len(distinct) < FOLDS:
        return np.arange(len(X))
    if len(distinct) < len(X):
        notice(
            f"only {len(distinct)} of the {len(X)} matrices differ; in scoring, "
            "identical ones stay within one fold and count as one group"
        )
    return numbers


def _merged(copies: Index, groups: Array | None) -> Index:
    """Number the sets of samples that share a matrix or a group, directly or through others."""
    if groups is None:
        return copies
    n, members = len(copies), np.unique(groups, return_inverse=True)[1]
    links = coo_array((np.ones(n), (copies, n + members)), shape=(2 * n, 2 * n))
    return pd.factorize(connected_components(links, directed=False)[1][copies])[0]
