import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from assist_cvx.files import read_dataset
from assist_cvx.files.formats import grid
from assist_cvx.files.formats.cells import TextFormat, read_cells
from assist_cvx.files.incomplete.sources import read_incomplete

pytestmark = pytest.mark.filterwarnings("ignore:.*(read as labels|not taken as matrix)")


def read_grid(path, fmt):
    return grid.read_grid(read_cells(path, fmt), fmt)


WRITERS = {
    "bare.csv": lambda m, path: np.savetxt(path, m.to_numpy(), delimiter=","),
    "bare.txt": lambda m, path: np.savetxt(path, m.to_numpy(), header="made by pipeline 2"),
    "bare.npy": lambda m, path: np.save(path, m.to_numpy()),
    "bare-comma.txt": lambda m, path: m.to_csv(
        path, sep=" ", decimal=",", header=False, index=False
    ),
    "bare-pandas.csv": lambda m, path: pd.DataFrame(m.to_numpy()).to_csv(path),
    "named.csv": lambda m, path: m.to_csv(path),
    "named.tsv": lambda m, path: m.to_csv(path, sep="\t", index_label="region", encoding="utf-16"),
    "named-german.CSV": lambda m, path: m.to_csv(path, sep=";", decimal=",", lineterminator="\r\n"),
    "named-r.txt": lambda m, path: m.to_csv(path, sep=" ", index_label=False, quoting=2),
    "named-title.csv": lambda m, path: path.write_text("Subject,12,,\n\n" + m.to_csv() + ",,\n"),
    "named.xlsx": lambda m, path: m.to_excel(path, startrow=2, startcol=1),
}


@pytest.mark.parametrize("form", WRITERS)
@pytest.mark.parametrize("seed", range(4))
def test_a_random_folder_is_read_back(form, seed, tmp_path):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(3, *rng.integers(2, 7, 2))).round(6)
    rows, columns = (
        [f"{side} {k}" for k in range(d)] for side, d in zip("LR", X.shape[1:], strict=True)
    )
    for number, matrix in zip([1, 2, 10], X, strict=True):
        WRITERS[form](pd.DataFrame(matrix, rows, columns), tmp_path / f"{number}{form}")
    data = read_dataset(tmp_path)
    assert_array_equal(data.X, X)
    assert (data.row_names, data.column_names) == (
        (rows, columns) if "named" in form else (None, None)
    )


def test_nodes_are_matched_between_files_and_between_sides(write):
    write.text("m/s1.csv", ",a,b\na,1,2\nb,3,4\n")
    write.text("m/s2.csv", ",B,A\nB,4,3\nA,2,1\n")
    folder = write.text("m/s3.csv", ",b,a\na,2,1\nb,4,3\n").parent
    assert_array_equal(read_dataset(folder).X, [[[1, 2], [3, 4]]] * 3)
    write.text("m/s4.csv", ",a,c\na,1,2\nc,3,4\n")
    with pytest.raises(ValueError, match=r"s4.csv.*lacks \[b\] and adds \[c\]"):
        read_dataset(folder)


@pytest.mark.filterwarnings("ignore:.*left out")
@pytest.mark.parametrize(
    "content",
    [
        "node,a,b\na,1,5\nb,3,4\nTotal,4,9\n",
        "node,a,b,Sum\na,1,5,6\nb,3,4,7\nSum,4,9,13\n",
        "node,a,b\n,mm,mm\na,1,5\nb,3,4\n",
        "node,a,b,Remarks\na,1,5,checked\nb,3,4,\n",
        "b,a,node\n5,1,a\n4,3,b\n",
    ],
)
def test_what_surrounds_a_matrix_is_left_out(content, write):
    data = read_dataset(write.text("m/s1.csv", content).parent)
    assert (data.X.tolist(), data.column_names) == ([[[1, 5], [3, 4]]], ["a", "b"])


def test_reversed_columns_that_look_symmetric(write):
    folder = write.text("m/s1.csv", ",b,a\na,7,0\nb,0,7\n").parent
    assert read_dataset(folder).X.tolist() == [[[0, 7], [7, 0]]]


def test_a_folder_may_hold_its_table_and_clutter(write):
    for name in ("s1.csv", "s2.csv", "._s1.csv", "README.txt", "s1.json"):
        write.text(f"m/{name}", "1,5\n3,4\n")
    table = write.text("m/people.csv", "id,y\ns2,7\ns1,8\n")
    assert list(read_dataset(table.parent, table, response="y").y) == [8, 7]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1,5,3\n4,5,6\n", r"s2.csv is 2 x 3, but .*s1.csv is 2 x 2"),
        ("1,5\n3\n4,5\n", "line 2 has 1 cells"),
        ("1,5\n3,x\n", "line 2, column 2: 'x' is not a number"),
        ("1,\n3,4\n", "subject s2, row 1, column 2 is missing"),
        ("", "s2.csv is empty"),
    ],
)
def test_a_bad_file_in_a_folder_is_named(content, message, write):
    write.text("m/s1.csv", "1,5\n3,4\n")
    with pytest.raises(ValueError, match=message):
        read_dataset(write.text("m/s2.csv", content).parent)


NAN = np.nan


