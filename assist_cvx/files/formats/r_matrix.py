"""The classes of R's Matrix package, whose names spell out how they are stored."""

import re
from typing import Any

import numpy as np
from scipy import sparse

from assist_cvx.files.formats.variable import Variable
from assist_cvx.files.limits import check_memory

# A type of value, then general, symmetric, triangular, positive or diagonal, then the storage.
MATRIX = re.compile(r"[dln](?P<form>[gstpd])(?P<storage>[CRTeyropi])Matrix")


def matrix_variable(
    kind: re.Match[str], slots: dict[str, Any], labels: dict[int, list[str]]
) -> Variable:
    """Build the matrix from its slots, with the entries that its class leaves implied."""
    d1, d2 = map(int, slots["Dim"])
    upper, storage = slots.get("uplo") == ["U"], kind["storage"]
    if storage in "CR":
        starts = np.repeat(np.arange(len(slots["p"]) - 1), _steps(slots))
        i, j = (slots["i"], starts) if storage == "C" else (starts, slots["j"])
    elif storage == "T":
        i, j = slots["i"], slots["j"]
    elif storage == "i":
        i = j = np.arange(len(slots["x"]))
    elif len(slots["x"]) != (d1 * (d1 + 1) // 2 if storage == "p" else d1 * d2):
        raise ValueError("a matrix's values do not fit its shape")
    elif storage == "p":  # one triangle, column by column
        j, i = (np.tril_indices if upper else np.triu_indices)(d1)
    else:
        j, i = np.indices((d2, d1)).reshape(2, -1)
    x = np.ma.filled(slots["x"].astype(float), np.nan) if "x" in slots else np.ones(len(i))
    entries = np.array([i, j, x])

    if "uplo" in slots:  # whatever the other triangle holds is ignored
        entries = entries[:, i <= j if upper else i >= j]
    apart = entries[:, entries[0] != entries[1]]
    if kind["form"] in "sp":
        entries = np.hstack([entries, apart[[1, 0, 2]]])
        labels = dict.fromkeys((0, 1), next(iter(labels.values()))) if labels else {}
    elif slots.get("diag") == ["U"]:
        check_memory([d1, 3])
        entries = np.hstack([apart, [np.arange(d1), np.arange(d1), np.ones(d1)]])
    matrix = sparse.coo_array((entries[2], tuple(entries[:2].astype(int))), shape=(d1, d2))
    matrix.sum_duplicates()  # as R does with triplets
    if storage in "CRTi":
        return Variable.of_sparse(matrix, labels)
    return Variable.of(matrix.toarray(), labels)


def _steps(slots: dict[str, Any]) -> np.ndarray:
    steps = np.diff(slots["p"])
    if np.abs(steps).sum() != len(slots.get("i", slots.get("j", ()))):
        raise ValueError("a sparse matrix's indices disagree")
    return steps
