"""Matrices from long tables and edge lists: one table of all the subjects, or a file a subject."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import chain, pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from assist_cvx.files.formats.long import Entries, read_long
from assist_cvx.files.formats.tables import Column, FileTable
from assist_cvx.files.limits import check_memory
from assist_cvx.files.messages import InputError, listing, notice
from assist_cvx.files.names import find, is_whole, key, label_key, spellings
from assist_cvx.files.study.candidates import asked_ids, scan_columns
from assist_cvx.files.study.layouts import node_order
from assist_cvx.files.study.matrices import Matrices, Request
from assist_cvx.files.study.networks import nodes_last


def read_long_table(path: Path, request: Request) -> Matrices:
    """Read a table whose columns are the subject, a place on each axis, and the value."""
    entries = read_long(path, request.long or (), request.text, request.variable)
    if len(entries.places) == len(request.trained or ()):
        return join_long_files([entries], [path.stem], request, path)
    if len(entries.places) < 3:
        raise InputError(
            f"{path} is one table of all subjects: give --long SUBJECT,ROW,COLUMN,VALUE"
        )
    subject, *places = entries.places
    scans = asked_ids(entries.table, request.id)
    if scans and scans.column.name == subject.name:
        subject = scans.with_scans().column
    ids = _labels(subject.cells, path)
    subjects = _positions(subject.cells, ids)
    matrices = _assemble(ids, subjects, [c.cells for c in places], entries.values, request, path)
    # A session or a run that each matrix has just one of must agree with the table's.
    labels = [
        c.name
        for c in scan_columns(entries.table)
        if len(set(zip(subject.cells, c.cells, strict=True))) == len(ids)
    ]
    matrices.table = _by_subject(entries.table, subjects, ids, [*request.columns_and_ids, *labels])
    return matrices


def join_long_files(
    lists: list[Entries], ids: list[str], request: Request, source: Path
) -> Matrices:
    """Join one edge list a subject."""
    # A first column that only repeats whose file it is is no axis.
    named = len(lists[0].places) > 2 and all(len(set(e.places[0].cells)) == 1 for e in lists)
    sides = zip(*(entries.places[named:] for entries in lists), strict=True)
    places = [list(chain.from_iterable(column.cells for column in side)) for side in sides]
    subjects = np.repeat(np.arange(len(lists)), [len(entries.values) for entries in lists])
    values = np.concatenate([entries.values for entries in lists])
    return _assemble(ids, subjects, places, values, request, source)


def _assemble(
    ids: list[str],
    subjects: np.ndarray,
    places: list[list[str]],
    values: np.ndarray,
    request: Request,
    source: Path,
) -> Matrices:
    nodes = _node_axes(places, request)
    names, positions = _locate(places, nodes, request, source)
    shape, at = (len(ids), *map(len, names)), (subjects, *positions)
    check_memory(shape, bytes_each=11)
    matrices, listed = np.zeros(shape), np.zeros(shape, bool)
    matrices[at], listed[at] = values, True
    overwritten = ~np.isclose(matrices[at], values, rtol=0, atol=0, equal_nan=True)
    for i in np.flatnonzero(overwritten).tolist():
        raise InputError(
            f"{source}: subject {ids[subjects[i]]} has two values for "
            f"({listing(side[i] for side in places)}); add the column that tells them apart "
            "to --long as an axis, or to --id SUBJECT,SCAN"
        )

    how, zeros = "long", values == 0
    if nodes:
        networks, known = nodes_last(matrices, nodes), nodes_last(listed, nodes)
        diagonal = np.eye(networks.shape[-1], dtype=bool)
        if not (known & known.mT & ~diagonal).any():
            how = "long, each edge listed once and mirrored"
            np.copyto(networks, networks.mT, where=~known)
            known |= known.mT
        if not known[..., diagonal].any():  # few lists give it
            known |= diagonal
        zeros &= positions[nodes[0]] != positions[nodes[1]]
    _fill_absent(matrices, listed, bool(zeros.any()), request, source)
    return Matrices(matrices, how, ids, names)


def _node_axes(places: list[list[str]], request: Request) -> tuple[int, int] | None:
    """Return two neighbouring axes that share their labels, and are no rectangle's two sides."""
    labels = [set(map(label_key, set(side))) for side in places]
    sides, named = request.sides or (), request.known.nodes

    def are_nodes(a: int, b: int) -> bool:
        if b < len(sides) and sides[a] != sides[b]:
            return False
        if request.trained:
            return not named[b:] or named[a] == named[b]
        grid = len(set(zip(places[a], places[b], strict=True))) >= len(labels[a]) * len(labels[b])
        return labels[a] == labels[b] or (bool(labels[a] & labels[b]) and not grid)

    found = [pair for pair in pairwise(range(len(places))) if are_nodes(*pair)]
    return found[0] if len(found) == 1 else None


