"""What `complete` reads and writes beyond a plain matrix."""

import struct
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rdata
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from scipy import sparse
from scipy.io import mmwrite, savemat

FAST = "--rank 2 --ridge 0.01 --resolution 10"
RNG = np.random.default_rng(0)
WHOLE = np.add.outer(RNG.uniform(1, 3, 20), RNG.uniform(0, 2, 8)).round(2)
GAPS = np.where(RNG.random(WHOLE.shape) < 0.25, np.nan, WHOLE)
USERS, ITEMS = [f"=u{k}" for k in range(20)], [f"{k:03}" for k in range(8)]


def ratings(values=GAPS):
    frame = pd.DataFrame(values, pd.Index(USERS, name="user"), pd.Index(ITEMS, name="item"))
    return frame.stack().dropna().rename("stars").reset_index()


def read_long(path):
    frame = pd.read_csv(path, dtype={"item": str})
    return frame.assign(user=frame.user.str.lstrip("'"))


def test_a_long_table_is_written_back_long(command):
    ratings().assign(when=range(len(ratings()))).to_csv("in.csv", index=False)
    assert "--long" in command(f"complete in.csv -o out.csv {FAST}", fails=True)
    command(f"complete in.csv --long user,item,stars -o out.csv {FAST}")
    filled = read_long("out.csv").pivot(index="user", columns="item", values="stars")
    filled, seen = filled.loc[USERS, ITEMS].to_numpy(), ~np.isnan(GAPS)
    assert_array_equal(filled[seen], GAPS[seen])
    assert np.abs(filled - WHOLE)[~seen].mean() < 0.2

    Path("pairs.csv").write_text("item,user\n007,=u3\n000,=u1\n000,newcomer\n")
    said = command(f"complete in.csv --long user,item,stars --pairs pairs.csv -o some.csv {FAST}")
    assert "newcomer" in said
    asked = read_long("some.csv")
    assert list(asked.user) == ["=u3", "=u1", "newcomer"]
    assert_allclose(asked.stars[:2], [WHOLE[3, 7], WHOLE[1, 0]], atol=0.5)


def test_a_long_table_without_a_header(command):
    i, j = np.nonzero(~np.isnan(GAPS))
    np.savetxt("in.txt", np.c_[i + 1, j + 101, GAPS[i, j]])
    np.save("in.npy", np.loadtxt("in.txt"))
    for name in ("in.txt", "in.npy"):
        assert "--long" in command(f"complete {name} -o out.csv {FAST}", fails=True)
        command(f"complete {name} --long 1,2,3 -o out.csv {FAST}")
        assert set(pd.read_csv("out.csv", dtype=str)["2"]) == set(map(str, range(101, 109)))


def test_a_sparse_variable_holds_the_observed_entries(command):
    savemat("in.mat", {"truth": WHOLE, "gaps": sparse.csc_array(np.nan_to_num(GAPS))})
    assert "--variable" in command("complete in.mat -o out.npy", fails=True)
    assert "stored entries" in command(f"complete in.mat --variable gaps -o out.npy {FAST}")
    assert np.abs(np.load("out.npy") - WHOLE).mean() < 0.1


def test_codes_for_missing_and_a_first_row_with_nothing_observed(command):
    frame = pd.DataFrame(GAPS, [f"r{k}" for k in range(20)]).astype(object)
    frame.iloc[0] = np.nan
    frame.iloc[4, 4] = "<10"
    frame.to_csv("in.csv", header=False, na_rep="*")
    said = command("complete in.csv -o out.npy", fails=True)
    assert "--missing '*'" in said
    assert "'<10'" in said
    frame.iloc[4, 4] = -9999
    frame.to_csv("in.csv", header=False, na_rep="*")
    command(f"complete in.csv --missing -9999,* -o out.npy {FAST}")
    assert np.abs(np.load("out.npy") - WHOLE)[1:].mean() < 0.1


def test_a_transparent_colour_stays_transparent(command):
    pixels = RNG.integers(1, 255, (8, 8, 3), dtype="uint8")
    pixels[0, 1] = 0
    Image.fromarray(pixels).save("in.png", transparency=(0, 0, 0))
    Image.fromarray(np.eye(8, dtype=bool)).save("mask.png")
    command(f"complete in.png --mask mask.png -o out.png {FAST}")
    assert_array_equal(np.argwhere(np.asarray(Image.open("out.png"))[..., 3] == 0), [[0, 1]])


