"""The published method in place of our defaults."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline

from assist_cvx import AssistClassifierCV, AssistCompleter, AssistRegressor
from assist_cvx.cli import main
from assist_cvx.experiments import Method, get, l1_error, names, reproduce
from assist_cvx.experiments.outputs.pages import markdown
from assist_cvx.experiments.runs.plan import StudyPlan
from assist_cvx.experiments.study import supervised


@pytest.mark.parametrize(
    ("declared", "expected"),
    [
        (AssistRegressor(2, 3, loss="psi"), AssistRegressor.paper(2, 3, loss="psi")),
        (AssistRegressor(ridge=0.5), AssistRegressor.paper(None, None, ridge=0.5)),
        (AssistRegressor.paper(1, 2), AssistRegressor.paper(1, 2)),
        (AssistClassifierCV(rule="one_se"), AssistClassifierCV.paper(rule="one_se", solver="auto")),
        (AssistCompleter(4), AssistCompleter.paper(4, solver="auto")),
    ],
)
def test_an_estimator_keeps_what_was_chosen_and_its_solver(toy, declared, expected):
    before = declared.get_params()
    study = toy(methods=[Method("plain", declared), Method("within", make_pipeline(declared))])
    plain, within = (
        run.estimator for run in StudyPlan(study, preset="paper", replicates=1).runs[:2]
    )
    assert plain.get_params() == within[0].get_params() == expected.get_params()
    assert declared.get_params() == before


def test_runs_with_and_without_it_lie_side_by_side_and_share_the_baselines(toy, tmp_path):
    ours = AssistRegressor(1, 2, resolution=3, solver="auto", random_state=0)
    methods = [
        Method("ours", ours),
        Method("kept", ours, fixed=["preset"]),
        Method("ridge", Ridge()),
    ]
    study = toy(methods=methods, fit=supervised.fit, replicates=1)
    default = reproduce(study, tmp_path)["toy"]
    table = (tmp_path / "toy" / "runs.csv").read_text()
    paper = reproduce(study, tmp_path, preset="paper")["toy"]

    assert (tmp_path / "toy" / "runs.csv").read_text() == table
    assert len(list((tmp_path / "toy" / "runs").iterdir())) == 8
    stored = pd.read_csv(tmp_path / "toy.paper" / "runs.csv", keep_default_na=False)
    assert list(stored.preset) == ["paper", "", ""] * 2
    assert list(paper.runs.value == default.runs.value) == [False, True, True] * 2
    [notice] = paper.notices
    assert "preset does not apply to kept" in notice
    assert "preset: paper" in markdown(tmp_path).split("## toy.paper")[1]

    run = StudyPlan(study).runs[0]
    data = run.problem(run.cell)
    by_hand = AssistRegressor.paper(1, 2, resolution=3, solver="auto", random_state=0)
    assert paper.runs.value[0] == pytest.approx(l1_error(by_hand.fit(data.X, data.y), data))


def test_each_preset_has_its_own_stand_in_and_folder(toy, tmp_path):
    methods = [
        Method("both", Ridge(1), paper=Ridge(2), authors=lambda scenario: Ridge(3)),
        Method("text", Ridge(1), paper=Ridge(2)),
        Method("theirs", lambda scenario: None, authors=Ridge(4)),
    ]
    study = toy(methods=methods, metrics={"alpha": lambda model, data: model.alpha}, replicates=1)
    for preset, folder, alphas in [
        (None, "toy", [1, 1]),
        ("paper", "toy.paper", [2, 2]),
        ("authors", "toy.authors", [3, 1, 4]),
    ]:
        reproduce(study, tmp_path, preset=preset)
        assert list(pd.read_csv(tmp_path / folder / "runs.csv").value) == alphas * 2


def test_the_completers_paper_serves_both_presets(toy):
    study = toy(methods=[Method("ours", AssistCompleter(4))])
    taken = StudyPlan(study, preset="authors").runs[0].estimator
    assert taken.get_params() == AssistCompleter.paper(4, solver="auto").get_params()


def test_it_applies_to_the_papers_fits_and_to_the_losses():
    taking = [name for name in names() if StudyPlan(get(name), preset="paper").takes_preset]
    assert taking == [
        *("sign-series", "smooth-link", "step-link", "comparison", "recovery", "brain"),
        *("balloon", "sign-rank", "losses", "rates", "noisy-networks"),
    ]
    for name in ("smooth-link", "losses"):
        model = StudyPlan(get(name), preset="paper", solver="ECOS", replicates=1).runs[-1].estimator
        stated = {"ridge": 0.01, "resolution": 20, "solver": "ECOS", "loss": model.loss}
        assert model.get_params() == model.paper(model.rank, model.support, **stated).get_params()


def test_the_command_says_where_it_does_not_apply(tmp_path, capsys):
    flags = ["--preset", "paper", "--quick", "--max-replicates", "1", "--jobs", "1"]
    assert main(["reproduce", "step-link", "high-rank", *flags, "--out", str(tmp_path)]) == 0
    assert "high-rank: The preset 'paper' does not apply" in capsys.readouterr().err
    summary = pd.read_csv(tmp_path / "step-link.paper" / "summary.csv")
    assert np.all(summary.value < 0.5)  # Predicting 0 gives 0.6.
    with pytest.raises(ValueError, match="presets are"):
        reproduce("step-link", tmp_path, preset="papers")
