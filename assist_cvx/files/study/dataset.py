"""The one reader behind the command line and Python."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from assist_cvx.files.formats.arrays import array_format
from assist_cvx.files.formats.cells import TextFormat
from assist_cvx.files.formats.numerals import is_missing
from assist_cvx.files.formats.tables import Column, read_table
from assist_cvx.files.formats.variable import match_nodes
from assist_cvx.files.messages import InputError, dimensions, listing, notice
from assist_cvx.files.names import find, key, repeated
from assist_cvx.files.study.coding import encode, learn_coding, read_response
from assist_cvx.files.study.from_arrays import read_array_file
from assist_cvx.files.study.from_text import read_flat_table, read_folder
from assist_cvx.files.study.layouts import LAYOUTS
from assist_cvx.files.study.matrices import Matrices, Request
from assist_cvx.files.study.schema import Schema, schema_of
from assist_cvx.files.study.subjects import Subjects

_AXES = {"first": 0, "middle": 1, "last": 2, None: None}


@dataclass(frozen=True, eq=False)
class Dataset:
    """What `read_dataset` returns, with every part in the same order of subjects.

    Attributes
    ----------
    X : ndarray of shape (n, d1, d2)
    y : ndarray of shape (n,), or None
    covariates : DataFrame of n rows, or None
        Numbers, with categories as indicator columns such as ``sex=M``.
    groups : ndarray of shape (n,), or None
    ids : list of str
        From the matrices, else from the table, else 1 to n.
    row_names, column_names : list of str, or None
        The node names.
    """

    X: np.ndarray
    y: np.ndarray | None
    covariates: pd.DataFrame | None
    groups: np.ndarray | None
    ids: list[str]
    row_names: list[str] | None
    column_names: list[str] | None
    _schema: Schema
    _account: dict[str, str]

    def __repr__(self) -> str:
        return "\n".join(f"{topic:<12}{text}" for topic, text in self._account.items())


def read_dataset(
    matrices: str | Path,
    table: str | Path | None = None,
    *,
    response: str | None = None,
    covariates: Sequence[str] = (),
    categorical: Sequence[str] = (),
    groups: str | None = None,
    id: str | None = None,
    drop_incomplete: bool = False,
    model: Any = None,
    variable: str | None = None,
    axis: str | None = None,
    layout: str | None = None,
    shape: tuple[int, int] | None = None,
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
        A NumPy, MATLAB, R or HDF5 file, a folder with one file a subject, or a table with one
        flattened matrix a row.
    table : path, optional
        A CSV, TSV, space-separated or .xlsx table with one row a subject.
    response, groups : str, optional
        A column of the table, or a variable in the matrices' file.
    covariates : list of str
        More such names. Those that hold text are encoded as categories.
    categorical : list of str
        Covariates to encode as categories although they hold numbers.
    id : str, optional
        The column of ids, if it is not found. ``"none"`` joins by order.
    drop_incomplete : bool
        Leave out subjects that lack a row or a value, instead of raising.
    model : fitted estimator, optional
        Read for this model's ``predict``: its shape, its order of nodes and its covariates.
    variable : str, optional
        The array that holds the matrices, in a file with several.
    axis : {"first", "middle", "last"}, optional
        The array's axis that runs over the subjects.
    layout : {"rows", "columns", "upper", "lower", "upper-diagonal", "lower-diagonal"}, optional
        The order of a flattened matrix's entries. Triangles run row by row.
    shape : (int, int), optional
        The shape of one matrix.
    encoding, separator, decimal, sheet : str, optional
        Of text files and workbooks.
    labels : {"none", "rows", "columns", "both"}, optional
        Which sides of a matrix in a text file have labels.

    Returns
    -------
    Dataset
    """
    if axis not in _AXES:
        raise InputError(f"--axis must be first, middle or last, not {axis!r}")
    if layout not in (None, *LAYOUTS):
        raise InputError(f"--layout must be one of {listing(LAYOUTS)}, not {layout!r}")
    path, table = Path(matrices), None if table is None else Path(table)
    if hasattr(model, "denoised"):
        raise InputError(
            "the model is a completer, which fills in one matrix and predicts no response; "
            "use `assist-cvx complete`, or the model's transform in Python"
        )
    known = Schema() if model is None else schema_of(model)
    covariates, categorical = ([v] if isinstance(v, str) else v for v in (covariates, categorical))
    names = _covariate_names(covariates, categorical, response, known)
    wanted = [name for name in (response, *names, groups) if name is not None]
    id = "none" if id and key(id) == "none" else id

    text = TextFormat(encoding, separator, decimal, sheet, labels)
    if table and (table.is_dir() or array_format(table)):
        raise InputError(f"{table} is not a CSV, text or .xlsx table; the matrices come first")
    rows = read_table(table, text, [*wanted, id or "id"]) if table else None
    request = Request(
        text=text,
        variable=variable,
        axis=_AXES[axis],
        layout=layout,
        shape=shape and (shape[0], shape[1]),
        id=id,
        columns=[*wanted, *known.others],
        count=len(rows.body.rows) if rows else None,
        trained=None if model is None else tuple(model.matrix_shape_),
        trained_layout=known.layout,
    )
    found = _read_matrices(path, request, table, known)
    subjects = Subjects(found, path, rows, id, wanted)
    ids = subjects.ids or [str(i + 1) for i in range(subjects.count)]
    columns = {name: subjects.column(name) for name in wanted}
    kept = _complete(ids, subjects, list(columns.values()), drop_incomplete)
    columns = {name: column.take(kept) for name, column in columns.items()}

    if model is not None and not known.coding:  # the fit's categories are unknown: numbers only
        known = replace(known, coding=dict.fromkeys(names))
    coding = known.coding or {
        name: learn_coding(columns[name], bool(find(name, categorical))) for name in names
    }
    encoded = encode([columns[name] for name in names], coding)
    if model is not None and len(encoded) != (expected := model.covariate_coef_.shape[-1]):
        raise InputError(
            f"the model takes {expected} covariates, not {len(encoded)}; "
            "name their columns with --covariates, in the order of the fit"
        )
    y = None if response is None else read_response(columns[response])
    sides = dimensions(found.values.shape[1:]) + ", nodes named" * bool(found.rows or found.columns)
    account = {"Matrices": f"{len(kept)} of {sides}, from {path} ({found.how})"}
    if rows:
        account["Table"] = f"{table}, {subjects.how}"
    if y is not None:
        account["Response"] = f"{response}: {_describe_response(y)}"
    if coding:
        account["Covariates"] = ", ".join(
            f"{name} ({listing(levels or ['number'])})" for name, levels in coding.items()
        )
    return Dataset(
        X=found.values if len(kept) == len(ids) else found.values[kept],
        y=y,
        covariates=pd.DataFrame(encoded) if encoded else None,
        groups=None if groups is None else np.array([key(cell) for cell in columns[groups].cells]),
        ids=[ids[i] for i in kept],
        row_names=found.rows,
        column_names=found.columns,
        _schema=Schema(
            rows=found.rows,
            columns=found.columns,
            coding=coding,
            others=[name for name in (response, groups) if name],
            layout=found.layout,
        ),
        _account=account,
    )


