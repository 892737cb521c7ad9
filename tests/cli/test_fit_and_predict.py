import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from assist_cvx import AssistClassifier, AssistRegressor, AssistRegressorCV, Target, load, save
from assist_cvx.cli import main, training
from assist_cvx.method.losses import LOSSES
from assist_cvx.method.penalties import PENALTIES

NODES = ["=1+1", "<b>", "$x$", "d"]
FIT = "fit x.npz t.csv -o m.assist --resolution 2"
QUICK = f"{FIT} --response y --rank 1 --support 2 --ridge 0.01 --solver auto --no-score"


@pytest.fixture
def study(command):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60, 4, 4))
    table = pd.DataFrame(
        {"id": range(100, 160), "sex": ["F", "M"] * 30, "age": rng.normal(size=60)}
    )
    table["y"] = 2 * X[:, 0, 1] + (table["sex"] == "M") + 0.1 * rng.normal(size=60)
    table["state"] = np.where(X[:, 0, 1] > 0, "well", "ill")
    table["family"] = np.arange(60) // 3
    np.savez("x.npz", A=X, ids=table["id"], nodes=NODES)
    table.sample(frac=1, random_state=0).to_csv("t.csv", index=False)
    return X, table


def figure(name, output):
    return float(re.search(rf"{name} (-?\d+\.\d+)", output)[1])


def test_a_given_setting_is_the_python_estimator_through_scs(command, study):
    X, table = study
    output = command(f"{FIT} --response y --rank 1 --support 2,3 --ridge 0.01 --covariates age,sex")
    assert "60 of 4 x 4" in output
    assert "by SCS" in output
    assert figure("R2", output) > 0.6
    command("predict m.assist x.npz t.csv -o p.csv")
    covariates = np.column_stack([table["age"], table["sex"] == "M"])
    model = AssistRegressor(1, (2, 3), ridge=0.01, resolution=2).fit(X, table["y"], covariates)
    written = pd.read_csv("p.csv")
    assert (list(written), list(written["id"])) == (["id", "prediction"], list(table["id"]))
    assert_allclose(written["prediction"], model.predict(X, covariates))


def test_what_is_not_given_is_tuned(command, study):
    output = command(f"{FIT} --response state --rank 1 --groups family --report r.html")
    model = load("m.assist")
    assert re.search(r"rank 1, support \w+ \(tuned\), ridge \S+ \(tuned\)", output)
    assert (model.solver_, model.series_) == ("SCS", model.best_params_["series"])
    assert len(set(model.cv_results_["param_support"])) > 1
    assert figure("AUC", output) > 0.9
    page = Path("r.html").read_text()
    assert "&lt;b&gt;" in page
    assert "cross-validated AUC" in page
    assert "Held-out predictions" in page
    assert "class well" in command("predict m.assist x.npz -o p.csv")
    written = pd.read_csv("p.csv")
    assert list(written) == ["id", "prediction", "probability"]
    assert np.mean((written["probability"] > 0.5) == (study[1]["state"] == "well")) > 0.9


def test_the_score_comes_from_subjects_and_groups_that_tuning_did_not_see(
    command, study, monkeypatch
):
    X, table = study
    family = dict(zip(X[:, 0, 0], table["family"], strict=True))
    scored = []

    class Spy(AssistRegressorCV):
        def fit(self, X, y, covariates, groups):
            assert [str(family[x]) for x in X[:, 0, 0]] == list(groups)
            self.seen = {family[x] for x in X[:, 0, 0]}
            return super().fit(X, y, covariates, groups=groups)

        def predict(self, X, covariates):
            assert self.seen.isdisjoint(family[x] for x in X[:, 0, 0])
            scored.extend(X[:, 0, 0])
            return super().predict(X, covariates)

    monkeypatch.setattr(training, "AssistRegressorCV", Spy)
    monkeypatch.setattr("assist_cvx.save", lambda model, path, data: path.touch())
    command(f"{FIT} --response y --rank none --support none --groups family --solver auto")
    assert sorted(scored) == sorted(X[:, 0, 0])


@pytest.mark.parametrize(
    ("flags", "settings"),
    [
        ("--interpolate --levels quantile", {"interpolate": True, "levels": "quantile"}),
        ("--interpolate no --target median", {"target": "median"}),
        ("--target 0.9", {"target": Target.quantile(0.9)}),
        ("--penalty lasso --penalty-weight 0.1", {"penalty": "lasso", "penalty_weight": 0.1}),
        ("--penalty SCAD --penalty-weight 0.1", {"penalty": "scad", "penalty_weight": 0.1}),
        ("--series turning", {"series": "turning"}),
        ("--kernel laplacian", {"kernel": "laplacian"}),
        ("--kernel rbf --bandwidth 4", {"kernel": "rbf", "bandwidth": 4.0}),
        ("--penalty nonnegative --exact-steps", {"penalty": "nonnegative", "exact_steps": True}),
        ("--loss dwd", {"loss": "dwd"}),
        ("--penalty nonnegative", {"penalty": "nonnegative"}),
    ],
)
def test_flags_mean_the_parameters_of_the_same_name(flags, settings, command, study):
    X, table = study
    command(f"{QUICK} --rank none --support none {flags}")
    model = AssistRegressor(ridge=0.01, resolution=2, solver="auto", **settings).fit(X, table["y"])
    assert_allclose(load("m.assist").predict(X), model.predict(X))


