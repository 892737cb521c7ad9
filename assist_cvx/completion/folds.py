"""Which observations to hold out, so that predicting them is like filling the real gaps."""

import math

import numpy as np

from assist_cvx.arrays import Array, Index
from assist_cvx.completion.observed import Observed

FOLDS = 5


def hold_out(observed: Observed, cv: int | None, seed: int, enough: int = 6000) -> list[Index]:
    """Split the observations into folds at random. Repeats of an entry stay together.

    With `cv=None`, return only as many of five folds as hold `enough` observations between them.
    """
    entry = observed.entries
    entries = int(entry.max()) + 1
    if cv is not None and cv > entries:
        raise ValueError(f"cv={cv} exceeds the number of observed entries, {entries}.")
    count = min(FOLDS, entries) if cv is None else cv
    fold = np.random.default_rng(seed).permutation(entries)[entry] % count
    used = count if cv else min(count, -(-enough * count // len(observed)))
    return [np.flatnonzero(fold == k) for k in range(used)]


def like_the_gaps(observed: Observed, folds: list[Index], seed: int) -> list[Index]:
    """Where the gaps come in runs or blocks, replace random folds by copies of the gaps.

    A copy is the pattern of gaps moved down some rows, which keeps its shape and its columns.
    Columns that the copies miss keep half of their random fold, so that each is still scored.
    """
    rows = observed.shape[0]
    if 2 * (observed.entries[-1] + 1) < math.prod(observed.shape) or rows < FOLDS:
        return folds  # copies of so many gaps would leave too little to fit
    gaps, at = np.ones(observed.shape, bool), tuple(observed.indices)
    gaps[at] = False
    for axis, seen in enumerate(observed.seen()):  # an empty slice has no like to hold out
        gaps.swapaxes(0, axis)[~seen] = False
    if not _clustered(gaps):
        return folds
    rng, shaped = np.random.default_rng(seed), []
    copies = int(np.clip(1 / (FOLDS * gaps.mean(axis=0).max()), 1, FOLDS))
    for fold in folds:
        held = np.any([np.roll(gaps, k, axis=0) for k in rng.integers(1, rows, copies)], axis=0)
        # Whole rows are spared until no more than a fifth is held out.
        spared = np.roll(np.arange(rows), rng.integers(rows)) * FOLDS * held[at].mean() > rows
        held[spared] = False
        missed = ~held.any(axis=0)[at[1:]] & (observed.entries % 2 == 0)
        found = np.union1d(np.flatnonzero(held[at]), fold[missed[fold]])
        shaped.append(found if 0 < len(found) < len(observed) else fold)
    return shaped


def _clustered(gaps: Array) -> bool:
    """Whether a gap raises by a tenth the chance of one beside it, or elsewhere in its row."""
    if not gaps.any():
        return False
    beside = [
        (gaps & np.roll(gaps, 1, axis)).sum() for axis in np.flatnonzero(np.array(gaps.shape) > 1)
    ]
    counts = gaps.reshape(len(gaps), -1).sum(axis=1)
    in_row = counts @ (counts - 1) / max(gaps[0].size - 1, 1)
    return bool(max(*beside, in_row) / gaps.sum() > gaps.mean() + 0.1)
