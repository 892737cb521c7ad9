"""`help` is complete and readable, and its examples run."""

import doctest
import inspect
import pydoc
import re
from importlib import import_module

import cvxpy as cp
import numpy as np
import pytest
from sklearn.base import BaseEstimator, is_classifier
from sklearn.linear_model import LogisticRegression

import assist_cvx

MODULES = [
    import_module(f"assist_cvx{name}")
    for name in (
        "",
        ".reference",
        ".explain",
        ".plots",
        ".report",
        ".files",
        ".problems",
        ".experiments",
        ".experiments.baselines",
    )
]
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in MODULES
    for name in module.__all__
}
ESTIMATORS = [
    value
    for value in map(assist_cvx.__getattr__, assist_cvx.__all__)
    if inspect.isclass(value) and issubclass(value, BaseEstimator)
]


def callables():
    """The public functions and classes, and those of their public methods that we wrote."""
    for name, value in PUBLIC.items():
        if callable(value):
            yield name, value
        if inspect.isclass(value):
            for attribute, method in inspect.getmembers(value, inspect.isroutine):
                home = getattr(method, "__module__", None) or ""
                if home.startswith("assist_cvx") and not attribute.startswith("_"):
                    yield f"{name}.{attribute}", method


CALLABLES = dict(callables())
WITH_EXAMPLES = {
    name: value
    for name, value in {**CALLABLES, **{module.__name__: module for module in MODULES}}.items()
    if ">>>" in (value.__doc__ or "")
}


def listed(estimator, section):
    """The names in one numpydoc section."""
    body = inspect.getdoc(estimator).split(f"{section}\n{'-' * len(section)}\n")[1]
    body = re.split(r"\n\w+\n---", body)[0]
    heads = [line.split(" :")[0] for line in body.splitlines() if line[:1].strip()]
    return [name for head in heads for name in head.split(", ")]


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_an_estimator_lists_its_parameters_in_order(estimator):
    assert listed(estimator, "Parameters") == list(inspect.signature(estimator).parameters)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_an_estimator_lists_its_fitted_attributes(estimator, planted):
    X, y = planted(n=40, shape=(2, 3))
    quick = {"estimator": LogisticRegression(), "solver": "native", "resolution": 2}
    quick |= {"rank": 1, "ranks": [1], "supports": [2], "ridge": 0.1, "ridges": [0.1]}
    accepted = inspect.signature(estimator).parameters
    model = estimator(**{name: value for name, value in quick.items() if name in accepted})
    if hasattr(model, "transform"):
        model.fit(np.where(X > 1, np.nan, X).reshape(40, 6))
    else:
        model.fit(X, y > 0 if is_classifier(model) else y)

    fitted = {name for name in dir(model) if re.fullmatch(r"[^_]\w*_", name)}
    fitted = {name for name in fitted if hasattr(model, name)}
    assert fitted
    assert fitted - set(listed(estimator, "Attributes")) == set()


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_an_estimator_has_an_example(estimator):
    assert estimator in WITH_EXAMPLES.values()


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_an_example_in_a_docstring_runs(name, tmp_path, monkeypatch):
    """An example may use np, cp, our top-level names and those of its own module."""
    monkeypatch.chdir(tmp_path)
    value = WITH_EXAMPLES[name]
    names = {"np": np, "cp": cp} | {n: getattr(assist_cvx, n) for n in assist_cvx.__all__}
    home = inspect.getmodule(value)
    names |= {n: v for n, v in vars(home).items() if any(v is p for p in PUBLIC.values())}
    example = doctest.DocTestParser().get_doctest(value.__doc__, names, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted
    assert not failed


def test_everything_public_has_a_docstring():
    assert [name for name, value in CALLABLES.items() if not inspect.getdoc(value)] == []


def test_help_on_a_function_or_a_method_has_no_huge_line():
    """Evaluated, one `ArrayLike` fills 300 columns. `from __future__ import annotations` helps."""
    pages = {
        name: pydoc.render_doc(value, renderer=pydoc.plaintext) for name, value in CALLABLES.items()
    }
    assert [name for name, page in pages.items() if "numpy._typing" in page] == []
    widths = {
        name: max(map(len, page.splitlines()))
        for name, page in pages.items()
        if PUBLIC.get(name.rpartition(".")[0]) in ESTIMATORS
    }
    assert widths
    assert {name: width for name, width in widths.items() if width > 200} == {}
