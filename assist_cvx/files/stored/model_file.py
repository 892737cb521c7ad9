"""The model file: a zip archive of ``model.json`` and .npy arrays."""

from __future__ import annotations

import json
import warnings
import zipfile
from dataclasses import asdict
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

import assist_cvx
from assist_cvx.files.formats.arrays import npy_variable
from assist_cvx.files.limits import check_memory
from assist_cvx.files.messages import InputError, dimensions, listing, parsing
from assist_cvx.files.stored import contents
from assist_cvx.files.stored.contents import FORMAT_VERSION
from assist_cvx.files.stored.plain import from_json, parameter_to_json, to_json
from assist_cvx.files.study.schema import Schema, attach, schema_of
from assist_cvx.output import atomic_write

if TYPE_CHECKING:
    from assist_cvx.files.study.dataset import Dataset

FORMAT = "assist-cvx model"
_ESTIMATORS = tuple(name for name in assist_cvx.__all__ if name.startswith("Assist"))
_SETTINGS = ("resolved_params_", "best_params_", "cv_results_")
"""The fitted attributes that hold parameters, which may be code."""

_CHOSEN = ("ridge_", "aggregate_")
"""Those that hold one parameter."""


def save(model: Any, path: str | Path, *, data: Dataset | None = None) -> None:
    """Write a fitted estimator to a model file, atomically and without pickle.

    A declaration, function or splitter of your own is code, and is not written. The loaded model
    predicts as this one does, and needs them again only to be refitted. The exception is a function
    given as `aggregate`, which it needs to predict; a warning says so.

    A model with a kernel contains its training matrices, and a warning says so.

    Parameters
    ----------
    model : fitted estimator
        Any of the ``Assist*`` estimators.
    path : path
    data : Dataset, optional
        What the model was fitted on. Its node names and its covariates' coding are kept, so that
        new files are read alike. Its subjects are not.
    """
    name = type(model).__name__
    if name not in _ESTIMATORS or type(model) is not getattr(assist_cvx, name):
        raise ValueError(f"cannot save a {name}: a model file holds one of {listing(_ESTIMATORS)}")
    fitted = {key: value for key, value in vars(model).items() if contents.is_fitted_name(key)}
    if not fitted:
        raise ValueError(f"this {name} is not fitted yet; call fit before save")
    if data is not None and data.X.shape[1:] != tuple(model.matrix_shape_):
        raise ValueError(
            f"data has matrices of {dimensions(data.X.shape[1:])}, "
            f"but the model was fitted on {dimensions(model.matrix_shape_)}"
        )
    if any(callable(term["kernel"]) for term in fitted.get("kernels_", ())):
        raise ValueError(
            f"cannot save this {name}: it predicts through a kernel of your own, and a model file "
            "holds no code; use pickle or joblib, or a kernel that has a name"
        )
    arrays: list[np.ndarray] = []
    parameters = model.get_params(deep=False)
    try:
        manifest = {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "written_by": assist_cvx.__version__,
            "estimator": name,
            "parameters": {
                key: parameter_to_json(key, value, arrays) for key, value in parameters.items()
            },
            "fitted": {
                key: parameter_to_json(key[:-1], value, arrays)
                if key in _CHOSEN
                else to_json(value, arrays, key in _SETTINGS)
                for key, value in fitted.items()
            },
            "schema": asdict(schema_of(model) if data is None else data._schema),
        }
    except TypeError as error:
        raise ValueError(f"cannot save this {name}: {error}") from None
    with atomic_write(path) as draft, zipfile.ZipFile(draft, "w") as archive:
        archive.writestr(_member("model.json"), json.dumps(manifest, allow_nan=False))
        for number, array in enumerate(arrays):
            with archive.open(_member(f"arrays/{number}.npy"), "w", force_zip64=True) as file:
                np.lib.format.write_array(file, array, allow_pickle=False)
    if callable(fitted.get("aggregate_")):
        warnings.warn(
            f"{path} does not hold the function given as aggregate. After loading it, give that "
            "again with set_params(aggregate=...) to predict.",
            stacklevel=2,
        )
    if fitted.get("kernels_"):
        warnings.warn(
            f"{path} contains {len(model.X_fit_):,} training matrices, which a kernel needs "
            "to predict. If they are subjects' data, share the file only as you would share those.",
            stacklevel=2,
        )


def load(path: str | Path) -> Any:
    """Read a fitted estimator from a model file. No code in the file is ever run.

    Parameters
    ----------
    path : path

    Returns
    -------
    estimator

    Raises
    ------
    ValueError
        If the file is truncated, is no model file, holds no whole model, would not fit in memory,
        or comes from a newer release.
    """
    with parsing(path, "an assist-cvx model file"), zipfile.ZipFile(path) as archive:
        manifest = _read_manifest(archive, path)
        check_memory([sum(member.file_size for member in archive.infolist())], f"loading {path}", 1)

        @cache
        def array(number: int) -> np.ndarray:
            member = f"arrays/{number}.npy"
            return npy_variable(lambda: archive.open(member), f"{member} in {path}").read()

        parameters, fitted = (
            {key: from_json(value, array) for key, value in manifest[part].items()}
            for part in ("parameters", "fitted")
        )
        contents.upgrade(
            fitted, manifest["schema"], manifest["format_version"], manifest["estimator"]
        )
        contents.check(fitted, manifest["estimator"])
        schema = Schema(**manifest["schema"])
        schema.check(fitted["matrix_shape_"])
        model = getattr(assist_cvx, manifest["estimator"])().set_params(**parameters)
    vars(model).update(fitted)
    if schema != Schema():
        attach(model, schema)
    return model


def _read_manifest(archive: zipfile.ZipFile, path: str | Path) -> dict[str, Any]:
    manifest = {}
    if "model.json" in archive.namelist():
        check_memory([archive.getinfo("model.json").file_size], f"reading {path}", 30)
        manifest = json.loads(archive.read("model.json"))
    if manifest.get("format") != FORMAT:
        raise InputError(f"{path} is not an assist-cvx model file")
    if manifest["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {manifest['format_version']}, from a newer assist-cvx; "
            f"this one reads up to version {FORMAT_VERSION}, so upgrade it"
        )
    if manifest["estimator"] not in _ESTIMATORS:
        raise InputError(f"{path} holds a {manifest['estimator']!r}, which this release lacks")
    return manifest


def _member(name: str) -> zipfile.ZipInfo:
    """Describe a member with no date, so that the same model gives the same bytes."""
    member = zipfile.ZipInfo(name)
    member.compress_type = zipfile.ZIP_DEFLATED
    member.external_attr = 0o644 << 16
    return member