def _locate(
    places: list[list[str]], nodes: tuple[int, int] | None, request: Request, source: Path
) -> tuple[list[list[str]], list[np.ndarray]]:
    """Return each axis's labels, and each entry's position on it. A network's two share theirs."""
    names: dict[int, list[str]] = {}
    for axis in range(len(places)):
        axes = nodes if nodes and axis in nodes else (axis,)
        if axis not in names:
            cells = chain.from_iterable(zip(*(places[k] for k in axes), strict=True))
            seen = _labels(cells, source)
            expected = _expected(seen, axis, request)
            known = set(map(label_key, expected))
            labels = expected + node_order(name for name in seen if label_key(name) not in known)
            names |= dict.fromkeys(axes, labels)
    return list(names.values()), [_positions(side, names[k]) for k, side in enumerate(places)]


def _expected(seen: list[str], axis: int, request: Request) -> list[str]:
    """Return an axis's labels by the model or by --shape, since a list may skip some."""
    if not request.sides or axis >= len(request.sides):
        return []
    if request.known.nodes and (names := request.known.nodes[axis]):
        return names
    counts = [[str(first + k) for k in range(request.sides[axis])] for first in (0, 1)]
    fitting = [labels for labels in counts if set(seen) <= set(labels)]
    return fitting[0] if len(fitting) == 1 else []


def _labels(cells: Iterable[str], source: Path) -> list[str]:
    labels = spellings(cells, str(source)).values()
    return [key(label) if is_whole(label) else label for label in labels]


def _positions(cells: list[str], labels: list[str]) -> np.ndarray:
    codes, distinct = pd.factorize(np.array(cells, dtype=object))
    position = {label_key(label): k for k, label in enumerate(labels)}
    return np.array([position[label_key(label)] for label in distinct])[codes]


def _fill_absent(
    matrices: np.ndarray, listed: np.ndarray, has_zeros: bool, request: Request, source: Path
) -> None:
    """An edge list leaves out its zeros. A table that lists zeros, or nearly all, has gaps."""
    complete = listed.reshape(len(listed), -1).all(axis=1)
    if complete.all():
        return
    gaps = has_zeros or complete.mean() >= 0.5
    if request.absent is None:
        notice(
            f"{source} does not list {listed.size - np.count_nonzero(listed):,} of the entries, "
            + ("taken as missing; --absent zero" if gaps else "taken as 0; --absent missing")
            + " overrides that"
        )
    if gaps if request.absent is None else request.absent == "missing":
        matrices[~listed] = np.nan


def _by_subject(
    table: FileTable, subjects: np.ndarray, ids: list[str], names: Sequence[str]
) -> FileTable:
    """Return the columns so named, which must hold one value for each subject."""
    chosen = sorted({j for name in names for j in find(name, table.names)})
    firsts = np.unique(subjects, return_index=True)[1]

    def column(k: int) -> Column:
        whole = table.column(chosen[k])
        cells = np.array(whole.cells, dtype=object)
        for i in np.flatnonzero(cells != cells[firsts][subjects]).tolist():
            if key(cells[i]) != key(cells[firsts[subjects[i]]]):
                raise InputError(
                    f"{whole.where(i)} differs from the first row of {ids[subjects[i]]}"
                )
        return whole.take(firsts.tolist())

    return replace(table, names=[table.names[j] for j in chosen], count=len(ids), column=column)