@pytest.mark.parametrize(
    ("content", "values", "rows", "columns"),
    [
        (",1,2\n1,,3\n2,3,\n", [[NAN, 1, 2], [1, NAN, 3], [2, 3, NAN]], None, None),
        (",.5,.2\n.1,.3,\n", [[NAN, 0.5, 0.2], [0.1, 0.3, NAN]], None, None),
        (
            ",17,53,9\n17,0,1,2\n53,1,0,3\n9,2,3,0\n",
            [[0, 1, 2], [1, 0, 3], [2, 3, 0]],
            "17 53 9",
            "17 53 9",
        ),
        ("a,b\n1,2\n3,4\n", [[1, 2], [3, 4]], None, "a b"),
        ("a,1,2\nb,3,4\n", [[1, 2], [3, 4]], "a b", None),
        ("a,,2,\nb,3,4,5\n", [[NAN, 2, NAN], [3, 4, 5]], "a b", None),
        ("My title\n\n1,5\n3,4\n", [[1, 5], [3, 4]], None, None),
        ("Subject,12\n1,5,7\n3,4,8\n", [[1, 5, 7], [3, 4, 8]], None, None),
        ("  1.5e+00   2.0e+00\n -3.0e+00   4.0e+00\n", [[1.5, 2], [-3, 4]], None, None),
        ("1,5,\n3,4,\n,,\n", [[1, 5], [3, 4]], None, None),
    ],
)
def test_labels_are_told_from_numbers(content, values, rows, columns, write):
    grid = read_grid(write.text("m.csv", content), TextFormat())
    assert_array_equal(grid.values, values)
    assert (grid.rows, grid.columns) == (rows and rows.split(), columns and columns.split())


def test_empty_rows_and_columns_can_be_kept(write):
    grid = read_incomplete(write.text("m.csv", ",,\n1,5,\n,,\n3,4,\n"), TextFormat())
    assert_array_equal(grid.values, [[NAN] * 3, [1, 5, NAN], [NAN] * 3, [3, 4, NAN]])


def test_a_row_that_counts_may_be_data(write):
    path = write.text("m.csv", "0,1,2,3\n4,5,6,7\n9,8,7,6\n")
    with pytest.raises(ValueError, match="--labels"):
        read_grid(path, TextFormat())
    assert read_grid(path, TextFormat(labels="none")).values.shape == (3, 4)
    assert read_grid(path, TextFormat(labels="columns")).values.shape == (2, 4)


def test_six_numbers_ask_for_the_layout(write):
    path = write.text("flat.csv", "12,13,14,23,24,34\n1,1,2,2,3,3\n")
    with pytest.raises(ValueError, match=r"--layout: upper \(4 x 4\).*upper-diagonal \(3 x 3\)"):
        read_dataset(path)
    expected = {
        "upper": [[0, 12, 13, 14], [12, 0, 23, 24], [13, 23, 0, 34], [14, 24, 34, 0]],
        "lower": [[0, 12, 13, 23], [12, 0, 14, 24], [13, 14, 0, 34], [23, 24, 34, 0]],
        "upper-diagonal": [[12, 13, 14], [13, 23, 24], [14, 24, 34]],
        "lower-diagonal": [[12, 13, 23], [13, 14, 24], [23, 24, 34]],
    }
    for layout, matrix in expected.items():
        assert_array_equal(read_dataset(path, layout=layout).X[0], matrix)
    assert read_dataset(path, layout="rows", shape=(2, 3)).X[0].tolist() == [
        [12, 13, 14],
        [23, 24, 34],
    ]
    assert read_dataset(path, layout="columns", shape=(2, 3)).X[0].tolist() == [
        [12, 14, 24],
        [13, 23, 34],
    ]
    with pytest.raises(ValueError, match="does not fit rows"):
        read_dataset(path, layout="rows")


@pytest.mark.parametrize("seed", range(4))
def test_a_random_flat_table_is_read_back(seed, tmp_path, write):
    rng = np.random.default_rng(seed)
    n, d = rng.integers(7, 10), rng.integers(4, 7)
    X = np.triu(rng.normal(size=(n, d, d)), 1)
    X, y, ids = X + X.transpose(0, 2, 1), rng.normal(size=n), [f"s{i}" for i in range(n)]
    edges = [(i, j) for i in range(d) for j in range(i + 1, d)]
    flat = np.array([[matrix[edge] for edge in edges] for matrix in X])
    headers = {
        "numbered": (range(len(edges)), "upper"),
        "prefixed": ([f"V{k + 1}" for k in range(len(edges))], "upper"),
        "indexed": ([f"x_{i}_{j}" for i, j in edges], None),
        "named": ([f"lh-{'abcdefg'[i]}--lh-{'abcdefg'[j]}" for i, j in edges], None),
    }
    for kind, (names, layout) in headers.items():
        frame = pd.DataFrame(flat, pd.Index(ids, name="id"), names).assign(y=y, site="A")
        if kind in ("prefixed", "indexed"):
            frame = frame.assign(age=30).iloc[:, ::-1]
        frame.to_csv(tmp_path / "flat.csv")
        data = read_dataset(tmp_path / "flat.csv", response="y", layout=layout)
        assert_array_equal(data.X, X)
        assert_array_equal(data.y, y)
        assert (data.ids, bool(data.row_names)) == (ids, kind == "named")
    assert_array_equal(read_dataset(write.npz(A=flat.T, y=y), response="y", layout="upper").X, X)
    if d != 6:  # 36 numbers are also a triangle
        pd.DataFrame(X.reshape(n, -1)).to_csv(tmp_path / "whole.csv", index=False)
        assert_array_equal(read_dataset(tmp_path / "whole.csv").X, X)


def test_nilearns_vectors_are_lower_triangles(write):
    connectome = pytest.importorskip("nilearn.connectome")
    X = np.triu(np.random.default_rng(0).normal(size=(3, 5, 5)), 1)
    X += X.transpose(0, 2, 1)
    flat = connectome.sym_matrix_to_vec(X, discard_diagonal=True)
    assert_array_equal(read_dataset(write.npz(A=flat), layout="lower").X, X)
