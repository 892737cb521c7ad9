import re
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from assist_cvx.files import read_dataset
from assist_cvx.files.study.ids import match_ids

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("sub-NDARINV{}X7_ses-base_relmat", "NDAR_INV{}X7"),
        ("sub-CMUa00506{}_bold", "506{}"),
        ("{site}_00500{}_rois_cc200", "500{}"),
        ("conn_0{}_aal", "P{}"),
        ("conn_1003{}", "HCP_1003{}"),
        ("sub-0{}_relmat", "0{}_baseline_MR1"),
        ("sub-{}_ses-1_relmat", "sub-{}_ses-1_bold"),
        ("{}", "{site}/x{}"),
        ("sub-NDARINV{}X7", "INV{}X7"),
    ],
)
def test_ids_that_either_side_dresses(ours, theirs):
    sites = ["NYU", "Leuven_1", "UM_2"]
    ids, others = (
        [form.format(11 + k, site=sites[k % 3]) for k in range(6)] for form in (ours, theirs)
    )
    assert match_ids(ids, others[::-1]) == [[5 - k] for k in range(6)]


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("HC01_conn HC02_conn", "PD01 PD02"),
        ("s1_pre s2_pre", "s1_post s2_post"),
        ("sub-1_ses-1_relmat sub-2_ses-1_relmat", "sub-1_ses-2 sub-2_ses-2"),
        ("case-1 control-1 case-2 control-2", "1 2"),
        ("site1_91 site1_92 site1_93 site2_94 site2_95 site2_96", "1 2 3"),
        ("a1_b2 a2_b1", "1 2"),
        ("HC01 HC02", "C01 C02"),
        ("x9_v1", "1 2"),
        ("1_1 1_2", "11 12"),
    ],
)
def test_ids_that_only_resemble_each_other(ours, theirs):
    assert not any(match_ids(ours.split(), theirs.split()))


def test_an_example_pair_is_shown(study):
    scans = study.files("conn_{}_aal.csv", range(1, 9))
    with pytest.warns(UserWarning, match="conn_1_aal was joined to P01"):
        data = study.check(scans, study.table([f"P0{k}" for k in range(1, 9)]))
    assert "as conn_1_aal = P01" in repr(data)


@pytest.mark.parametrize("ids", [list("abcdefgh"), np.arange(8) * 37 + 5001])
@pytest.mark.parametrize("key", ["id", "who"])
def test_ids_are_found_whatever_they_are_called(ids, key, study, write):
    table = study.table(ids, key=key)
    savemat("nested.mat", {"study": {"A": study.X.T, "cohort": ids}})
    flat = (
        pd.DataFrame(study.X.reshape(8, -1))
        .add_prefix("e")
        .assign(cohort=list(map("x-{}".format, ids)))
    )
    flat.to_csv("flat.csv", index=False)
    with h5py.File("attribute.h5", "w") as file:
        file.create_dataset("A", data=study.X).attrs["cohort"] = ids
    savemat("cells.mat", {"A": study.X.T, "info": np.array([ids, study.y], object).T})
    sources = [
        "cells.mat",
        write.npz("columns.npz", A=study.X, info=np.c_[ids, study.y]),
        write.npz(A=study.X, cohort=ids),
        write.npz("records.npz", A=study.X, info=np.rec.fromarrays([ids, study.y], names="a,b")),
        write.r("attribute.rds", (study.X.T, {"cohort": np.array(ids)})),
    ]
    for source in (*sources, "nested.mat", "flat.csv", "attribute.h5"):
        study.check(source, table)


def test_possible_ids_that_do_not_match_are_never_passed_over(study, write):
    for source in (write.npz(A=study.X, cohort=study.ids), study.files()):
        for ids in (list("abcdefgh"), np.arange(8) * 37 + 5001):
            with pytest.raises(ValueError, match=r"match none.*--id none"):
                study.check(source, study.table(ids, key="who"))
        study.check(source, "table.csv", id="none", y=study.y[::-1])


def test_ids_that_cannot_be_read_or_look_like_measurements(study, write):
    with pytest.raises(ValueError, match=r"pickled.*could hold ids"):
        study.check(write.npz(A=study.X, who=np.array(study.ids, object)), study.table())
    families = [f"{100 + k}.1" for k in range(8)]
    study.check(study.files(ids=families), study.table(families, key="member"))


def test_a_column_of_a_matrix_may_be_the_response(study, write):
    source = write.npz(A=study.X, measures=np.c_[2 * study.y, study.y])
    assert list(read_dataset(source, response="measures/2").y) == list(study.y)


def test_numbers_that_match_by_chance_ask(study, write):
    source, table = write.npz(A=study.X, order=np.arange(1, 9)), study.table(range(1, 9))
    with pytest.raises(ValueError, match="order beside the matrices could be their ids"):
        study.check(source, table)
    study.check(source, table, id="order")


