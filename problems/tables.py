"""Real tables to complete."""

from __future__ import annotations

import numpy as np
import pandas as pd

from assist_cvx.arrays import Array
from assist_cvx.problems.download import fetch, fetch_r
from assist_cvx.problems.tensors import load_tensor

TABLES = ("flu", "Davis", "Jester", "Birmingham", "Hangzhou")


def load_table(name: str) -> Array:
    """A real matrix, with NaN where nothing was recorded. Its file is downloaded once.

    Parameters
    ----------
    name : str
        "flu": log2(titre / 10) of 273 influenza strains x 79 sera (Smith et al., 2004). A titre
        below a limit counts as half of it.
        "Davis": 9 - log10(Kd) of 68 drugs x 442 kinases (Davis et al., 2011).
        "Jester": ratings, the first 1,000 people x 100 jokes (Goldberg et al., 2001).
        "Birmingham", "Hangzhou": those of `load_tensor`, with a column for each day and time.
    """
    if name not in TABLES:
        raise ValueError(f"Unknown table {name!r}. Choose from {', '.join(TABLES)}.")
    if name == "flu":
        titres = pd.read_csv(fetch("h3map2004_hitable.csv"), index_col=0, dtype=str)
        return np.log2(titres.map(_titre).to_numpy(float) / 10)
    if name == "Davis":
        return 9 - np.log10(np.loadtxt(fetch("davis.txt")))
    if name == "Jester":
        stored = fetch_r("Jester5k.rda")["Jester5k"].data  # compressed by column
        ratings = np.full(tuple(stored.Dim), np.nan)
        ratings[stored.i, np.repeat(np.arange(stored.Dim[1]), np.diff(stored.p))] = stored.x
        return ratings[:1000]
    tensor = load_tensor(name)
    return tensor.reshape(len(tensor), -1)


def _titre(cell: str) -> float:
    if cell == "*":
        return np.nan
    return float(cell[1:]) / 2 if cell.startswith("<") else float(cell)
