"""Real matrices with a response: spectra, EEG recordings and brain networks.

Each loader reads its file from the folder ``ASSIST_CVX_DATA``, or else downloads it once, and
raises `DataUnavailableError` if it can do neither.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from assist_cvx.arrays import Array
from assist_cvx.problems.download import fetch_r

_SUGAR_COLUMNS = {"colour": 1, "ash": 2}


@dataclass(frozen=True, eq=False, repr=False)
class Samples:
    """Matrices and their responses.

    Attributes
    ----------
    X : ndarray of shape (n, d1, d2)
    y : ndarray of shape (n,)
        Binary responses are -1 and +1.
    groups : ndarray of shape (n,), or None
        Samples with the same label are related, and belong in one fold.
    """

    X: Array
    y: Array
    groups: Array | None = None

    def __repr__(self) -> str:
        return f"Samples(X: {self.X.shape})"


def load_sugar(response: str = "ash") -> Samples:
    """Fluorescence of 268 sugar samples, at 7 excitation by 571 emission wavelengths.

    The data are from Bro (1999), through the R package JOPS, under the GPL.

    Parameters
    ----------
    response : {"ash", "colour"}
        The measure of quality to predict.

    Returns
    -------
    Samples
        Whose groups are days: the factory took a sample in each of three shifts.
    """
    if response not in _SUGAR_COLUMNS:
        raise ValueError(f'response must be "ash" or "colour", not {response!r}.')
    sugar = fetch_r("Sugar.rda")["Sugar"]
    table = np.asarray(sugar["y"])
    days = table[:, 0].astype(int) // 10  # The last digit of a date is the shift.
    X = np.ascontiguousarray(sugar["X"]).reshape(len(table), 7, -1)
    return Samples(X, table[:, _SUGAR_COLUMNS[response]].copy(), days)


def load_eeg() -> Samples:
    """EEG recordings, 64 x 64, of 39 subjects with alcoholism (+1) and 22 controls (-1).

    The data are from Zhang and others (1995), through the R package TRES, under the GPL.
    """
    eeg = fetch_r("EEG.rda")["EEG"]
    return Samples(subjects_first(eeg["y"].data), np.where(eeg["x"] == 1, 1, -1))


def load_hcp() -> Samples:
    """Binary brain networks, on 68 regions, of 71 men (+1) and 65 women (-1).

    The data are from the WU-Minn Human Connectome Project, whose open-access data use terms apply,
    through the R package tensorregress, under the GPL.
    """
    subjects, networks = fetch_r("HCP.rda")["HCP"]
    return Samples(subjects_first(networks), np.where(subjects["Gender"] == "M", 1, -1))


def load_mrn() -> Samples:
    """Binary brain networks, on 68 regions, and the full-scale IQ of 114 subjects.

    The response is hardly predictable, which makes it a test of not overfitting. This is the
    MRN-114 study, from the repository Miaoyanwang/signT, which states no licence.
    """
    variables = fetch_r("brain_binary_IQ.RData")
    return Samples(subjects_first(variables["A"]), np.asarray(variables["FSIQ"], dtype=float))


def subjects_first(stack: ArrayLike) -> Array:
    """R keeps a stack of matrices with the subjects on its last axis."""
    return np.ascontiguousarray(np.moveaxis(np.asarray(stack), -1, 0), dtype=float)