def test_a_table_within_the_file_is_joined_like_any_other(study, write):
    people = {"name": study.ids[::-1], "y": study.y[::-1]}
    named = dict(zip(study.ids, study.X, strict=True))
    study.check(write.r("a.RData", {"A": named, "people": write.frame(people)}))
    study.check(write.npz(**named, who=people["name"], y=people["y"]))
    people["subject"] = people.pop("name")
    savemat("b.mat", {"A": study.X.T, "names": study.ids, "people": people})
    study.check("b.mat")


@pytest.mark.parametrize("heading", ["", "subject\n"])
def test_ids_in_a_file_of_their_own(heading, study, write):
    source, listed = write.npz(A=study.X), write.text("ids.txt", heading + "\n".join(study.ids))
    assert study.check(source, study.table(), id_file=listed).ids == study.ids
    with pytest.raises(ValueError, match=r"7 ids, but .* has 8 matrices"):
        study.check(source, study.table(), id_file=write.text("ids.txt", " ".join(study.ids[1:])))


PEOPLE, SCANS = np.repeat(["01", "02", "03", "04"], 2), [1, 2] * 4


@pytest.mark.parametrize("form", ["sub-{}_ses-{}_task-rest_relmat", "{}_visit{}"])
def test_repeated_scans(form, study):
    scans = study.files(ids=list(map(form.format, PEOPLE, SCANS)))
    with pytest.warns(UserWarning, match="8 matrices are taken as scans of 4 subjects"):
        data = study.check(scans, study.table(PEOPLE, session=SCANS))
    assert list(data.groups) == list(PEOPLE)

    table = study.table(PEOPLE, occasion=SCANS)
    with pytest.raises(ValueError, match=r"repeated.*--id id,COLUMN"):
        study.check(scans, table)
    assert list(study.check(scans, table, id="id,occasion", groups="id").groups) == list(PEOPLE)
    study.check(scans, study.table(PEOPLE[::2], study.y[:4]), y=study.y[:4].repeat(2), groups="id")


def test_a_scan_without_its_row_does_not_borrow_another(study):
    scans = study.files(ids=list(map("sub-{}_ses-{}".format, PEOPLE, SCANS)))
    with pytest.raises(ValueError, match="no row in the table for the subjects sub-01_ses-2"):
        study.check(scans, study.table(PEOPLE[::2], study.y[:4], session_id="ses-1"))


def test_repeated_scans_in_one_array(study, write):
    table = study.table(PEOPLE, visit=SCANS)
    study.check(write.npz(A=study.X, subject=PEOPLE, session=SCANS), table, groups="id")
    source = write.npz(A=study.X, subject=PEOPLE, y=study.y)
    with pytest.raises(ValueError, match=r"repeats the ids.*--groups"):
        study.check(source)
    assert list(study.check(source, groups="subject").groups) == list(PEOPLE)


def test_a_pattern_takes_ids_from_what_varies(study):
    nodes = list("abcde")

    def xcp_d(path, matrix):
        pd.DataFrame(matrix, nodes, nodes).to_csv(path, sep="\t", index_label="Node")

    name = "sub-{0}/ses-1/func/sub-{0}_ses-1_task-rest_seg-%s_stat-pearsoncorrelation_relmat.tsv"
    study.files(name % "Gordon", save=xcp_d)
    study.files(name % "Tian", X=2 * study.X, save=xcp_d)
    table = study.table(
        study.ids * 2, np.r_[study.y, study.y + 1], session_id=["ses-1"] * 8 + ["ses-2"] * 8
    )
    with pytest.warns(UserWarning, match="rows with no matrix"):
        data = study.check("scans/**/*_seg-Gordon_*relmat.tsv", table)
    assert (data.ids, data.row_names) == ([f"sub-{s}" for s in study.ids], nodes)
    assert read_dataset("scans/*s03/*/func/*Tian*").ids == ["sub-s03"]
    with pytest.raises(ValueError, match="no file matches"):
        read_dataset("scans/*/*.tsv")
    with pytest.raises(ValueError, match="give a pattern"):
        read_dataset("scans")


def test_the_manuals_line_for_qsirecon_with_several_atlases(study):
    def qsirecon(path, matrix):
        variables = {}
        for atlas, shift, nodes in (("AAL116", 0, "abcde"), ("AICHA384Ext", 1, "vwxyz")):
            variables[f"atlas_{atlas}_sift_radius2_count_connectivity"] = matrix + shift
            variables[f"atlas_{atlas}_region_labels"] = list(nodes)
            variables[f"atlas_{atlas}_region_ids"] = np.arange(1, 6)
        savemat(path, variables)

    layout = "derivatives/qsirecon-MRtrix3/sub-{0}/dwi/sub-{0}_space-T1w_connectivity.mat"
    study.files(layout, save=qsirecon)
    manual = (Path(__file__).parents[3] / "docs/files.md").read_text(encoding="utf-8")
    pattern, variable = re.search(r"QSIRecon \| `'(.*)' --variable (\w+)", manual).groups()
    source = Path("scans", pattern.replace("SUFFIX", "MRtrix3"))
    data = study.check(source, study.table(), variable=variable)
    assert (data.ids, data.row_names) == ([f"sub-{s}" for s in study.ids], list("abcde"))
