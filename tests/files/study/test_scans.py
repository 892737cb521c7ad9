"""A join never contradicts a session, a run or another label that both sides hold."""

from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from assist_cvx.files import read_dataset
from assist_cvx.files.study import joins

pytestmark = [pytest.mark.usefixtures("here"), pytest.mark.filterwarnings("ignore::UserWarning")]
SUBJECTS = [11, 12, 13, 14]
PATHS = [
    "sub-{0}/ses-{1}/func/sub-{0}_ses-{1}_task-rest_run-{2}_relmat.npy",
    "sub-{0}/ses-0{1}/run-{2}_matrix.npy",
    "visit{1}/s{0}_run{2}.npy",
    "P{0}_session_{1}_run_{2}.npy",
]


def write_scans(form, scans):
    """Each matrix holds its own subject, session and run."""
    for scan in scans:
        path = Path("scans", form.format(*scan))
        path.parent.mkdir(parents=True, exist_ok=True)
        np.save(path, np.array([scan, [0.5, 1.5, 2.5]]))


def read(table, source="scans/**/*.npy", **flags):
    pd.DataFrame(table).sample(frac=1, random_state=0).to_csv("table.csv", index=False)
    return read_dataset(source, "table.csv", response="y", **flags)


@pytest.mark.parametrize("form", PATHS)
@pytest.mark.parametrize("heading", ["session_id", "Visit", "run"])
def test_every_matrix_gets_the_row_of_its_own_scan_or_none(form, heading):
    subsets, place = [[1], [2], [1, 2]], 1 + (heading == "run")
    for sessions, runs, listed in product(subsets, repeat=3):
        folder = f"{sessions}{runs}{listed}"
        scans = list(product(SUBJECTS, sessions, runs))
        write_scans(f"{folder}/{form}", scans)
        rows = [{"id": s, heading: k, "y": 10 * s + k + 0.5} for s in SUBJECTS for k in listed]
        expected = [scan for scan in scans if scan[place] in listed]
        if not expected:
            with pytest.raises(ValueError, match=r"match none.* is 0?\d for the matrices"):
                read(rows, f"scans/{folder}/**/*.npy", drop_incomplete=True)
            continue
        data = read(rows, f"scans/{folder}/**/*.npy", drop_incomplete=True)
        assert sorted(map(tuple, data.X[:, 0])) == expected
        assert list(data.y) == list(10 * data.X[:, 0, 0] + data.X[:, 0, place] + 0.5)


def test_columns_in_another_order_than_the_names_have_them():
    scans = list(product(SUBJECTS, [1, 2], [1, 2]))
    write_scans(PATHS[0], scans)
    rows = [{"run": r, "id": s, "session": f"V{v}", "y": s + v / 4 + r / 16} for s, v, r in scans]
    data = read(rows)
    assert list(data.y) == list(data.X[:, 0] @ [1, 1 / 4, 1 / 16])


@pytest.mark.parametrize(
    ("column", "flags"),
    [
        ({"task": "nback"}, {}),
        ({"session": 2}, {"id": "id"}),
        ({"occasion": 2}, {"id": "id,occasion"}),
    ],
)
def test_one_row_a_subject_may_still_be_of_another_scan(column, flags):
    write_scans("sub-{}_ses-{}_task-rest.npy", product(SUBJECTS, [1], [0]))
    with pytest.raises(ValueError, match="match none"):
        read({"id": SUBJECTS, "y": [1.5, 2.5, 3.5, 4.5], **column}, **flags)


def test_a_word_for_a_visit_does_not_contradict_a_number():
    write_scans(PATHS[0], product(SUBJECTS, [1], [1]))
    assert list(read({"id": SUBJECTS, "y": SUBJECTS, "visit": "baseline"}).y) == SUBJECTS


def test_a_session_within_the_tables_ids():
    write_scans(PATHS[0], product(SUBJECTS, [2], [1, 2]))
    write_scans("single/sub-{}_ses-{}.npy", product(SUBJECTS, [2], [1]))

    def table(form):
        return [{"id": form.format(s, v), "y": s + v / 4} for s in SUBJECTS for v in (1, 2)]

    for form, source in (("sub-{}_ses-{}", "scans/sub*/**/*.npy"), ("{}_{}", "scans/single/*")):
        data = read(table(form), source)
        assert list(data.y) == list(data.X[:, 0, 0] + 0.5)
    with pytest.raises(ValueError, match="could be a session or a run"):
        read(table("{}_{}"), "scans/sub*/**/*.npy")