def _covariate_names(
    covariates: Sequence[str], categorical: Sequence[str], response: str | None, known: Schema
) -> list[str]:
    names = list(covariates)
    if known.coding and names and list(map(key, names)) != list(map(key, known.coding)):
        raise InputError(f"the model's covariates are {listing(known.coding)}; omit --covariates")
    names = list(known.coding) or names
    if stray := [name for name in categorical if not find(name, names)]:
        raise InputError(f"--categorical names {listing(stray)}, which --covariates does not")
    if twice := repeated(map(key, [*names, *filter(None, [response])])):
        raise InputError(f"{listing(twice)} is given twice among the response and the covariates")
    return names


def _read_matrices(path: Path, request: Request, table: Path | None, known: Schema) -> Matrices:
    if path.is_dir():
        found = read_folder(path, request, table)
    else:
        found = (read_array_file if array_format(path) else read_flat_table)(path, request)
    found.settle(path)
    sides = found.values.shape[1:]
    for expected, reason in ((request.shape, "--shape is"), (request.trained, "the model takes")):
        if expected and sides != expected:
            raise InputError(
                f"{path} has matrices of {dimensions(sides)}, but {reason} {dimensions(expected)}"
            )
    have, want = (found.rows, found.columns), (known.rows, known.columns)
    ordered = match_nodes(found.values, have, want, str(path))
    if ordered is not found.values:
        notice(f"{path} has its nodes in another order than the model; they were matched by name")
    elif any(want) and not any(have):
        notice(f"{path} has no node names, so the model's order is assumed")
    found.values, found.rows, found.columns = ordered, want[0] or have[0], want[1] or have[1]
    return found


def _complete(ids: list[str], subjects: Subjects, columns: list[Column], drop: bool) -> list[int]:
    """Return the positions of the subjects that have a row in the table and every value."""
    gaps = {"no row in the table": [i for i, row in enumerate(subjects.rows) if row is None]}
    for column in columns:
        gaps[f"no {column.name}"] = [i for i, cell in enumerate(column.cells) if is_missing(cell)]
    lost: set[int] = set()
    for lack, positions in gaps.items():
        if new := [i for i in positions if i not in lost]:
            message = f"{lack} for the subject{'s' * (len(new) > 1)} {listing(ids[i] for i in new)}"
            if len(lost := lost | set(new)) == len(ids):
                raise InputError(f"there is {message}, so no subject is complete")
            if not drop:
                raise InputError(f"there is {message}; --drop-incomplete leaves such subjects out")
            notice(f"there is {message}; left out")
    return [i for i in range(len(ids)) if i not in lost]


def _describe_response(y: np.ndarray) -> str:
    values, counts = np.unique(y, return_counts=True)
    if len(values) == 2:
        return f"two classes, {values[0]} ({counts[0]}) and {values[1]} ({counts[1]})"
    return f"from {y.min():.4g} to {y.max():.4g}, mean {y.mean():.4g}"
