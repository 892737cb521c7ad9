"""Which samples are held out together."""

from typing import Any

from sklearn.model_selection import GroupKFold, KFold, StratifiedGroupKFold, StratifiedKFold


def splitter(count: int, stratified: bool, grouped: bool, seed: Any) -> Any:
    """`count` folds, shuffled unless `seed` is None."""
    kinds = (GroupKFold, StratifiedGroupKFold) if grouped else (KFold, StratifiedKFold)
    return kinds[stratified](count, shuffle=seed is not None, random_state=seed)