@pytest.mark.parametrize("name", ["in.png", "in.ppm"])
def test_16_bit_colour_is_refused_and_not_cut_to_8(name, command):
    def chunk(data):
        return struct.pack(">I", len(data) - 4) + data + struct.pack(">I", zlib.crc32(data))

    rows = zlib.compress((b"\0" + bytes(range(12))) * 2)
    chunks = [b"IHDR" + struct.pack(">IIBBBBB", 2, 2, 16, 2, 0, 0, 0), b"IDAT" + rows, b"IEND"]
    Path("in.png").write_bytes(b"\x89PNG\r\n\x1a\n" + b"".join(map(chunk, chunks)))
    Path("in.ppm").write_bytes(b"P6 2 2 65535 " + bytes(range(24)))
    Image.fromarray(np.eye(2, dtype=bool)).save("mask.png")
    assert "16-bit colour" in command(f"complete {name} --mask mask.png -o out.png", fails=True)


def test_a_tensor_as_an_array_and_as_a_long_table(command):
    whole = np.add.outer(WHOLE[:8, :6], [0, 0.5, 1])
    seen = np.random.default_rng(1).random(whole.shape) < 0.8
    savemat("in.mat", {"tensor": np.where(seen, whole, 0)})
    for name in ("out.npy", "out.csv"):
        command(f"complete in.mat --missing 0 -o {name} {FAST}")
    assert np.abs(np.load("out.npy") - whole)[~seen].mean() < 0.3
    listed = pd.read_csv("out.csv")
    assert_allclose(listed.value, np.load("out.npy").ravel())

    listed[seen.ravel()].to_csv("in.csv", index=False)
    assert "--long" in command("complete in.csv -o all.csv", fails=True)
    command(f"complete in.csv --long axis1,axis2,axis3,value -o all.csv {FAST}")
    filled = pd.read_csv("all.csv").sort_values(["axis1", "axis2", "axis3"]).value
    assert np.abs(filled - whole.ravel())[~seen.ravel()].mean() < 0.3


@pytest.mark.parametrize(
    ("corner", "rows", "columns"),
    [
        ("zip", [f"{901 + 37 * k:05}" for k in range(20)], list("abcdefgh")),
        ("userId", list(map(str, range(500, 100, -20))), list(map(str, range(2001, 2009)))),
        ("plot", list(map(str, range(500, 100, -20))), list(map(str, range(2008, 2000, -1)))),
        ("household_id", list(map(str, range(500, 100, -20))), list("abcdefgh")),
    ],
)
def test_numbers_that_label_the_rows_are_not_measurements(corner, rows, columns, command):
    pd.DataFrame(GAPS, pd.Index(rows, name=corner), columns).to_csv("in.csv")
    assert "20 x 8" in command(f"complete in.csv -o out.csv {FAST}")
    filled = pd.read_csv("out.csv", dtype=str)
    assert (list(filled), list(filled[corner])) == ([corner, *columns], rows)


@pytest.mark.parametrize("name", ["in.rds", "in.dta"])
def test_a_data_frame_is_completed_as_its_csv_file_would_be(name, command):
    table = pd.DataFrame(GAPS, columns=list("abcdefgh"))
    table.to_csv("in.csv", index=False)
    table.to_stata("in.dta", write_index=False)
    rdata.write_rds("in.rds", table)
    command(f"complete in.csv -o expected.csv {FAST}")
    command(f"complete {name} -o out.csv {FAST}")
    assert Path("out.csv").read_text() == Path("expected.csv").read_text()


def test_an_infinite_value_is_named_by_its_line(command):
    table = pd.DataFrame(GAPS.copy(), USERS, list("abcdefgh"))
    table.iloc[3, 2] = np.inf
    table.to_csv("in.csv")
    assert "line 5: the entry (=u3, c)" in command("complete in.csv -o out.csv", fails=True)
    command(f"complete in.csv --missing inf,-inf -o out.csv {FAST}")
    ratings().assign(stars=np.inf).to_csv("in.csv", index=False)
    assert "line 2" in command("complete in.csv --long user,item,stars -o out.csv", fails=True)


def mixed_table():
    table = pd.DataFrame(GAPS, columns=list("abcdefgh"))
    table.insert(0, "arm", ["control", "treated"] * 10)
    table.insert(2, "name", [f"person {k}" for k in range(20)])
    table.insert(5, "zip", [f"{901 + 37 * (k % 7):05}" for k in range(20)])
    return table.assign(seen="2024-03-01", note=["", "see, also", "", ""] * 5)


