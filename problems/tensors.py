"""Tensors to complete: four real ones, and the models of Lee and Wang (arXiv:2102.00384)."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.io import loadmat

from assist_cvx.arrays import Array
from assist_cvx.problems.download import fetch, fetch_r
from assist_cvx.problems.matrices import Incomplete, hide_entries

TENSORS = ("MRN", "NIPS", "Birmingham", "Hangzhou")


def load_tensor(name: str) -> Array:
    """A real tensor, with NaN where nothing was recorded. Its file is downloaded once.

    Parameters
    ----------
    name : str
        "MRN": binary brain networks of the MRN-114 study, 68 x 68 regions x 114 subjects.
        "NIPS": log counts, 100 authors x 200 words x 17 years (Globerson et al., 2007).
        "Birmingham": occupancy, 30 car parks x 77 days x 18 times (Birmingham City Council).
        "Hangzhou": passengers, 80 metro stations x 25 days x 108 times (the transdim project).
    """
    if name not in TENSORS:
        raise ValueError(f"Unknown tensor {name!r}. Choose from {', '.join(TENSORS)}.")
    if name == "MRN":
        return np.array(fetch_r("brain_binary_IQ.RData")["A"], dtype=float)
    if name == "NIPS":
        return np.array(fetch_r("rNIPS.RData")["tensor"], dtype=float)
    counts = loadmat(fetch(f"{name.lower()}.mat"))["tensor"]
    return np.where(counts == 0, np.nan, counts.astype(float))


def tensor_model(model: int, d: int, missing: float, *, random_state: Any = None) -> Incomplete:
    """Noisy entries of a d x d x d tensor, whose truth is the signal without noise.

    With a = (1, ..., d) / d, entry (i, j, k) of each model is:

    1. one of 3 x 3 x 3 block means, uniform on [-1, 1], with noise uniform on [-0.3, 0.3];
    2. |a_i - a_j|, with normal noise of standard deviation 0.15;
    3. log(0.5 + max(a_i, a_j, a_k)), with noise uniform on [-0.1, 0.1];
    4. 2.5 - exp(min(a_i, a_j, a_k) ** (1 / 3)), with the noise of model 2.
    """
    rng, a = np.random.default_rng(random_state), (np.indices((d, d, d)) + 1) / d
    if model == 1:
        blocks = np.ix_(*(rng.permutation(d) % 3 for _ in range(3)))
        signal = rng.uniform(-1, 1, (3, 3, 3))[blocks]
    elif model == 2:
        signal = np.abs(a[0] - a[1])
    elif model == 3:
        signal = np.log(0.5 + a.max(axis=0))
    elif model == 4:
        signal = 2.5 - np.exp(np.cbrt(a.min(axis=0)))
    else:
        raise ValueError(f"model must be 1, 2, 3 or 4, not {model!r}.")
    if model in (2, 4):
        noise = rng.normal(0, 0.15, signal.shape)
    else:
        noise = (0.3 if model == 1 else 0.1) * rng.uniform(-1, 1, signal.shape)
    return Incomplete(hide_entries(signal + noise, missing, random_state=rng).Y, signal)
