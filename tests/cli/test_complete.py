import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from scipy import sparse

from assist_cvx.cli import main
from assist_cvx.problems.matrices import banded_matrix, hide_entries

DATA = hide_entries(banded_matrix(24)[:, :16], 0.3, random_state=0)
SEEN = ~np.isnan(DATA.Y)
FAST = "--rank 3 --ridge 0.01 --resolution 20"
PLAIN = {"header": False, "index": False}
FORMATS = {
    "csv": (
        lambda path: pd.DataFrame(DATA.Y).to_csv(path, **PLAIN),
        lambda path: np.loadtxt(path, delimiter=","),
    ),
    "tsv": (lambda path: np.savetxt(path, DATA.Y, delimiter="\t"), np.loadtxt),
    "xlsx": (
        lambda path: pd.DataFrame(DATA.Y).to_excel(path, **PLAIN),
        lambda path: pd.read_excel(path, header=None).to_numpy(),
    ),
    "npy": (lambda path: np.save(path, DATA.Y), np.load),
    "mtx": (
        lambda path: scipy.io.mmwrite(path, sparse.coo_array((DATA.Y[SEEN], np.nonzero(SEEN)))),
        scipy.io.mmread,
    ),
}


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def complete(line):
    return main(["complete", *line.split()])


@pytest.mark.parametrize("suffix", FORMATS)
def test_matrix_formats(suffix):
    write, read = FORMATS[suffix]
    write(f"in.{suffix}")
    assert complete(f"in.{suffix} -o out.{suffix} {FAST}") == 0
    completed = read(f"out.{suffix}")
    assert_allclose(completed[SEEN], DATA.Y[SEEN], rtol=1e-14)
    assert DATA.error(completed) < 0.03


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_matrix_market_as_windows_saves_it(encoding, tmp_path):
    lines = ["%%MatrixMarket matrix coordinate real symmetric", "2 2 2", "1 1 0", "2 1 4"]
    (tmp_path / "in.mtx").write_bytes("\r\n".join(lines).encode(encoding))
    assert complete("in.mtx -o out.npy") == 0
    assert list(np.load("out.npy").flat[:3]) == [0, 4, 4]


def test_tunes_the_rank_and_prints_a_fair_error(capsys):
    noisy = DATA.truth + 0.05 * np.random.default_rng(0).standard_normal(SEEN.shape)
    data = hide_entries(100 * noisy, 0.3, random_state=0)
    np.save("in.npy", data.Y)
    assert complete("in.npy -o out.npy") == 0
    printed = float(re.search(r"held-out observed entries: (\S+)", capsys.readouterr().out)[1])
    assert printed == pytest.approx(data.error(np.load("out.npy")), rel=0.3)


