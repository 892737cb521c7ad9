"""Real data, which this package fetches but does not contain.

``sources.csv`` has a line a file: its name here, its place on GitHub, and its checksum. Its loader
credits the people who collected it, and gives the terms.
"""

import csv
import os
import warnings
from importlib.resources import files
from pathlib import Path
from typing import Any
from urllib.parse import quote

import pooch
import rdata

FOLDER_VARIABLE = "ASSIST_CVX_DATA"
URL = "https://raw.githubusercontent.com/{repository}/{commit}/{path}"
_TABLE = (files("assist_cvx.problems") / "sources.csv").read_text(encoding="utf-8")
SOURCES = {row["file"]: row for row in csv.DictReader(_TABLE.splitlines())}


class DataUnavailableError(OSError):
    """A data file is neither on disk nor downloadable. The message says how to get it."""


def fetch(filename: str) -> Path:
    """Return the path of a data file, verified against its checksum.

    If the environment variable ``ASSIST_CVX_DATA`` names a folder, the file is read from there
    and nothing is downloaded. Otherwise it is downloaded once into the user's cache.

    Parameters
    ----------
    filename : str
        The file's name, without a folder.

    Raises
    ------
    DataUnavailableError
        If the file is missing, altered, or cannot be downloaded.
    """
    if filename not in SOURCES:
        raise ValueError(f"Unknown data file {filename!r}. Choose from {', '.join(SOURCES)}.")
    source = SOURCES[filename]
    url, checksum = quote(URL.format(**source), safe=":/"), source["sha256"]
    remedy = f"Save {url} as {filename} in a folder, and set {FOLDER_VARIABLE} to that folder."

    if folder := os.environ.get(FOLDER_VARIABLE):
        path = Path(folder).expanduser() / filename
        if not path.is_file():
            raise DataUnavailableError(f"{filename} is not in {folder}. {remedy}")
        if pooch.file_hash(str(path)) != checksum:
            raise DataUnavailableError(f"{path} does not match its checksum. {remedy}")
        return path
    try:
        return Path(pooch.retrieve(url, checksum, filename, pooch.os_cache("assist-cvx")))
    except (OSError, ValueError) as error:  # pooch reports a wrong checksum as a ValueError
        cause = "wrong checksum" if isinstance(error, ValueError) else type(error).__name__
        raise DataUnavailableError(f"Could not download {filename} ({cause}). {remedy}") from error


def fetch_r(filename: str, **options: Any) -> dict[str, Any]:
    """Return the variables of an R data file. An S4 object has its slots as attributes.

    The options are those of `rdata.read_rda`.
    """
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Missing constructor for R class")
        return rdata.read_rda(fetch(filename), **options)
