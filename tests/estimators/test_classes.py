"""Rare classes, and more than two."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_digits
from sklearn.linear_model import LogisticRegression
from sklearn.tree import DecisionTreeClassifier

from assist_cvx import AssistClassifier, AssistClassifierCV, SignSeriesClassifier


@pytest.mark.parametrize("model", [AssistClassifier(solver="auto"), AssistClassifierCV()], ids=repr)
def test_a_rare_class_with_no_signal_gets_its_base_rate(model):
    rng, y, means = np.random.default_rng(0), np.arange(300) < 6, []
    for _ in range(5):
        X = rng.normal(size=(1300, 6, 6))
        means.append(model.fit(X[:300], y).predict_proba(X[300:])[:, 1].mean())
    assert np.mean(means) == pytest.approx(0.02, rel=0.25)
    assert max(means) < 1.6 * 0.02


def test_ten_digits_are_told_apart_as_well_as_by_multinomial_regression():
    X, y = load_digits(return_X_y=True)
    model = AssistClassifier(solver="auto", matrix_shape=(8, 8)).fit(X[::4], y[::4])
    rivals = (LogisticRegression(C=C, max_iter=2000).fit(X[::4], y[::4]) for C in (0.003, 0.1, 3))
    assert model.score(X[1::2], y[1::2]) > max(r.score(X[1::2], y[1::2]) for r in rivals) - 0.02
    assert model.coef_.shape == (10, 41, 8, 8)


@pytest.mark.parametrize(
    "model",
    [
        AssistClassifier(1, (3, 1), solver="auto"),
        AssistClassifier(ridge=0.01, solver="auto"),
        AssistClassifierCV(),
        SignSeriesClassifier(LogisticRegression()),
        SignSeriesClassifier(DecisionTreeClassifier(max_depth=5, random_state=0)),
    ],
    ids=repr,
)
def test_probabilities_sum_to_one_and_name_the_prediction(model):
    X = np.random.default_rng(1).normal(size=(500, 3, 2))
    y = np.array(["rest", "motor", "speech"])[X[:, :, 0].argmax(axis=1)]
    probabilities = model.fit(X[:200], y[:200]).predict_proba(X[200:])
    assert_allclose(probabilities.sum(axis=1), 1)
    assert_array_equal(model.classes_[probabilities.argmax(axis=1)], model.predict(X[200:]))
    assert model.score(X[200:], y[200:]) > 0.8
