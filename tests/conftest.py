import os
from pathlib import Path

import pytest

os.environ.setdefault("MPLBACKEND", "Agg")
# Test workers run side by side; BLAS threads on top of that only slow them down.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(scope="session")
def data_dir():
    folder = os.environ.get("ASSIST_CVX_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs the paper's data: set ASSIST_CVX_DATA to the folder that holds it")
    return Path(folder)
