"""Shares of a job array, which write to one folder."""

import pandas as pd
import pytest

from assist_cvx.cli import main
from assist_cvx.experiments import registry, reproduce
from assist_cvx.experiments.outputs import writing
from assist_cvx.experiments.runs.plan import StudyPlan
from assist_cvx.experiments.storage.store import Store
from assist_cvx.problems import smooth_link


def table(out):
    return pd.read_csv(out / "toy" / "runs.csv").drop(columns="seconds")


@pytest.mark.parametrize("count", [1, 5, 13])
def test_the_shares_make_each_run_once_and_give_the_whole(toy, tmp_path, count):
    for position in range(count, 0, -1):
        assert not (tmp_path / "parts" / "toy" / "figure.png").exists()
        results = reproduce(toy(), tmp_path / "parts", shard=(position, count))["toy"]
        assert (results.failures, bool(results.notices)) == ([], position > 1)
    assert len(toy.fits()) == 12
    assert (tmp_path / "parts" / "toy" / "figure.png").exists()
    reproduce(toy(), tmp_path / "whole")
    assert table(tmp_path / "parts").equals(table(tmp_path / "whole"))


def test_a_share_that_is_overtaken_while_it_writes_loses_no_row(toy, tmp_path, monkeypatch):
    def overtaken(*given):
        monkeypatch.undo()
        reproduce(toy(), tmp_path, shard=(2, 2))
        return writing._write_files(*given)

    monkeypatch.setattr(writing, "_write_files", overtaken)
    reproduce(toy(), tmp_path, shard=(1, 2))
    assert len(table(tmp_path)) == 12
    assert "figure.png" in (tmp_path / "index.html").read_text()


def test_a_late_share_does_not_set_aside_the_runs_of_new_data(toy, tmp_path):
    def problem(cell):
        return smooth_link(int((tmp_path / "size").read_text()), 3, 1, 2, random_state=cell.seed)

    study = toy(problem=problem, replicates=1)
    (tmp_path / "size").write_text("20")
    reproduce(study, tmp_path)
    late = Store(tmp_path / "toy")
    (tmp_path / "size").write_text("30")
    reproduce(study, tmp_path, shard=(1, 2))
    for stored in late.all():
        late.set_aside(stored)
    store = Store(tmp_path / "toy")
    assert [bool(store.by_metric(run)) for run in StudyPlan(study).runs] == [True, False] * 2
    assert len(store.all()) == 6


def test_the_flag_and_its_refusals(toy, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(registry, "_registered", {"toy": toy()})
    command = ["reproduce", "toy", "--out", str(tmp_path), "--jobs", "1", "--shard"]
    assert main([*command, "2/3"]) == 0
    assert set(table(tmp_path).replicate) == {1}
    for text in ("0/3", "4/3", "3", "/3"):
        with pytest.raises(SystemExit):
            main([*command, text])
        assert "K/N" in capsys.readouterr().err
    for shard in ((0, 3), (1.5, 3), "1/3", 2):
        with pytest.raises(ValueError, match="1 <= K <= N"):
            reproduce(toy(), tmp_path, shard=shard)
