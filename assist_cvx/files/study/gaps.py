"""Entries that are missing or infinite, and the nodes or the diagonal that go because of them."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from assist_cvx.files.formats.variable import Names
from assist_cvx.files.limits import check_memory
from assist_cvx.files.messages import InputError, listing, notice
from assist_cvx.files.study.networks import node_axes


class Gaps:
    """Finds the gaps in arrays of one shape. Those on a network's diagonal are a case apart."""

    def __init__(
        self, sides: Sequence[int], names: Sequence[Names], model: Any, source: object
    ) -> None:
        self.model, self.source = model, source
        self.nodes = node_axes(sides)
        self.names = [
            given or [str(k + 1) for k in range(side)]
            for given, side in zip(names, sides, strict=True)
        ]
        places = np.indices(sides, sparse=True)
        same = places[self.nodes[0]] == places[self.nodes[1]] if self.nodes else False
        self.diagonal = np.broadcast_to(same, sides)

    def of(self, matrix: np.ndarray) -> np.ndarray:
        """Mark a matrix's gaps off its diagonal."""
        return ~(np.isfinite(matrix) | self.diagonal)

    def whole(self, values: np.ndarray, ids: list[str], kept: list[int], drop: bool) -> list[int]:
        """Return those of the ``kept`` subjects whose matrices have every entry."""
        if not (lost := [i for i in kept if self.of(values[i]).any()]):
            return kept
        first, *others = lost
        name = f"number {ids[first]}" if ids[first] == str(first + 1) else ids[first]
        message = f"{self.source}: subject {name}, {self._describe(values[first])}"
        message += f", and there are gaps in {listing(ids[i] for i in others)} too" * bool(others)
        remedies = ["--drop-incomplete leaves out such subjects"] * (len(lost) < len(kept))
        instead = ["--drop-nodes leaves out such nodes"] * (self.model is None)
        if not drop or not remedies:
            raise InputError("; ".join([message, *remedies, *instead]))
        notice(f"{message}; left out" + "".join(f" ({remedy} instead)" for remedy in instead))
        return sorted(set(kept) - set(lost))

    def _describe(self, matrix: np.ndarray) -> str:
        place = tuple(np.argwhere(self.of(matrix))[0])
        labels = [names[k] for names, k in zip(self.names, place, strict=True)]
        where = (
            "row {}, column {}".format(*labels)
            if len(labels) == 2
            else f"entry ({listing(labels)})"
        )
        return f"{where} is {'missing' if np.isnan(matrix[place]) else 'infinite'}"

    def nodes_to_drop(self, matrices: Iterator[np.ndarray]) -> list[list[int]]:
        """Return the places on each axis without which no gap is left, taking the worst first."""
        gaps = np.zeros(self.diagonal.shape, bool)
        for matrix in matrices:
            gaps |= self.of(matrix)
        axes = range(gaps.ndim)
        linked = [self.nodes if self.nodes and axis in self.nodes else (axis,) for axis in axes]
        dropped: list[list[int]] = [[] for _ in axes]
        while gaps.any():
            along = [gaps.mean(axis=tuple(k for k in axes if k != axis)) for axis in axes]
            shares = [np.mean([along[k] for k in linked[axis]], axis=0) for axis in axes]
            axis = max(axes, key=lambda axis: shares[axis].max())
            place = int(shares[axis].argmax())
            for k in linked[axis]:
                np.moveaxis(gaps, k, 0)[place] = False
                dropped[k].append(place)
        if any(
            len(names) - len(gone) < min(2, len(names))
            for names, gone in zip(self.names, dropped, strict=True)
        ):
            raise InputError("--drop-nodes would leave no matrix; use --drop-incomplete instead")
        lost = dict.fromkeys(self.names[axis][k] for axis in axes for k in sorted(dropped[axis]))
        if lost:
            notice(f"{len(lost):,} node{'s' * (len(lost) > 1)} with gaps left out: {listing(lost)}")
        return list(map(sorted, dropped))

    def drop(self, values: np.ndarray, dropped: Sequence[Sequence[int]]) -> np.ndarray:
        """Return the subjects' arrays without those places, and forget them here too."""
        for axis, gone in enumerate(dropped):
            if gone:
                check_memory(values.shape, "leaving out nodes")
                values = np.delete(values, gone, axis + 1)
                self.diagonal = np.delete(self.diagonal, gone, axis)
                self.names[axis] = [n for k, n in enumerate(self.names[axis]) if k not in gone]
        return values

    def clear_diagonal(self, values: np.ndarray, hollow: bool) -> bool:
        """Zero the diagonal in place if it has any gap, or was ``hollow`` in a model's files.

        After Fisher's z, rounding decides whether an entry is inf or 18, so none of it is data.
        Return whether the whole of it was zeroed.
        """
        entries = values[:, self.diagonal]
        bad = ~np.isfinite(entries)
        # A model that learnt from the diagonal must still be given what there is of it.
        learnt = self.model is not None and not self.model.constant_entries_[self.diagonal].all()
        whole = hollow or (bool(bad.any()) and not learnt)
        if whole or bad.any():
            values[:, self.diagonal] = np.where(whole | bad, 0, entries)
        if bad.any():
            notice(
                f"{self.source}: {bad.sum()} infinite or missing values on the diagonal"
                + (", so all of it was set to 0" if whole else " were set to 0")
            )
        return whole
