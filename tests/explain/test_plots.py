import base64
import io
import sys
from html.parser import HTMLParser

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from PIL import Image

from assist_cvx import (
    AssistClassifier,
    AssistCompleter,
    AssistRegressor,
    AssistRegressorCV,
    Loss,
    explain,
    plots,
)
from assist_cvx.report import write_report

NODES = ["$x$", "<b>", "=1+1", r"_$\bad{$"]
X = np.random.default_rng(0).normal(size=(60, 4, 4))
Y = 2 * X[:, 0, 1] - X[:, 3, 1]


@pytest.fixture(scope="module")
def model():
    return AssistRegressorCV([1, None], [None, 2], [0.01, 1], cv=3, resolution=3).fit(X, Y)


@pytest.fixture
def ax():
    return Figure().subplots()


def drawn_text(ax):
    """The figure as SVG, in which plain text stays whole and mathematics does not."""
    svg = io.StringIO()
    with plt.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(svg, format="svg")
    return svg.getvalue()


def test_new_axes_are_made_when_none_are_given():
    ax = plots.predictions([0, 1, 2], [0, 1, 5])
    plt.close(ax.figure)
    assert ax.collections[0].get_offsets().tolist() == [[0, 0], [1, 1], [2, 5]]


def test_level_weights(model, ax):
    assert plots.level_weights(model, count=2, nodes=NODES, ax=ax) is ax
    np.testing.assert_allclose(ax.lines[1].get_ydata(), explain.level_weights(model)[0, 1])
    assert len(ax.get_legend().get_texts()) == 2
    assert "$x$ \N{EN DASH} &lt;b&gt;" in drawn_text(ax)


def test_region(model, ax):
    assert plots.region(model, nodes=NODES, ax=ax) is ax
    np.testing.assert_array_equal(ax.images[0].get_array(), explain.edge_weights(model))
    assert ax.images[0].norm(0) == 0.5
    assert drawn_text(ax).count(">$x$<") == 2


def test_edge_strength_by_name_and_by_mask(model, ax):
    plots.edge_strength(model, X, ("$x$", "<b>"), nodes=NODES, ax=ax)
    plots.edge_strength(model, X, np.eye(4, dtype=bool), ax=ax)
    by_name, by_mask = (points.get_offsets() for points in ax.collections)
    np.testing.assert_allclose(by_name, np.c_[model.predict(X), X[:, 0, 1]])
    np.testing.assert_allclose(by_mask[:, 1], np.trace(X, axis1=1, axis2=2) / 4)
    with pytest.raises(ValueError, match="No row is named 'z'"):
        plots.edge_strength(model, X, ("z", "<b>"), nodes=NODES, ax=ax)


def test_cv_curves_show_the_best_ridge_of_each_structure(model, ax):
    plots.cv_curves(model, ax=ax)
    assert [tick.get_text() for tick in ax.get_xticklabels()] == ["2", "no limit"]
    results = pd.DataFrame(model.cv_results_)
    best = results[results.param_rank == 1].groupby("param_support", dropna=False).mean_test_error
    np.testing.assert_allclose(ax.containers[0].lines[0].get_ydata().astype(float), best.min())
    assert ax.lines[-1].get_ydata() == results.mean_test_error[model.best_index_]


def test_convergence_has_a_curve_for_each_fitted_level(model, ax):
    plots.convergence(model, quantity="objective", ax=ax)
    histories = [list(h["objective"]) for h in model.history_ if h["status"] != "constant"]
    assert [list(line.get_ydata()) for line in ax.lines] == histories


def test_convergence_of_a_completer_shows_its_objective(ax):
    Y = np.add.outer(np.arange(9.0), np.arange(8.0))
    Y[0, 0] = np.nan
    completer = AssistCompleter(2, ridge=0.1, resolution=2, random_state=0).fit(Y)
    assert plots.convergence(completer, ax=ax).get_ylabel() == "Objective"
    paths = [list(h["objective"]) for h in completer.history_ if len(h["objective"])]
    assert [list(line.get_ydata()) for line in ax.lines] == paths
    with pytest.raises(ValueError, match="AssistCompleter, quantity must be one of objective"):
        plots.convergence(completer, quantity="dual_residual", ax=ax)


def test_excess_risk_says_which_bounds_are_linear(ax):
    perceptron = Loss.from_function(lambda z: np.maximum(-z, 0), name="perceptron")
    plots.excess_risk(["hinge", "dwd", "logistic", perceptron], ax=ax)
    assert [line.get_label() for line in ax.lines[1:]] == [
        "hinge: linear",
        "dwd: linear",
        "logistic: power 2",
        "perceptron: not calibrated",
    ]
    np.testing.assert_allclose(*ax.lines[1].get_data())


def test_losses(ax):
    plots.losses(["hinge", Loss(lambda z: z**2, name="$x$")], ax=ax)
    margins, values = ax.lines[1].get_data()
    np.testing.assert_allclose(values, np.maximum(1 - margins, 0))
    assert ">$x$<" in drawn_text(ax)


