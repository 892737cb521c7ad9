"""The photograph that the paper completes."""

from __future__ import annotations

import numpy as np
from PIL import Image

from assist_cvx.arrays import Array
from assist_cvx.problems.download import fetch


def load_balloon() -> Array:
    """The hot-air balloon: 217 x 217 grey levels on [0, 1].

    The picture comes from the repository of the paper's authors, and is downloaded once.

    Raises
    ------
    DataUnavailableError
        If it is neither in the folder ``ASSIST_CVX_DATA`` nor downloadable.
    """
    with Image.open(fetch("imgsample2.jpg")) as image:
        return np.asarray(image.convert("L")) / 255
