import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from assist_cvx.files import read_dataset

pytestmark = pytest.mark.filterwarnings("ignore:.*(left out|cp1252|has no ids)")

CLEAN = "id,score,age,site\n10,1200.5,23.5,Zürich\n1,-0.25,31,Genève\n2,3.125,28,Zürich\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
HEADER, BODY = CLEAN.split("\n", 1)


@pytest.fixture
def folder(write):
    for number in (1, 2, 10):
        path = write.text(f"m/sub-{number:03}.csv", f"{number},0\n0,0\n")
    return path.parent


@pytest.fixture
def read(folder, write):
    def read(content, saved_as="utf-8", **options):
        options = {"response": "score", "covariates": ["age", "site"]} | options
        return read_dataset(folder, write.text("t.csv", content, saved_as), **options)

    return read


def check(data):
    assert data.ids == ["sub-001", "sub-002", "sub-010"]
    assert list(data.X[:, 0, 0]) == [1, 2, 10]
    assert list(data.y) == [-0.25, 3.125, 1200.5]
    assert data.covariates.to_dict("list") == {"age": [31, 28, 23.5], "site=Zürich": [0, 1, 1]}


SAME = {
    "clean": CLEAN,
    "semicolons and decimal commas": GERMAN,
    "thousands": GERMAN.replace("1200", "1.200"),
    "quoted thousands": CLEAN.replace("1200.5", '"1,200.5"'),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "spaces and decimal commas": GERMAN.replace(";", " "),
    "stray spaces": CLEAN.replace(",", " , ").replace("Genève", '"Genève" '),
    "letter case": CLEAN.replace(HEADER, HEADER.upper()).replace("5,Zürich", "5,ZÜRICH"),
    "decomposed accents": CLEAN.replace("ü", "u\u0308", 1),
    "title": "Study 7, wave 2,,\n\n" + CLEAN,
    "title that names a column": "Response,score\nExported,2020\n" + CLEAN,
    "two headers": "Who,What,,\n" + CLEAN,
    "comments": "# made by, a tool\n" + CLEAN + "# the end\n",
    "commented header": "# " + CLEAN,
    "declared separator": "sep=;\n" + GERMAN,
    "units": f"{HEADER}\n,points,years,\n{BODY}",
    "totals": CLEAN + "Total,1203.375,82.5,\n",
    "empty rows": CLEAN.replace("\n", "\n\n,,,\n  \n"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "typographic minus": CLEAN.replace("-", "\u2212"),
    "ids as floats": CLEAN.replace("\n10,", "\n10.0,"),
    "R's row names": CLEAN.replace("id,", "").replace(",", " "),
    "row numbers first": ","
    + "\n".join(f"{i or ''},{row}".lstrip(",") for i, row in enumerate(CLEAN.split())),
    "more subjects": CLEAN + "11,NA,,Bern\n",
}


@pytest.mark.parametrize("variant", SAME)
def test_a_table_saved_another_way(variant, read):
    check(read(SAME[variant]))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(encoding, read):
    check(read(CLEAN, encoding))


def test_an_unmarked_code_page_asks(read):
    table = CLEAN.replace("Zürich", "Москва").replace("Genève", "Казань")
    with pytest.raises(ValueError, match=r"line 2.*--encoding"):
        read(table, "cp1251")
    assert list(read(table, "cp1251", encoding="cp1251").covariates) == ["age", "site=Москва"]


def test_a_workbook(folder, tmp_path, write):
    frame, path = pd.read_csv(write.text("t.csv", CLEAN)), tmp_path / "t.xlsx"
    options = {"response": "score", "covariates": ["age", "site"]}
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"notes": ["none"]}).to_excel(book, sheet_name="About")
        frame.to_excel(book, sheet_name="Wave 1", index=False, startrow=3, startcol=2)
    check(read_dataset(folder, path, **options))
    with pd.ExcelWriter(path, mode="a") as book:
        frame.assign(age=0).to_excel(book, sheet_name="Wave 2")
    with pytest.raises(ValueError, match="Wave 1, Wave 2; choose one with --sheet"):
        read_dataset(folder, path, **options)
    check(read_dataset(folder, path, sheet="wave 1", **options))