def test_a_file_without_a_run_shares_the_row_of_those_with_one():
    write_scans("sub-{0}_task-rest_run-{2}.npy", product(SUBJECTS, [1], [1, 2]))
    write_scans("sub-{0}_task-rest.npy", product(SUBJECTS, [1], [0]))
    data = read({"id": SUBJECTS, "y": SUBJECTS})
    assert list(data.y) == list(data.X[:, 0, 0]) == list(np.repeat(SUBJECTS, 3))


def test_sessions_beside_an_array():
    X = np.random.default_rng(0).normal(size=(4, 2, 3))
    np.savez("named.npz", X=X, ids=SUBJECTS, session=[1, 2, 2, 1])
    rows = [{"id": s, "session": v, "y": s + v / 4} for s in SUBJECTS for v in (1, 2)]
    assert list(read(rows, "named.npz").y) == [11.25, 12.5, 13.5, 14.25]
    with pytest.raises(ValueError, match="no row in the table for the subjects 12, 13"):
        read(rows[::2], "named.npz")
    np.savez("bare.npz", X=X, session=[1, 1, 1, 1])
    np.savez("spelt.npz", X=X, ids=[f"sub-{s}_ses-1" for s in SUBJECTS])
    for source in ("bare.npz", "spelt.npz"):
        with pytest.raises(ValueError, match="not in their order"):
            read({"session": [1, 2, 2, 1], "y": [1.5, 2.5, 3.5, 4.5]}, source)


def test_a_row_that_is_left_out_is_named_with_its_scan():
    write_scans(PATHS[0], set(product(SUBJECTS, [1, 2], [1])) - {(13, 2, 1)})
    with pytest.warns(UserWarning, match="left out: 13_2$"):
        read([{"id": s, "session": v, "y": s + v / 4} for s in SUBJECTS for v in (1, 2)])


@pytest.mark.parametrize("heading", ["id", "who"])
def test_unused_columns_are_not_tried_as_ids(heading, monkeypatch):
    rng, ids, tried, match = np.random.default_rng(0), np.arange(201, 261), [], joins.match_ids
    np.savez("scans.npz", X=rng.normal(size=(60, 2, 3)), ids=[f"sub-{k}_cc200" for k in ids])
    volumes = {f"volume{j}": rng.integers(100, 400, 60) for j in range(20)}
    volumes["seen"] = np.datetime64("2020-01-01") + rng.permutation(60)
    volumes["rank"] = rng.permutation(60) + 190
    monkeypatch.setattr(joins, "match_ids", lambda *sides: tried.append(1) or match(*sides))
    assert list(read({**volumes, heading: ids, "y": ids / 2}, "scans.npz").y) == list(ids / 2)
    assert len(tried) == 1


@pytest.mark.parametrize(
    ("form", "heading", "labels"),
    [
        ("site{1}/sub-{0}.npy", "Site", ["A", "B"]),
        ("sub-{}_hemi-{}.npy", "hemi", ["L", "R"]),
        ("s{}_{}.npy", "session", ["pre", "post"]),
    ],
)
def test_other_labels_that_both_sides_hold(form, heading, labels):
    for subject, k in product(SUBJECTS, (0, 1)):
        write_scans(form.format(subject, labels[k]), [(subject, k, 0)])
    rows = [{"id": s, heading: labels[k], "y": s + k / 2} for s in SUBJECTS for k in (0, 1)]
    for table in (rows, rows[::2]):
        data = read(table, drop_incomplete=True)
        assert len(data.y) == len(table)
        assert list(data.y) == list(data.X[:, 0] @ [1, 0.5, 0])
    with pytest.raises(ValueError, match="match none"):
        read(rows[::2], f"scans/{form.format('*', labels[1])}")


def test_a_column_that_could_be_the_session_or_the_run_is_refused():
    write_scans(PATHS[0], product(SUBJECTS, [1], [1, 2]))
    with pytest.raises(ValueError, match="scan could be any of the matrices' ses, run"):
        read([{"id": s, "scan": k, "y": s + k / 4} for s in SUBJECTS for k in (1, 2)])


def test_the_session_of_a_long_table():
    entries = [(s, 2, i, j, s / 7) for s, i, j in product(SUBJECTS, "ab", "xyz")]
    pd.DataFrame(entries, columns=["id", "session", "i", "j", "w"]).to_csv("long.csv", index=False)
    rows = [{"id": s, "session": v, "y": s + v / 4} for s in SUBJECTS for v in (1, 2)]
    assert list(read(rows, "long.csv", long="id,i,j,w").y) == [s + 0.5 for s in SUBJECTS]
