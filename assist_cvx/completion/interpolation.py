"""Filling gaps from their neighbours along an ordered axis, such as time."""

import numpy as np

from assist_cvx.arrays import Array


def between_neighbours(table: Array, axis: int) -> Array:
    """Interpolate each sequence along an axis, about the course that the sequences share.

    A sequence with nothing observed stays NaN.
    """
    moved = np.moveaxis(table, axis, -1)
    sequences = moved.reshape(-1, moved.shape[-1])
    course = _shared_course(sequences)
    filled = course + _straight_lines(sequences - course)
    return np.moveaxis(filled.reshape(moved.shape), -1, axis)


def _shared_course(sequences: Array) -> Array:
    """Each sequence's steps as regressed on the others' mean step, and summed up again.

    This carries a trend or a season through a gap, and beyond the outermost observations.
    """
    steps = np.diff(sequences, axis=1, prepend=np.nan)
    seen, steps = ~np.isnan(steps), np.nan_to_num(steps)
    sizes = np.abs(steps).sum(axis=1, keepdims=True) / seen.sum(axis=1, keepdims=True).clip(1)
    steps = steps / np.where(sizes > 0, sizes, 1.0)  # so that no sequence leads by its units
    shared = (steps.sum(axis=0) - steps) / (seen.sum(axis=0) - seen).clip(1)
    # The slope has a ridge of 1, which leaves it near 0 unless the steps have much in common.
    slopes = (steps * shared).sum(axis=1) / ((seen * shared**2).sum(axis=1) + 1)
    return sizes * slopes[:, None] * shared.cumsum(axis=1)


def _straight_lines(sequences: Array) -> Array:
    """Linear interpolation along each row, which is constant beyond its outermost observations."""
    length, seen = sequences.shape[1], ~np.isnan(sequences)
    place = np.arange(length)
    before = np.maximum.accumulate(np.where(seen, place, -1), axis=1)
    after = np.minimum.accumulate(np.where(seen, place, length)[:, ::-1], axis=1)[:, ::-1]
    before, after = np.where(before < 0, after, before), np.where(after == length, before, after)
    left, right = (np.take_along_axis(sequences, k.clip(0, length - 1), 1) for k in (before, after))
    return left + (place - before) / np.where(after > before, after - before, np.inf) * (
        right - left
    )
