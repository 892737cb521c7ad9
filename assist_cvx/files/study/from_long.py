"""Matrices from long tables and edge lists: one table of all the subjects, or a file a subject."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd

from assist_cvx.files.formats.long import Entries, read_long
from assist_cvx.files.formats.tables import Column, Table
from assist_cvx.files.limits import check_memory
from assist_cvx.files.messages import InputError, listing, notice
from assist_cvx.files.names import find, is_whole, key
from assist_cvx.files.study.joins import asked_ids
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
    ids, subjects = _number(subject.cells, in_order=True)
    matrices = _assemble(ids, subjects, [c.cells for c in places], entries.values, request, path)
    names = (
        [*request.columns, *(c.name for c in (scans.column, *scans.scans))]
        if scans
        else request.columns
    )
    matrices.table = _by_subject(entries.table, subjects, ids, names)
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
    numbered = [_number(side, _expected(side, axis, request)) for axis, side in enumerate(places)]
    if nodes:
        both = list(chain.from_iterable(zip(*(places[axis] for axis in nodes), strict=True)))
        labels, positions = _number(both, _expected(both, nodes[0], request))
        for k, axis in enumerate(nodes):
            numbered[axis] = labels, positions[k::2]
    names = [labels for labels, _ in numbered]
    shape = (len(ids), *map(len, names))
    check_memory(shape, bytes_each=11)
    at = (subjects, *(positions for _, positions in numbered))
    matrices, listed = np.zeros(shape), np.zeros(shape, bool)
    matrices[at], listed[at] = values, True
    for i in np.flatnonzero(
        (matrices[at] != values) & ~(np.isnan(values) & np.isnan(matrices[at]))
    )[:1]:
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
        if not known[..., diagonal].any() or not zeros.any():  # few lists give the diagonal
            known |= diagonal
        zeros &= at[nodes[0] + 1] != at[nodes[1] + 1]
    _fill_absent(matrices, listed, bool(zeros.any()), request, source)
    return Matrices(matrices, how, ids, names)


def _node_axes(places: list[list[str]], request: Request) -> tuple[int, int] | None:
    """Return two neighbouring axes that share their labels, and are no rectangle's two sides."""
    sets = [set(map(key, set(side))) for side in places]
    found = []
    for a in range(len(places) - 1):
        if request.sides and len(request.sides) == len(places):
            fits = (
                request.sides[a] == request.sides[a + 1]
                and (
                    not any(request.known.nodes)
                    or request.known.nodes[a] == request.known.nodes[a + 1]
                )
                and (bool(sets[a] & sets[a + 1]) or request.trained is not None)
            )
        else:
            pairs = len(set(zip(places[a], places[a + 1], strict=True)))
            whole = pairs >= len(sets[a]) * len(sets[a + 1])
            fits = sets[a] == sets[a + 1] or (bool(sets[a] & sets[a + 1]) and not whole)
        found += [(a, a + 1)] * fits
    return found[0] if len(found) == 1 else None


def _expected(cells: Sequence[str], axis: int, request: Request) -> list[str]:
    """Return an axis's labels by the model or by --shape, since a list may skip some."""
    if not request.sides or axis >= len(request.sides):
        return []
    if request.known.nodes and (names := request.known.nodes[axis]):
        return names
    seen, side = set(map(key, set(cells))), request.sides[axis]
    counts = [[str(k) for k in range(first, first + side)] for first in (0, 1)]
    fitting = [labels for labels in counts if seen <= set(labels)]
    return fitting[0] if len(fitting) == 1 else []


def _number(
    cells: Sequence[str], expected: Sequence[str] = (), *, in_order: bool = False
) -> tuple[list[str], np.ndarray]:
    """Return the distinct labels, whatever their letter case, and each cell's position."""
    codes, distinct = pd.factorize(np.array(cells, dtype=object))
    spelling: dict[str, str] = {}
    for label in (*expected, *distinct):
        spelling.setdefault(key(label), key(label) if is_whole(label) else label)
    labels = list(spelling.values()) if expected or in_order else node_order(spelling.values())
    position = {key(label): k for k, label in enumerate(labels)}
    return labels, np.array([position[key(label)] for label in distinct])[codes]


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


def _by_subject(table: Table, subjects: np.ndarray, ids: list[str], names: Sequence[str]) -> Table:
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
