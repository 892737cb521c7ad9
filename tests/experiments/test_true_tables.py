"""What a LaTeX table sets in bold, the digits that it prints, and the text that it compiles."""

import re
import shutil
import subprocess
from contextlib import suppress

import numpy as np
import pytest
from sklearn.linear_model import Ridge

from assist_cvx.experiments import Method, Scenario, l1_error, reproduce
from assist_cvx.experiments.outputs import figures
from assist_cvx.experiments.outputs.pages import markdown
from assist_cvx.experiments.outputs.tex_text import escape

needs_tex = pytest.mark.skipif(
    not all(map(shutil.which, ["pdflatex", "pdftotext"])), reason="needs pdflatex and pdftotext"
)
PSI = "\N{GREEK SMALL LETTER PSI}"


@pytest.fixture
def study(toy, tmp_path):
    """Run a study whose first method has the smaller error and the smaller `alpha`."""

    def run(**changes):
        fields = {
            "methods": [Method("light", Ridge(0.1)), Method("heavy", Ridge(99))],
            "scenarios": Scenario.grid(n=60),
        }
        return reproduce(toy(**fields | changes), tmp_path, verbose=0)["toy"]

    return run


def rows(latex):
    return [line.removesuffix(r" \\").split(" & ") for line in latex.splitlines() if "&" in line]


def alpha(model, data):
    return model.alpha


def compiled(folder, body):
    (folder / "paper.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{body}\end{{document}}"
    )
    for command in ("pdflatex -halt-on-error -interaction=batchmode paper", "pdftotext paper.pdf"):
        subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
    return (folder / "paper.txt").read_text(encoding="utf-8")


def test_only_a_known_direction_is_bold(study):
    def declared(model, data):
        return model.alpha

    def bold(**options):
        found = [row for row in rows(results.to_latex(**options)) if "textbf" in "".join(row)]
        return {row[0]: int("textbf" in row[-1]) for row in found}

    declared.best = "max"
    unknown = ["AUROC", "tpr", "bias", "neg_mean_squared_error", "power", "1 - auc", "coverage"]
    metrics = dict.fromkeys([*unknown, "MSE", "auc"], alpha) | {"mae": declared, "L": l1_error}
    results = study(metrics=metrics | {"error": lambda model, data: {"r2": model.alpha}})
    assert bold() == {"MSE": 0, "auc": 1, "mae": 1, "L": 0}
    assert bold(best={"tpr": "max", "error": "min", "auc": None, "mae": "min"}) == {
        **{"tpr": 1, "MSE": 0, "mae": 0, "L": 0, "error{[}r2]": 0}
    }
    with pytest.raises(ValueError, match="no metric 'TPR'"):
        results.to_latex(best={"TPR": "max"})


def test_declaring_a_direction_rewrites_the_table_and_repeats_no_run(study, toy):
    def score(model, data):
        return model.alpha

    table = study(metrics={"score": score}).folder / "summary.tex"
    assert "textbf" not in table.read_text()
    score.best = "max"
    study(metrics={"score": score})
    assert r"\textbf{99" in table.read_text()
    assert len(toy.fits()) == 6


def test_each_row_has_the_digits_of_its_standard_errors(study, toy):
    def scaled(cell):
        data = sound(cell)
        data.y[:] *= cell.options["unit"]
        return data

    sound, units = toy().problem, Scenario.grid(n=60, unit=[1e-5, 1, 100])
    results = study(problem=scaled, scenarios=units, metrics={"y": lambda model, data: data.y[0]})
    printed = [re.findall(r"[\d.]+", row[1]) for row in rows(results.to_latex())[1:]]
    for (mean, error), row in zip(printed, results.summary[::2].itertuples(), strict=True):
        assert len(error.replace(".", "").lstrip("0")) == 2
        assert float(mean) == pytest.approx(abs(row.value), abs=0.05 * row.standard_error)


def test_levels_print_as_typed(study, tmp_path):
    levels = [0, 0.1 * 3, 1.0, 1e-5, 1 / 3, np.float64(0.7) + 0.1]
    results = study(scenarios=Scenario.grid(n=20, flip=levels), replicates=1)
    expected = ["0", "0.3", "1.0", "1e-05", "0.333333", "0.8"]
    assert [row[0] for row in rows(results.to_latex())[1:]] == expected
    assert "| 0.3 |" in markdown(tmp_path)
    assert results.plot(x="n", col="flip").axes[1].get_title("left") == "flip = 0.3"