def test_given_levels_and_a_choice_of_losses(command, study):
    line = QUICK.replace("--resolution 2", "--levels -1,0.5,2")
    output = command(f"{line} --losses Squared-Hinge,logistic")
    model = load("m.assist")
    assert_allclose(model.levels_, [-1, 0.5, 2])
    assert model.losses == ["squared_hinge", "logistic"]
    assert f"{model.best_params_['loss']} loss (tuned), 3 free levels" in output
    assert "leave out --resolution" in command(f"{QUICK} --levels 0,1", fails=True)


def test_the_help_and_the_manual_list_every_loss_and_penalty(capsys):
    with pytest.raises(SystemExit):
        main(["fit", "--help"])
    manual = (Path(__file__).parents[2] / "docs/command-line.md").read_text(encoding="utf-8")
    for text in (capsys.readouterr().out, manual):
        assert {*LOSSES, *PENALTIES} <= set(re.findall(r"\w+", text))


@pytest.mark.parametrize("kernel", ["rbf", "auto"])
def test_a_kernel_model_is_described_reported_and_applied(kernel, command):
    X = np.random.default_rng(0).normal(size=(150, 2, 2))
    y = X[:, 0, 1] ** 2
    np.savez("x.npz", A=X, y=y, nodes=NODES[:2])
    flags = f"--kernel {kernel} --solver auto --no-score --report r.html"
    output = command(f"fit x.npz --response y {flags} -o m.assist")
    assert re.search("(rbf|laplacian) kernel", output)
    assert "m.assist contains the training matrices" in output
    assert re.search("Which nodes matter.*&lt;b&gt;", Path("r.html").read_text(), re.S)
    command("predict m.assist x.npz -o p.csv")
    assert np.corrcoef(pd.read_csv("p.csv")["prediction"], y)[0, 1] > 0.8


def test_several_classes_get_a_probability_each(command, study):
    X, table = study
    table["kind"] = np.array(["b", "=a", "c"])[X[:, :3, 0].argmax(axis=1)]
    table["grade"] = X[:, :3, 0].argmax(axis=1)
    table.to_csv("t.csv", index=False)
    line = f"{FIT} --rank 1 --support 3,1 --ridge 0.01 --solver auto"
    output = command(f"{line} --response kind --report r.html")
    assert figure("accuracy", output) > 0.7
    assert "Top edges of class “=a”" in Path("r.html").read_text(encoding="utf-8")
    command("predict m.assist x.npz -o p.csv")
    written = pd.read_csv("p.csv").filter(like="probability")
    assert list(written) == ["probability_=a", "probability_b", "probability_c"]
    model = AssistClassifier(1, (3, 1), ridge=0.01, resolution=2, solver="auto")
    assert_allclose(written, model.fit(X, table["kind"]).predict_proba(X))
    assert "regressor" in command(f"{line} --response grade --no-score")
    assert "of 3 classes" in command(f"{line} --response grade --categorical grade --no-score")


def test_a_tensor_takes_a_support_for_each_axis(command):
    X = np.random.default_rng(0).normal(size=(50, 3, 4, 2))
    np.savez("x.npz", A=X, y=X[:, 0, 1, 1] - X[:, 0, 2, 1])
    line = "fit x.npz --response y -o m.assist --rank 1 --ridge 0.01 --solver auto"
    assert figure("R2", command(f"{line} --support 1,2,1 --report r.html")) > 0.7
    assert np.argwhere(load("m.assist").coef_[7]).tolist() == [[0, 1, 1], [0, 2, 1]]
    assert "50 predictions" in command("predict m.assist x.npz -o p.csv")
    assert "support" in command(f"{line} --support 1,2", fails=True)


def test_a_tiny_data_set_fits_without_a_score(command):
    np.savez("x.npz", A=np.arange(12.0).reshape(3, 2, 2) ** 2, y=[0, 0, 1])
    line = "fit x.npz --response y -o m.assist"
    assert "too few" in command(line, fails=True)
    assert "Score       none" in command(f"{line} --rank 1 --support none --ridge 1")


def test_nodes_are_matched_by_name(command, study):
    command(QUICK)
    command("predict m.assist x.npz -o p.csv")
    order = [2, 0, 3, 1]
    shuffled = study[0][:, order][:, :, order]
    np.savez("z.npz", A=shuffled, nodes=np.array(NODES)[order])
    command("predict m.assist z.npz -o q.csv")
    assert_array_equal(pd.read_csv("q.csv")["prediction"], pd.read_csv("p.csv")["prediction"])
    pd.DataFrame(study[0][0], NODES, NODES).iloc[order, order].to_csv("=one.csv")
    command("predict m.assist =one.csv -o q.csv")
    assert pd.read_csv("q.csv").values.tolist() == [
        ["'=one", pd.read_csv("p.csv")["prediction"][0]]
    ]
    np.savez("z.npz", A=shuffled, nodes=[*NODES[:3], "e"])
    assert "lacks [d] and adds [e]" in command("predict m.assist z.npz -o q.csv", fails=True)


