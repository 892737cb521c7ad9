"""Which samples are held out together."""

from typing import Any

import numpy as np
from sklearn.model_selection import GroupKFold, KFold, StratifiedGroupKFold, StratifiedKFold

from assist_cvx.design.samples import Samples


def interleaved_folds(samples: Samples, count: int) -> list[tuple[Samples, Samples]]:
    """Deal merged samples, which are sorted by response, to the folds in turn."""
    fold = np.arange(len(samples)) % count
    return [
        (samples.take(np.flatnonzero(fold != k)), samples.take(np.flatnonzero(fold == k)))
        for k in np.unique(fold)
    ]


def splitter(count: int, stratified: bool, grouped: bool, seed: Any) -> Any:
    """`count` folds, shuffled unless `seed` is None."""
    kinds = (GroupKFold, StratifiedGroupKFold) if grouped else (KFold, StratifiedKFold)
    return kinds[stratified](count, shuffle=seed is not None, random_state=seed)