@pytest.mark.parametrize("output", ["out.csv", "out.xlsx"])
@pytest.mark.parametrize("first", [0, 1, 2])
def test_every_column_is_written_back_in_its_place(first, output, command):
    table = mixed_table().iloc[:, first:].drop(columns="note" if first else [])
    table.to_csv("in.csv", index=False)
    command(f"complete in.csv -o {output} {FAST}")
    read = pd.read_csv if output == "out.csv" else pd.read_excel
    filled, numbers = read(output, dtype=str).fillna(""), [c for c in table if len(c) == 1]
    assert list(filled) == list(table)
    for name in set(table) - {*numbers, "note"}:
        assert list(filled[name]) == list(table[name])
    assert np.abs(filled[numbers].astype(float) - WHOLE[:, -len(numbers) :]).mean(axis=None) < 0.1


def test_numeric_codes_get_a_notice_or_are_declared(command):
    sites = pd.Series([10, 20, 70, 10] * 5, dtype="Int64").mask(np.arange(20) % 7 == 0)
    pd.DataFrame(GAPS, columns=list("abcdefgh")).assign(lab=sites).to_csv("in.csv", index=False)
    assert "--categorical lab" in command(f"complete in.csv -o out.csv {FAST}")
    command(f"complete in.csv --categorical lab -o out.csv {FAST}")
    filled = pd.read_csv("out.csv", dtype=str)["lab"]
    assert set(filled.dropna()) == {"10", "20", "70"}
    assert list(filled[sites.notna()]) == list(sites.dropna().astype(str))
    assert "no column 'x'" in command("complete in.csv --categorical x -o out.csv", fails=True)


LONG_NUMBERS = [str(9 * 10**17 * (1 + k % 3) + k) for k in range(20)]


@pytest.mark.parametrize("output", ["out.csv", "out.xlsx"])
@pytest.mark.parametrize("header", [True, False])
def test_observed_cells_come_back_with_all_their_digits(command, output, header):
    table = pd.DataFrame(GAPS[:, :3], columns=list("abc")).assign(
        d=np.arange(20) / 7 + 0.1,
        count=["", *LONG_NUMBERS[1:]],
        code=[str(4 * 10**18 + 5 * k) for k in range(20)],
    )
    table.to_csv("in.csv", index=False, header=header)
    command(f"complete in.csv -o {output} --labels {'columns' if header else 'none'} {FAST}")
    read = pd.read_csv if output == "out.csv" else pd.read_excel
    found = read(output, dtype=str, header=0 if header else None).set_axis(table.columns, axis=1)
    assert list(map(float, found.d)) == list(table.d)
    assert list(found["count"][1:]) == LONG_NUMBERS[1:]
    assert list(found.code) == list(table.code)
    assert found.notna().all(axis=None)


@pytest.mark.parametrize("source", ["in.npy", "in.npz", "in.mtx", "in.csv --long 1,2,3"])
def test_long_whole_numbers_come_back_from_arrays_and_long_tables(command, source):
    whole = np.array(LONG_NUMBERS, np.int64).reshape(5, 4)
    listed = sparse.coo_array(whole * (np.arange(20) != 6).reshape(5, 4))
    np.save("in.npy", whole)
    sparse.save_npz("in.npz", listed)
    mmwrite("in.mtx", listed)
    np.savetxt("in.csv", np.transpose([*listed.coords, listed.data]), "%d", ",")
    command(f"complete {source} -o out.csv {FAST}")
    cells = Path("out.csv").read_text().replace(",", " ").split()
    assert set(cells) >= set(map(str, listed.data))
    if "--long" not in source:
        assert "rounds" in command(f"complete {source} -o out.npy {FAST}")


@pytest.mark.parametrize("error", ["#DIV/0!", "#REF!", "#WERT!", "Err:502", "######"])
@pytest.mark.parametrize("column", [0, 2])
def test_a_spreadsheets_error_is_pointed_to_missing(command, error, column):
    table = pd.DataFrame(GAPS[:, :3], columns=list("abc"), dtype=object)
    table.iloc[4, column] = error
    table.to_csv("in.csv", index=False)
    assert f"--missing '{error}'" in command("complete in.csv -o out.csv", fails=True)
    if column == 0:
        assert "20 x 3" in command(f"complete in.csv -o out.csv --missing '{error}' {FAST}")


def test_a_symmetric_edge_list_in_any_order_comes_back_symmetric(command):
    pairs = [(a, b) for a in range(9) for b in range(9) if (a + b) % 5]
    lines = [f"n{a},n{b},{abs(a * a - b * b)}" for a, b in RNG.permutation(pairs)]
    Path("in.csv").write_text("\n".join(["a,b,length", *lines]))
    command(f"complete in.csv --long a,b,length -o out.csv {FAST}")
    filled = pd.read_csv("out.csv").pivot(index="a", columns="b", values="length").to_numpy()
    assert_allclose(filled, filled.T)
