"""The one reader behind the command line and Python."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from assist_cvx.files.formats.cells import TextFormat
from assist_cvx.files.formats.frames import read_table
from assist_cvx.files.formats.long import long_columns
from assist_cvx.files.formats.missing import parse_codes
from assist_cvx.files.formats.variable import Names
from assist_cvx.files.limits import check_memory, within_memory
from assist_cvx.files.messages import InputError, dimensions, listing
from assist_cvx.files.names import find, key
from assist_cvx.files.study.coding import (
    covariate_names,
    describe_response,
    encode_covariates,
    is_classes,
    read_response,
)
from assist_cvx.files.study.from_arrays import AXES
from assist_cvx.files.study.gaps import Gaps
from assist_cvx.files.study.layouts import LAYOUTS
from assist_cvx.files.study.matrices import Request
from assist_cvx.files.study.schema import Schema, schema_of
from assist_cvx.files.study.sources import read_ids, read_matrices
from assist_cvx.files.study.subjects import Subjects


@dataclass(frozen=True, eq=False)
class Dataset:
    """What `read_dataset` returns, with every part in the same order of subjects.

    Attributes
    ----------
    X : ndarray of shape (n, d1, d2), or (n, d1, ..., dK)
    y : ndarray of shape (n,), or None
        Numbers, or the labels of classes.
    covariates : DataFrame of n rows, or None
        Numbers, with categories as indicator columns such as ``sex=M``.
    groups : ndarray of shape (n,), or None
        As asked for; otherwise the subjects, if some have several scans.
    ids : list of str
        From the matrices, else from the table, else 1 to n.
    axis_names : list
        For each axis of a matrix, its node names or None.
    row_names, column_names : list of str, or None
        Those of the first two axes.
    is_classes : bool
        Whether ``y`` is text, or has just two values.
    """

    X: np.ndarray
    y: np.ndarray | None
    covariates: pd.DataFrame | None
    groups: np.ndarray | None
    ids: list[str]
    axis_names: list[Names]
    _schema: Schema
    _account: dict[str, str]

    @property
    def row_names(self) -> Names:
        return self.axis_names[0]

    @property
    def column_names(self) -> Names:
        return self.axis_names[1]

    @property
    def is_classes(self) -> bool:
        return self.y is not None and is_classes(self.y)

    def __repr__(self) -> str:
        return "\n".join(f"{topic:<12}{text}" for topic, text in self._account.items())


@within_memory()
def read_dataset(
    matrices: str | Path,
    table: str | Path | None = None,
    *,
    response: str | None = None,
    covariates: Sequence[str] = (),
    categorical: Sequence[str] = (),
    groups: str | None = None,
    id: str | Sequence[str] | None = None,
    id_file: str | Path | None = None,
    missing: Any = (),
    drop_incomplete: bool = False,
    drop_nodes: bool = False,
    mirror: bool = False,
    long: str | Sequence[str] | None = None,
    absent: str | None = None,
    model: Any = None,
    variable: str | None = None,
    axis: str | None = None,
    layout: str | None = None,
    shape: Sequence[int] | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    labels: str | None = None,
) -> Dataset:
    """Read one matrix a subject, and join it to the subjects' response and covariates.

    Whatever is ambiguous raises a ValueError that names the flag which settles it; each flag is
    the keyword of the same name. Whatever is assumed or left out gives a warning.

    Parameters
    ----------
    matrices : path
        A NumPy, MATLAB, R or HDF5 file; a folder, or a pattern such as ``sub-*/conn.tsv``, with
        one file a subject; a table with one flattened matrix a row; or a long table.
    table : path, optional
        A text, .xlsx, Stata, SPSS or R table with one row a subject.
    response, groups : str, optional
        A column of the table, or a variable in the matrices' file.
    covariates : list of str
        More such names. Those that hold text are encoded as categories.
    categorical : list of str
        Covariates, or the response, to take as categories although they hold numbers.
    id : str or list of str, optional
        The column of ids, if it is not found, or those of subject and scan. ``"none"`` joins by
        order.
    id_file : path, optional
        The matrices' ids, one a line, in their order.
    missing : str, number or a list of them
        Further codes for a missing value. ``"age=99"`` holds for that column only.
    drop_incomplete : bool
        Leave out subjects that lack a row, a value or an entry, instead of raising.
    drop_nodes : bool
        Leave out the nodes that have gaps in any subject's matrix.
    mirror : bool
        Copy the triangle that each matrix holds to its empty side.
    long : list of str, optional
        A long table's columns: subject, row, column and value, without the subject if each has a
        file. More columns before the value are more axes. ``"none"`` says that it is not one.
    absent : {"zero", "missing"}, optional
        What an entry is that a long table does not list.
    model : fitted estimator, optional
        Read for this model's ``predict``: its shape, its order of nodes and its covariates.
    variable : str, optional
        The array that holds the matrices, in a file with several.
    axis : {"first", "middle", "last", "second", "third", "fourth"}, optional
        The array's axis that runs over the subjects.
    layout : {"rows", "columns", "upper", "lower", "upper-diagonal", "lower-diagonal"}, optional
        The order of a flattened matrix's entries. Triangles run row by row.
    shape : tuple of int, optional
        The shape of one matrix.
    encoding, separator, decimal, sheet : str, optional
        Of text files and workbooks.
    labels : {"none", "rows", "columns", "both"}, optional
        Which sides of a matrix in a text file have labels.

    Returns
    -------
    Dataset
    """
    for flag, value, choices in [
        ("axis", axis, AXES),
        ("layout", layout, LAYOUTS),
        ("absent", absent, ("zero", "missing")),
    ]:
        if value not in (None, *choices):
            raise InputError(f"--{flag} must be one of {listing(choices)}, not {value!r}")
    if hasattr(model, "denoised"):
        raise InputError(
            "the model is a completer, which fills in one matrix and predicts no response; "
            "use `assist-cvx complete`, or the model's transform in Python"
        )
    path, known = Path(matrices), Schema() if model is None else schema_of(model)
    covariates, categorical = ([v] if isinstance(v, str) else v for v in (covariates, categorical))
    names = covariate_names(covariates, categorical, response, known)
    wanted = [name for name in (response, *names, groups) if name is not None]
    id = id if id is None or isinstance(id, str) else ",".join(id)
    id = "none" if id and key(id) == "none" else id
    codes = list(dict.fromkeys([*known.missing, *parse_codes(missing)]))

    text = TextFormat(encoding, separator, decimal, sheet, labels, codes)
    headings = [*wanted, *(id or "id").split(",")]
    rows = None if table is None else read_table(Path(table), text, headings)
    listed = None if id_file is None else read_ids(Path(id_file), text)
    request = Request(
        text=text,
        variable=variable,
        axis=AXES[axis] if axis else None,
        layout=layout,
        shape=None if shape is None else tuple(shape),
        long=long_columns(long),
        absent=absent,
        mirror=mirror,
        id=id,
        columns=[*wanted, *known.others],
        count=len(listed) if listed else rows.count if rows else None,
        trained=None if model is None else known.shape_in_files(model.matrix_shape_),
        known=known,
    )
    found = read_matrices(path, request, listed, [Path(p) for p in (table, id_file) if p])
    subjects = Subjects(found, path, rows, id, [response or "", *names, *known.others[:1]])
    columns = {name: subjects.column(name).without(codes) for name in wanted}
    if groups is None and model is None:
        subjects.check_distinct()
    ids, kept = subjects.ids, subjects.complete(columns.values(), drop_incomplete)

    gaps, dropped = Gaps(found.values.shape[1:], found.names, model, path), known.dropped
    if drop_nodes and model is None:
        dropped = gaps.nodes_to_drop(found.values[i] for i in kept)
    X = gaps.drop(found.values, dropped)
    kept = subjects.in_order(gaps.whole(X, ids, kept, drop_incomplete))
    if kept != list(range(len(ids))):
        check_memory((len(kept), *X.shape[1:]))
        X = X[kept]
    hollow = gaps.clear_diagonal(X, known.hollow)

    sides = dimensions(X.shape[1:]) + ", nodes named" * any(found.names)
    account = {"Matrices": f"{len(kept)} of {sides}, from {path} ({found.how})"}
    if rows:
        account["Table"] = f"{table}, {subjects.how}"
    columns = {name: column.take(kept) for name, column in columns.items()}
    y = members = None
    if response is not None:
        y = read_response(columns[response], bool(find(response, categorical)))
        account["Response"] = f"{response}: {describe_response(y)}"
    coding, encoded = encode_covariates({n: columns[n] for n in names}, categorical, known, model)
    if coding:
        described = (f"{name} ({listing(levels or ['number'])})" for name, levels in coding.items())
        account["Covariates"] = ", ".join(described)
    if groups is not None:
        members = [key(cell) for cell in columns[groups].cells]
    elif model is None:
        members = subjects.people(kept)
    return Dataset(
        X=X,
        y=y,
        covariates=encoded,
        groups=None if members is None else np.array(members),
        ids=[ids[i] for i in kept],
        axis_names=list(gaps.names if any(dropped) else found.names),
        _schema=Schema(
            nodes=list(found.names),
            coding=coding,
            others=[name for name in (response, groups) if name],
            layout=found.layout,
            missing=codes,
            mirror=mirror or known.mirror,
            hollow=hollow,
            dropped=dropped,
        ),
        _account=account,
    )
