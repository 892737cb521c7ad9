import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from assist_cvx import AssistRegressor, load, save
from assist_cvx.files import read_dataset
from assist_cvx.files.formats.long import looks_long

pytestmark = pytest.mark.filterwarnings("error")

UPPER = np.triu_indices(5, 1)
COLUMNS = ["who", "from", "to", "r"]


def listed(study, X=None, places=UPPER):
    rows = [
        (subject, *(f"n{k}" for k in place), matrix[place])
        for subject, matrix in zip(study.ids, study.X if X is None else X, strict=True)
        for place in zip(*places, strict=True)
    ]
    return pd.DataFrame(rows, columns=[*COLUMNS[:3], *["band"] * (len(places) - 2), "r"])


def saved(frame):
    frame.to_csv("long.csv", index=False)
    return "long.csv"


def test_a_long_table_is_never_taken_for_anything_else(study):
    def edges(path, matrix):
        np.savetxt(path, np.c_[*UPPER, matrix[UPPER]])

    for source in (saved(listed(study)), study.files("{}.txt", save=edges)):
        with pytest.raises(ValueError, match=r"looks like a long table.*--long"):
            study.check(source, study.table())
    study.check("scans", "table.csv", long="1,2,3")
    assert read_dataset("scans", long="none").X.shape == (8, 10, 3)


def test_the_response_may_be_repeated_down_the_table(study):
    frame = listed(study).assign(y=study.y.repeat(10))
    study.check(saved(frame), long=COLUMNS)
    frame.loc[13, "y"] = 0
    with pytest.raises(ValueError, match="line 15, y differs from the first row of s02"):
        study.check(saved(frame), long=COLUMNS)


def test_directed_rectangular_and_three_way_entries_keep_their_places(study):
    for sides in [(4, 4), (3, 4), (4, 3), (4, 4, 2)]:
        X = np.random.default_rng(0).normal(size=(8, *sides))
        frame = listed(study, X, np.indices(sides).reshape(len(sides), -1))
        source = saved(frame.sample(frac=1, random_state=0))
        data = study.check(source, study.table(), long=list(frame), X=X)
        assert data.axis_names == [[f"n{k}" for k in range(side)] for side in sides]


def test_what_a_list_leaves_out(study):
    frame, table = listed(study), study.table()
    with pytest.warns(UserWarning, match="taken as 0"):
        study.check(saved(frame[frame.r > 0.5]), table, long=COLUMNS, X=study.X * (study.X > 0.5))
    with (
        pytest.warns(UserWarning, match="taken as missing; --absent zero"),
        pytest.raises(ValueError, match="subject s01, row n0, column n1 is missing"),
    ):
        study.check(saved(frame[1:]), table, long=COLUMNS)
    assert read_dataset("long.csv", long=COLUMNS, absent="zero").X[0, 0, 1] == 0


def test_a_new_subject_may_lack_nodes_that_the_model_has(study):
    frame = listed(study)
    data = study.check(saved(frame), study.table(), long=COLUMNS)
    model = AssistRegressor(ridge=0.1, resolution=1, solver="auto").fit(data.X, data.y)
    save(model, "model.assist", data=data)
    new = read_dataset(
        saved(frame[:1]), long=COLUMNS[1:], absent="zero", model=load("model.assist")
    )
    assert_array_equal(np.argwhere(new.X), [[0, 0, 1], [0, 1, 0]])


def test_scans_in_a_long_table(study):
    frame = pd.concat([listed(study).assign(ses=1), listed(study, 2 * study.X).assign(ses=2)])
    with pytest.raises(ValueError, match=r"s01 has two values for \(n0, n1\).*--id"):
        read_dataset(saved(frame), long=COLUMNS)
    options = {"X": np.r_[study.X, 2 * study.X], "y": np.r_[study.y, study.y]}
    data = study.check(
        "long.csv", study.table(), long=COLUMNS, id="who,ses", groups="who", **options
    )
    assert (data.ids[8], len(set(data.groups))) == ("s01_2", 8)


def test_a_folder_of_flattened_triangles(study):
    scans = study.files("{}.txt", X=study.X[:, *UPPER], save=np.savetxt)
    with pytest.raises(ValueError, match="--layout"):
        study.check(scans, study.table())
    study.check(scans, "table.csv", layout="upper")
    assert read_dataset(scans, shape=(10, 1)).X.shape == (8, 10, 1)


def test_edge_names_whose_nodes_hold_the_separator(study):
    nodes = ["lh_insula", "rh_cuneus", "lh_V1", "brain_stem_3", "pons"]
    edges = [f"{nodes[i]}_{nodes[j]}" for i, j in zip(*UPPER, strict=True)]
    frame = pd.DataFrame(study.X[:, *UPPER], columns=edges).assign(y=study.y)
    assert study.check(saved(frame)).row_names == nodes
    with pytest.warns(UserWarning, match="not taken as matrix entries: head_motion"):
        study.check(saved(frame.assign(head_motion=0.5)))
    with pytest.raises(ValueError, match="lh_V1_pons: 'failed' is not a number"):
        study.check(saved(frame.assign(lh_V1_pons="failed")))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Ratings,,\nuser,item,stars\n,,1-5\na,x,1\na,y,2\nb,x,2\nb,z,\nc,y,5\nTotal,,10", True),
        ("4.5,1,7\n2.5,1,8\n3.5,2,7\n1.5,3,8", True),
        ("age,cm,a,b\n20,170,,1.5\n20,180,2.5,\n30,170,,.5\n31,180,1,2\n30,165,3,", False),
        ("1,1,2\n1,1,\n2,2,3\n2,2,1\n1,2,4", False),
    ],
)
def test_what_looks_long(text, expected):
    assert looks_long([line.split(",") for line in text.split("\n")]) == expected