def test_labels_stay_text_and_empty_lines_are_named(capsys):
    frame = pd.DataFrame(DATA.Y.copy(), [f"r{i}" for i in range(24)], ["=1+1", *"bcdefghijklmnop"])
    frame.loc["r23"], frame["p"] = np.nan, np.nan
    frame.rename_axis("site").to_csv("in.csv")
    assert complete(f"in.csv -o out.csv {FAST}") == complete(f"in.csv -o out.xlsx {FAST}") == 0
    assert "row 'r23'" in capsys.readouterr().err
    written = pd.read_csv("out.csv", index_col="site")
    assert list(written.index) == list(frame.index)
    assert list(written.columns) == ["'=1+1", *frame.columns[1:]]
    assert written.notna().all(axis=None)
    cell = openpyxl.load_workbook("out.xlsx").active["B1"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")


@pytest.mark.filterwarnings("ignore:Most responses")
def test_columns_in_different_units(capsys):
    units = 10.0 ** (np.arange(16) % 4)
    np.save("in.npy", DATA.Y * units)
    complete(f"in.npy -o out.npy {FAST}")
    assert "--scale-columns" in capsys.readouterr().err
    complete(f"in.npy -o out.npy --scale-columns {FAST}")
    assert_array_equal(np.load("out.npy")[SEEN], (DATA.Y * units)[SEEN])
    assert DATA.error(np.load("out.npy") / units) < 0.06


@pytest.mark.parametrize("kind", ["grey", "16-bit", "RGB", "RGBA"])
def test_images(kind):
    grey = np.rint(255 * DATA.truth / DATA.truth.max()).astype(np.uint8)
    colour = np.dstack([np.zeros_like(grey), grey, 255 - grey, grey // 2])
    truth = {"grey": grey, "16-bit": grey * np.uint16(257), "RGB": colour[..., :3], "RGBA": colour}[
        kind
    ]
    damaged = truth.copy()
    np.atleast_3d(damaged)[~SEEN, :3] = 77
    Image.fromarray(damaged).save("in.png")
    Image.fromarray(~SEEN).save("mask.png")
    assert complete(f"in.png --mask mask.png -o out.png {FAST}") == 0
    restored = np.asarray(Image.open("out.png"))
    assert restored.dtype == truth.dtype
    assert_array_equal(restored[SEEN], truth[SEEN])
    assert np.abs(restored - truth.astype(float))[~SEEN].mean() < 0.04 * truth.max()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("in.png -o out.png", "give --mask"),
        ("in.png --mask small.png -o out.png", "its mask is 2 x 2"),
        ("in.png --mask in.png -o out.png", "every pixel"),
        ("in.npy --mask in.png -o out.npy", "--mask is for images"),
        ("in.npy -o in.npy", "it is an input"),
        ("in.npy -o out.png", "end its name in"),
        ("in.npy -o out.npy --rank 17", "rank=17 exceeds"),
        ("cut.mtx -o out.npy", "truncated"),
        ("comma.mtx -o out.npy", "line 3: '1 1 2,5'"),
        ("huge.mtx -o out.npy", "memory"),
        ("absent.csv -o out.npy", "No such file"),
    ],
)
def test_mistakes_get_a_message_and_write_nothing(line, message, capsys, tmp_path):
    np.save("in.npy", DATA.Y)
    Image.new("L", (4, 4), 255).save("in.png")
    Image.new("L", (2, 2)).save("small.png")
    banner = "%%MatrixMarket matrix coordinate real general\n"
    (tmp_path / "cut.mtx").write_text(f"{banner}3 3 4\n1 1 2.0\n")
    (tmp_path / "comma.mtx").write_text(f"{banner}3 3 1\n1 1 2,5\n")
    (tmp_path / "huge.mtx").write_text(f"{banner}9000000 9000000 1\n1 1 2.0\n")
    assert complete(line) == 1
    assert message in capsys.readouterr().err
    assert not list(tmp_path.glob("out.*"))


def test_a_first_row_with_a_bad_cell_is_not_lost_as_a_title(capsys, tmp_path):
    below = "1.5,2.5,,4.5\n2.5,,1.5,3.5\n0.5,1.5,2.5,3.5\n"
    (tmp_path / "in.csv").write_text("#DIV/0!,,3.25,7.5\n" + below)
    assert complete("in.csv -o out.npy") == 1
    assert "#DIV/0!" in capsys.readouterr().err
    (tmp_path / "in.csv").write_text("Run,7,,\n" + below)
    assert complete("in.csv --rank 1 --ridge 1 -o out.npy") == 0
    assert "line 1 was read as a title" in capsys.readouterr().err


def test_a_blend_is_shown_and_is_lent_to_every_colour(capsys):
    rng = np.random.default_rng(0)
    walks = rng.normal(size=(30, 40)).cumsum(axis=1)
    grey = np.rint(255 * (walks - walks.min()) / np.ptp(walks)).astype(np.uint8)
    Image.fromarray(np.dstack([grey] * 3)).save("in.png")
    Image.fromarray(rng.random(grey.shape) < 0.2).save("mask.png")
    assert complete("in.png --mask mask.png -o out.png") == 0
    assert "neighbours_1" in capsys.readouterr().out
    restored = np.asarray(Image.open("out.png"), float)
    assert np.ptp(restored, axis=2).max() <= 1