def test_brain_joins_the_top_edge_s_coordinates(model, ax):
    pytest.importorskip("nilearn")
    coordinates = np.arange(12.0).reshape(4, 3)
    assert plots.brain(model, coordinates, count=1, nodes=NODES, ax=ax) is ax
    np.testing.assert_array_equal(ax.child_axes[2].lines[1].get_xydata(), coordinates[:2, :2])
    assert "$x$" in drawn_text(ax)
    with pytest.raises(ValueError, match="for each node"):
        plots.brain(model, coordinates[:3], ax=ax)


def test_brain_without_nilearn_says_how_to_get_it(model, monkeypatch):
    monkeypatch.setitem(sys.modules, "nilearn.plotting.displays", None)
    with pytest.raises(ImportError, match='pip install "nilearn'):
        plots.brain(model, np.zeros((4, 3)))


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.texts = set(), [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data.strip())


def test_the_report_is_self_contained_and_keeps_text_as_text(model, tmp_path):
    summary = {"<i>": "<script>{{ 1 + 1 }}</script>"}
    write_report(model, X, Y, tmp_path / "r.html", nodes=NODES, summary=summary)
    page = Page(tmp_path / "r.html")
    assert not page.tags & {"script", "i"}
    assert {"$x$", "<b>", "<script>{{ 1 + 1 }}</script>", "In-sample p-value"} <= set(page.texts)
    assert all(link.startswith("data:") for link in page.links)
    pictures = [link.split(",")[1] for link in page.links if link.startswith("data:image")]
    assert len(pictures) == 6
    assert all(np.std(Image.open(io.BytesIO(base64.b64decode(p)))) > 0 for p in pictures)


def test_reports_of_a_classifier_and_of_a_constant(tmp_path):
    labels, age = np.where(Y > 0, "$\\bad{$", "<u>"), X[:, 2, 2]
    classifier = AssistClassifier(ridge=1, resolution=2).fit(X[:, :2], labels, age)
    write_report(classifier, X[:, :2], labels, tmp_path / "r.html", covariates=age)
    assert any("probability of “<u>”" in text for text in Page(tmp_path / "r.html").texts)
    write_report(AssistRegressor(ridge=1).fit(X, np.ones(60)), X, np.ones(60), tmp_path / "r.html")
    assert "The model uses no edge." in Page(tmp_path / "r.html").texts


def test_the_plot_of_fit_shows_the_held_out_predictions(model, tmp_path, monkeypatch):
    drawn = []
    monkeypatch.setattr(plots, "predictions", lambda true, predicted, ax: drawn.append(predicted))
    write_report(model, X, Y, tmp_path / "r.html", held_out=-Y)
    np.testing.assert_array_equal(drawn, [-Y])
    assert "Held-out predictions." in Page(tmp_path / "r.html").texts
    with pytest.raises(ValueError, match=r"held_out must have shape \(60,\)"):
        write_report(model, X, Y, tmp_path / "r.html", held_out=Y[1:])


def test_a_tensor_is_drawn_by_pairs_of_axes(ax, tmp_path):
    tensors, names = X.reshape(60, 2, 2, 4), [None, None, NODES]
    model = AssistRegressor(ridge=0.1, resolution=2, solver="auto").fit(tensors, Y)
    plots.region(model, pair=(2, 0), ax=ax)
    sizes = np.abs(explain.edge_weights(model).to_numpy().reshape(2, 2, 4)).max(axis=1)
    np.testing.assert_array_equal(np.abs(ax.images[0].get_array()), sizes.T)
    plots.edge_strength(model, tensors, (0, 0, "<b>"), nodes=names, ax=ax)
    np.testing.assert_array_equal(ax.collections[0].get_offsets()[:, 1], X[:, 0, 1])
    write_report(model, tensors, Y, tmp_path / "r.html", nodes=names)
    assert {"Axis 2", "<b>"} <= set(Page(tmp_path / "r.html").texts)
    with pytest.raises(ValueError, match="no meaning for tensors"):
        plots.brain(model, np.zeros((4, 3)))


def test_several_classes_get_a_panel_each(ax):
    y = np.array(NODES[:3])[X[:, :3, 0].argmax(axis=1)]
    model = AssistClassifier(ridge=0.1, resolution=2, levels="quantile", solver="auto").fit(X, y)
    assert plots.edge_strength(model, X, (0, 0), ax=ax) is ax
    assert drawn_text(ax).count(">$x$<") == 1
    for panel, expected in zip(ax.figure.axes[1:], model.predict_proba(X).T, strict=True):
        np.testing.assert_allclose(panel.collections[0].get_offsets()[:, 0], expected)
    one = plots.level_weights(model, of_class="<b>", ax=Figure().subplots())
    np.testing.assert_array_equal(one.lines[1].get_xdata(), model.levels_[1])
