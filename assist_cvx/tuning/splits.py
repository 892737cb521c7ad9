"""Which samples are held out together."""

from typing import Any

import numpy as np
from sklearn.model_selection import GroupKFold, KFold, StratifiedGroupKFold, StratifiedKFold

from assist_cvx.design.samples import SampleSet

Fold = tuple[SampleSet, SampleSet]
"""The samples to fit, and those that are held out."""


def interleaved_folds(samples: SampleSet, count: int) -> list[Fold]:
    """Deal merged samples, which are sorted by response, to the folds in turn."""
    fold = np.arange(len(samples)) % count
    return [
        (samples.take(np.flatnonzero(fold != k)), samples.take(np.flatnonzero(fold == k)))
        for k in np.unique(fold)
    ]


def shuffled_folds(samples: SampleSet, count: int, classes: bool, seed: Any) -> list[Fold]:
    """Folds that keep groups whole and classes in proportion. Few groups get a fold each."""
    groups = samples.groups
    if groups is not None:
        if len(np.unique(groups)) < 2:
            raise ValueError("All the samples are in one group, so none can be held out.")
        count = min(count, len(np.unique(groups)))
    count = min(count, max(len(samples), 2))
    stratified = classes and np.unique(samples.y, return_counts=True)[1].max() >= count
    codes = np.unique(samples.y, return_inverse=True)[1]
    splits = splitter(count, bool(stratified), groups is not None, seed).split(codes, codes, groups)
    return [(samples.take(train), samples.take(test)) for train, test in splits if len(test)]


def splitter(count: int, stratified: bool, grouped: bool, seed: Any) -> Any:
    """`count` folds, shuffled unless `seed` is None."""
    kinds = (GroupKFold, StratifiedGroupKFold) if grouped else (KFold, StratifiedKFold)
    return kinds[stratified](count, shuffle=seed is not None, random_state=seed)