@pytest.mark.parametrize("supports", [[(2, 2), (1, 2)], [2, [1, 2], None, (None, np.int64(2))]])
def test_a_support_for_each_axis_is_a_factor(study, toy, tmp_path, supports):
    grid = Scenario.grid(n=[20, 40], support=supports)
    results = study(scenarios=grid, replicates=1, figure=None)
    assert (len(results.summary), results.failures) == (4 * len(supports), [])
    assert ["20", "(1, 2)"] in [row[:2] for row in rows(results.to_latex())]
    assert len(results.rate("n")) == len(results.compare("light", "heavy")) == 2 * len(supports)
    assert len(results.plot(x="support").axes) == 2
    for level in ("(1,2)", [(1, 2)]):
        runs = reproduce(toy(scenarios=grid), tmp_path / "one", where={"support": level})[
            "toy"
        ].runs
        assert set(runs.support) == {"(1, 2)"}


def test_a_label_is_mathematics_in_tables_and_figures(study, toy):
    methods = [
        Method("psi", Ridge(1), label=r"$\hat\psi$ at 5\%"),
        Method("boxed", Ridge(2), label=r"$\hbox{x}\alpha$"),
        Method(r"$\psi$", Ridge(3)),
    ]
    grid = Scenario.grid(n=[20, 40])
    study(methods=[Method("psi", Ridge(1))], scenarios=grid)
    results = study(methods=methods, scenarios=grid, figure=None)
    assert (len(toy.fits()), results.failures) == (18, [])
    assert rows(results.to_latex())[0][1:3] == [method.label for method in methods[:2]]
    shown = [r"$\hat\psi$ at 5%", "x\N{GREEK SMALL LETTER ALPHA}", r"\$\psi\$"]
    assert [text.get_text() for text in results.plot().legends[0].texts] == shown
    assert results.plot(log=True).axes[0].get_legend().texts[0].get_text().startswith(shown[0])
    bars = figures.relabelled(figures.overview(results.summary[:3]), results._labels)
    assert [text.get_text() for text in bars.axes[0].get_yticklabels()] == shown
    for label in ("5%", "$x", r"\hat{x"):
        with pytest.raises(ValueError, match="is LaTeX"):
            Method("bad", Ridge(), label=label)


@pytest.mark.parametrize("sign", ["\u5c71", "\u0436", "\u211d", "\u0302", "\u0119", "\x7f"])
def test_a_sign_that_cannot_be_set_is_named_and_loses_no_other_output(study, sign):
    for _ in range(2):
        results = study(methods=[Method(f"x{sign}", Ridge())], replicates=1)
        assert any(f"the sign {sign} " in note for note in results.notices)
    assert results.failures == []
    assert {path.name for path in results.folder.glob("summary.*")} == {"summary.csv"}
    with pytest.raises(ValueError, match=f"the sign {sign} "):
        results.to_latex()


@needs_tex
def test_every_sign_that_is_accepted_compiles(tmp_path):
    accepted = []
    for code in [*range(0x3100), *range(0xFB00, 0xFB10), *range(0x1D400, 0x1D800)]:
        with suppress(ValueError):
            accepted.append(escape(f"{chr(code)}a{chr(code)}{chr(code)}"))
    assert len(accepted) > 800
    compiled(tmp_path, "\n\n".join(accepted))


@needs_tex
def test_latex_prints_the_users_text_as_it_is(study, tmp_path):
    names = [r"\input{x} 5% & $a_b^c$ #1 ~", "[x] <y> --z a|b", f"*{PSI}-e\u0301 \u2264 1/\u221an"]
    study(
        scenarios=[Scenario(name, n=20) for name in names],
        methods=[Method(names[0], Ridge()), Method("broken", Ridge(-1), label=f"${PSI}_2$")],
        metrics={"a\nb_%\x00": l1_error},
    )
    printed = compiled(tmp_path, r"\tiny\input{toy/summary.tex}")
    for text in (r"\input{x} 5% & $a", "[x] <y> --z a|b", PSI, "runs failed"):
        assert text in printed