def test_mistakes_at_prediction(command, study):
    command(f"{QUICK} --covariates sex")
    study[1].replace("M", "X").to_csv("u.csv", index=False)
    np.save("wide.npy", np.ones((60, 4, 7)))
    for arguments, message in [
        ("m.assist x.npz u.csv -o p.csv", "sex is 'X', which training never saw"),
        ("m.assist x.npz -o p.csv", "no column or variable 'sex'"),
        ("m.assist wide.npy t.csv -o p.csv", "4 x 7, but the model takes 4 x 4"),
        ("x.npz m.assist -o p.csv", "not an assist-cvx model"),
        ("m.assist x.npz t.csv -o p.xlsx", ".csv or .tsv"),
        ("m.assist x.npz t.csv -o m.assist", "is an input"),
    ]:
        assert message in command(f"predict {arguments}", fails=True)
    assert not Path("p.csv").exists()


def test_a_model_saved_from_python_takes_its_covariates_by_flag(command, study):
    X, table = study
    model = AssistRegressor(ridge=0.1, solver="auto").fit(X, table["y"], table["age"])
    save(model, "m.assist")
    assert "--covariates" in command("predict m.assist x.npz t.csv -o p.csv", fails=True)
    command("predict m.assist x.npz t.csv -o p.csv --covariates age")
    assert_allclose(pd.read_csv("p.csv")["prediction"], model.predict(X, table["age"]))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"{QUICK} --penalty cubic", "Unknown penalty 'cubic'"),
        (f"{QUICK} --penalty-weight 1", "needs --penalty"),
        (f"{QUICK} --response state --target median", "state holds classes"),
        (QUICK.replace("x.npz", "absent.npz"), "absent.npz: No such file"),
        (QUICK.replace("x.npz t.csv", "t.csv x.npz"), "the matrices come first"),
        (f"{QUICK} --response iq", "no column or variable 'iq'"),
        (f"{QUICK} --rank 3", "rank"),
        (f"{QUICK} --support 9", "support"),
        (f"{QUICK} --loss cubic", "cubic"),
        (f"{QUICK} --solver abacus", "abacus"),
        (f"{QUICK} --id code", "no column 'code'"),
        (f"{QUICK} -o t.csv", "is an input"),
        (f"{QUICK} --report m.assist", "the same file"),
        (f"{QUICK} --response iq --report absent/r.html", "does not exist"),
    ],
)
def test_a_mistake_gives_one_line_and_changes_nothing(line, message, command, study):
    Path("m.assist").write_text("old")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    (error,) = command(line, fails=True).splitlines()
    assert error.startswith("assist-cvx: error: ")
    assert message in error
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_an_interrupted_fit_keeps_the_old_model(command, study, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr("assist_cvx.report.write_report", interrupt)
    Path("m.assist").write_text("old")
    assert main([*QUICK.split(), "--report", "r.html"]) == 130
    assert Path("m.assist").read_text() == "old"


@pytest.mark.parametrize(
    ("line", "unwanted"),
    [("--help", "numpy"), ("fit --help", "numpy"), ("predict m.assist x.npz -o p.csv", "numba")],
)
def test_light_commands_import_little(line, unwanted, command, study):
    command(QUICK)
    script = (
        "import sys; from assist_cvx.cli import main\n"
        f"try: sys.exit(main({line.split()}))\n"
        f"finally: assert {unwanted!r} not in sys.modules"
    )
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


def test_the_brain_data(command, data_dir):
    brain = data_dir / "bbnet68_spatial_orientation.RData"
    output = command(f"fit '{brain}' --response VSPLOT --rank none --support none --ridge 1 -o m")
    assert "212 of 68 x 68" in output
    assert figure("AUC", output) > 0.7
    command(f"predict m '{brain}' -o p.csv")
    assert pd.read_csv("p.csv").shape == (212, 3)


def test_a_distribution_is_scored_reported_and_gives_intervals(command, study):
    X, table = study
    scored = QUICK.removesuffix(" --no-score")
    output = command(f"{scored} --target distribution --covariates sex --report r.html")
    assert figure("pinball loss", output) < 0.5 * figure("alone: pinball loss", output)
    assert 0.7 < figure("90% intervals", output) <= 1
    assert "fitted without it.\nA calibrated curve" in Path("r.html").read_text(encoding="utf-8")
    command("predict m.assist x.npz t.csv -o p.csv --quantiles 0.05,.5")
    written, male = pd.read_csv("p.csv"), (table["sex"] == "M").to_numpy()
    assert list(written) == ["id", "prediction", "quantile_0.05", "quantile_0.5"]
    assert_allclose(written.iloc[:, 2:], load("m.assist").predict_quantile(X, [0.05, 0.5], male))


def test_quantiles_need_a_distribution(command, study):
    command(QUICK)
    message = command("predict m.assist x.npz t.csv -o p.csv --quantiles 0.5", fails=True)
    assert "--target distribution" in message
    assert not Path("p.csv").exists()
