import pytest
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import Ridge

from assist_cvx.experiments import Experiment, Method, Scenario, l1_error
from assist_cvx.experiments.outputs import figures
from assist_cvx.problems import smooth_link


@pytest.fixture
def toy(tmp_path):
    """Make a small experiment. Its functions are local, so that workers get them by value."""
    log = tmp_path / "fits.log"

    def problem(cell):
        return smooth_link(cell.n, 3, 1, 2, n_test=50, random_state=cell.seed)

    def fit(estimator, data):
        with log.open("a") as lines:
            lines.write(f"{type(estimator).__name__} {data.y[0]}\n")
        return estimator.fit(data.X.reshape(len(data.X), -1), data.y)

    def make(**changes):
        fields = {
            "name": "toy",
            "title": "A toy",
            "problem": problem,
            "scenarios": [Scenario("small", n=20), Scenario("large", n=60)],
            "methods": [Method("ridge", Ridge()), Method("trees", ExtraTreesRegressor(3))],
            "metrics": {"l1_error": l1_error},
            "figure": lambda results: figures.canvas(1, 1),
            "replicates": 3,
            "fit": fit,
        }
        return Experiment(**fields | changes)

    make.fits = lambda: log.read_text().splitlines() if log.exists() else []
    return make
