import hashlib
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import numpy as np
import pytest

from assist_cvx.problems import DataUnavailableError, download, load_brain


@pytest.fixture
def upstream(tmp_path, monkeypatch):
    """The one file of a loopback server that stands in for the authors' repository."""
    file = tmp_path / "served" / "images" / "a.txt"
    file.parent.mkdir(parents=True)
    file.write_bytes(b"data")
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path / "served")
    with HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setattr(download, "BASE_URL", f"http://127.0.0.1:{server.server_port}/")
        checksum = hashlib.sha256(b"data").hexdigest()
        monkeypatch.setattr(download, "FILES", {"images/a.txt": checksum})
        monkeypatch.setattr(download.pooch, "os_cache", lambda name: tmp_path / "cache")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv("ASSIST_CVX_DATA", raising=False)
        yield file
        server.shutdown()


def test_a_file_is_downloaded_once(upstream):
    path = download.fetch("a.txt")
    upstream.unlink()
    assert download.fetch("a.txt") == path
    assert path.read_bytes() == b"data"


def test_a_failed_download_says_what_to_do_and_keeps_nothing(upstream, tmp_path):
    upstream.write_bytes(b"altered")
    with pytest.raises(DataUnavailableError, match=r"wrong checksum.*ASSIST_CVX_DATA"):
        download.fetch("a.txt")
    upstream.unlink()
    with pytest.raises(DataUnavailableError, match=r"HTTPError.*images/a\.txt"):
        download.fetch("a.txt")
    assert not list((tmp_path / "cache").iterdir())


def test_a_named_folder_is_verified_and_never_bypassed(upstream, tmp_path, monkeypatch):
    monkeypatch.setenv("ASSIST_CVX_DATA", str(tmp_path))
    with pytest.raises(DataUnavailableError, match="is not in"):
        download.fetch("a.txt")
    (tmp_path / "a.txt").write_bytes(b"altered")
    with pytest.raises(DataUnavailableError, match="checksum"):
        download.fetch("a.txt")
    (tmp_path / "a.txt").write_bytes(b"data")
    assert download.fetch("a.txt") == tmp_path / "a.txt"


def test_an_unknown_name_lists_the_known_ones(upstream):
    with pytest.raises(ValueError, match=r"Choose from a\.txt"):
        download.fetch("b.txt")


def test_brain(data_dir):
    brain = load_brain()
    assert brain.X.shape == (212, 68, 68)
    np.testing.assert_array_equal(brain.X, brain.X.swapaxes(1, 2))
    assert brain.y.tolist() == [-1] * 106 + [1] * 106
    assert brain.covariate_names == ["Gender_M", "Age_26-30", "Age_31+"]
    assert set(brain.covariates.ravel()) == {0, 1}
    assert len(set(brain.ids)) == 212
    left = [name.startswith("lh-") for name in brain.nodes]
    np.testing.assert_array_equal(brain.coordinates[:, 0] < 0, left)