@pytest.mark.parametrize("seed", range(12))
def test_a_random_table_is_read_back(seed, write, tmp_path):
    rng = np.random.default_rng(seed)
    ids = rng.choice(10**6, 9, replace=False)
    kinds = rng.permuted(["a b", 'say "x"', "c,d;e"] * 3)
    y = (rng.normal(size=9) * 10.0 ** rng.integers(-8, 8)).astype("f4").astype(float)
    frame = pd.DataFrame({"Subject": ids, "y": y, "kind": kinds}).sample(frac=1, random_state=seed)
    separator = ",;\t "[seed % 4]
    frame.to_csv(tmp_path / "t.txt", sep=separator, decimal=".,"[seed % 3 == 0], index=False)
    matrices = write.npz(A=np.ones((9, 2, 2)), ids=ids)
    data = read_dataset(matrices, tmp_path / "t.txt", response="y", covariates=["kind"])
    assert_array_equal(data.y, y)
    assert_array_equal(data.covariates["kind=c,d;e"], kinds == "c,d;e")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("\n2,", "\n3,"), "no row in the table for the subject sub-002"),
        (CLEAN + "02,1,1,Bern\n", "id sub-002 is repeated: .*line 4 and .*line 5"),
        ("id,score,age,site\na,1,2,x\nb,2,3,y\nc,3,4,y\n", "match none.*--id none"),
        (CLEAN.replace("31", "NA"), "no age for the subject sub-001; --drop-incomplete"),
        (CLEAN.replace("31", "about 31"), "line 3, age: 'about 31' is text among numbers"),
        (CLEAN.replace("3.125", "#DIV/0!"), "line 4, score: '#DIV/0!' is not a number"),
        (CLEAN.replace("3.125", "inf"), "line 4, score: 'inf' is not a finite"),
        (CLEAN.replace("3.125", "3_125"), "'3_125' is not a number"),
        (CLEAN.replace("3.125", "3,125"), "line 4 has 5 cells"),
        (CLEAN.replace("31,", ""), "line 3 has 3 cells"),
        (CLEAN.replace("Genève", '"Genève'), "line 3: a quote"),
        (GERMAN.replace("-0,25", "-0.25"), "one mark throughout"),
        (GERMAN.replace("23,5", "1.234"), "'1.234' could have.*--decimal"),
        (CLEAN.replace("23.5", '"1,234"'), "'1,234' could have.*--decimal"),
        (CLEAN.replace("age", "score"), "2 columns named 'score'"),
        (CLEAN.replace("score", "mark"), "no column or variable 'score'.*id, mark, age, site"),
        ("id,score,age,site\n1,a,1,x\n2,A,2,x\n10,a,3,y\n", "is a for every subject"),
        ("id,score,age,site\n1,1,5 y,x\n2,2,6 y,x\n10,3,7 y,y\n", "age is text.*--categorical"),
        (HEADER, "no rows"),
        ("1,5,20\n2,6,30\n10,7,40\n", "no header"),
    ],
)
def test_a_fault_is_named(content, message, read):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_flags_settle_what_is_ambiguous(read):
    assert read(GERMAN.replace("23,5", "1.234"), decimal=",").covariates["age"][2] == 1234
    assert list(read(CLEAN, categorical=["age"]).covariates)[:2] == ["age=28", "age=31"]
    assert list(read(CLEAN, id="none").y) == [1200.5, -0.25, 3.125]
    with pytest.warns(UserWarning, match="no age for the subject sub-001; left out"):
        data = read(CLEAN.replace("31", ""), drop_incomplete=True, groups="site")
    assert (data.ids, list(data.X[:, 0, 0]), len(data.groups)) == (
        ["sub-002", "sub-010"],
        [2, 10],
        2,
    )


def test_flags_for_the_table_leave_plain_matrices_alone(read, write):
    write.text("m/sub-001.csv", "1,0.5\n1.234,0\n")
    data = read(GERMAN, separator=";", decimal=",")
    check(data)
    assert data.X[0].tolist() == [[1, 0.5], [1.234, 0]]


def test_spare_rows_are_named(read):
    with pytest.warns(UserWarning, match="no matrix, which are left out: 11"):
        read(CLEAN + "11,1,1,Bern\n")


def test_the_response_is_no_covariate(read):
    with pytest.raises(ValueError, match="score is given twice"):
        read(CLEAN, covariates=["SCORE"])


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (["sub-01_ses-1_atlas-aal", "sub-02_ses-1_atlas-aal"], ["sub-02", "sub-01"]),
        (["conn400_P07", "conn400_P08"], ["p8", "p7"]),
        (["100206", "100307"], ["HCP_100307", "HCP_100206"]),
        (["100000", "100307"], ["100307", "1e+05"]),
        (["1", "01"], ["01", "1"]),
    ],
)
def test_ids_spelt_differently(ours, theirs, write):
    table = write.text("t.csv", f"code,y\n{theirs[0]},20\n{theirs[1]},10\n")
    data = read_dataset(write.npz(A=np.ones((2, 3, 3)), ids=ours), table, response="y")
    assert list(data.y) == [10, 20]


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (["case-1", "case-2"], ["control-1", "control-2"]),
        (["sub-1_ses-1", "sub-2_ses-1"], ["sub-1_ses-2", "sub-2_ses-2"]),
        (["sub-9_ses-1"], ["1", "2"]),
    ],
)
def test_other_subjects_are_never_joined(ours, theirs, write):
    table = write.text("t.csv", f"id,y\n{theirs[0]},20\n{theirs[1]},10\n")
    with pytest.raises(ValueError, match="match none"):
        read_dataset(write.npz(A=np.ones((len(ours), 3, 3)), ids=ours), table, response="y")


def test_row_numbers_do_not_pass_for_ids(write):
    matrices = write.npz(A=np.ones((3, 2, 2)), ids=["sub-1", "sub-2", "sub-3"])
    table = "n,subject,y\n1,3,30\n2,1,10\n3,2,20\n"
    assert list(read_dataset(matrices, write.text("t.csv", table), response="y").y) == [10, 20, 30]
    with pytest.raises(ValueError, match="n, code; choose with --id"):
        read_dataset(matrices, write.text("t.csv", table.replace("subject", "code")), response="y")


def test_without_ids_the_rows_go_by_order(write):
    matrices = write.npz(A=np.ones((3, 2, 2)))
    assert read_dataset(matrices, write.text("t.csv", CLEAN), response="score").ids == [
        "10",
        "1",
        "2",
    ]
    single = write.text("t.csv", "total score\n1,5\n2,25\n3\n")
    assert list(read_dataset(matrices, single, response="total score").y) == [1.5, 2.25, 3]
    with pytest.raises(ValueError, match=r"4 rows, but .* has 3 matrices"):
        read_dataset(matrices, write.text("t.csv", CLEAN + "4,1,1,x\n"), response="score")
