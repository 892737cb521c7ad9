"""The paper's real data, which this package fetches but does not contain.

The files are published by the paper's authors (Lee, Li, Zhang and Wang) without a licence.
"""

import os
from pathlib import Path

import pooch

FOLDER_VARIABLE = "ASSIST_CVX_DATA"
BASE_URL = (
    "https://raw.githubusercontent.com/Miaoyanwang/nonparametric/"
    "24cf0a188b53f448245742b97929682a6168da08/data%20anlaysis/"
)
# Path below BASE_URL: SHA-256.
FILES = {
    "bbnet68_spatial_orientation.RData": (
        "54b3725ad2b8dcf7340f70496cf619973f1ccb0b3092d54c24b786d95e063362"
    ),
    "bbnet68_VSPLOT.txt": "4c26775f8332aa6d461e2684d3ca5c3c0e224a301ae98e19bcf4c024eebc5bc3",
    "ROI_68_lobe_node_renamed.txt": (
        "4b448c79ffa3baff891237da89b91ba21068a4d161a584e5c5cd89bef2b38358"
    ),
    "imagedata/imgsample2.jpg": "5f9e57ea11db0c512e55f8a593e45b5ddefbe267111e1df95741a6af8d008fef",
}


class DataUnavailableError(OSError):
    """A data file is neither on disk nor downloadable. The message says how to get it."""


def fetch(filename: str) -> Path:
    """Return the path of one of the paper's data files, verified against its checksum.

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
    sources = {Path(source).name: source for source in FILES}
    if filename not in sources:
        raise ValueError(f"Unknown data file {filename!r}. Choose from {', '.join(sources)}.")
    url, checksum = BASE_URL + sources[filename], FILES[sources[filename]]
    remedy = f"Download {url} into a folder, and set {FOLDER_VARIABLE} to that folder."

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
