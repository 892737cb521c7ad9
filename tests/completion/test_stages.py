"""Each stage that a user can replace, against a calculation of our own."""

import itertools
import pickle

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import toeplitz
from sklearn.base import clone

from assist_cvx import AssistCompleter, AssistCompleterCV, AssistRegressor, Target, load, save
from assist_cvx.completion.folds import hold_out
from assist_cvx.completion.observed import Observed
from assist_cvx.experiments import Experiment, Method, Scenario, reproduce
from assist_cvx.experiments.paper.balloon import complete, mae
from assist_cvx.problems import hide_entries

pytestmark = pytest.mark.filterwarnings("ignore:Every level is a constant|Some columns vary")

RNG = np.random.default_rng(0)
WHOLE = 50 + 10 * np.tanh(np.add.outer(RNG.normal(size=11), RNG.normal(size=6)))
ALL = np.where(RNG.random(WHOLE.shape) < 0.25, np.nan, WHOLE)
ALL[9, 1] = ALL[10, 4] = np.nan
Y, NEW = ALL[:9], ALL[9:]
SEEN = np.nonzero(~np.isnan(Y))
UNIT = np.ptp(Y[SEEN]) / 2

ON_SCORES = {"ridge_on": "scores", "solver": "native"}
ADMM = {
    "scores, native": ON_SCORES,
    "scores, CVXPY": {"ridge_on": "scores", "solver": "CLARABEL"},
    "factors, CVXPY": {"solver": "CLARABEL"},
}
ROUTES = ADMM | {"factors, L-BFGS": {"solver": "native"}}


def completer(rank=2, **options):
    usual = {"loss": "hinge", "ridge": 0.2, "resolution": 2, "random_state": 0}
    return AssistCompleter(rank, **usual | options)


def scores_of(model):
    """With the levels on the last axis."""
    return np.einsum("kir,kjr->ijk", *model.factors_) + model.intercept_


def hinge_solver(step):
    """Written for any trace regression."""
    B, b = cp.Variable(step.offset.size), cp.Variable()
    margins = cp.multiply(step.labels, step.X.reshape(len(step.X), -1) @ B + b)
    distance = cp.sum_squares(B - step.offset.ravel())
    cost = step.weights @ cp.pos(1 - margins) + step.strength * distance
    cp.Problem(cp.Minimize(cost)).solve("CLARABEL")
    return B.value.reshape(step.offset.shape), b.value


def brisk(now):
    return None if now.iteration == 3 else 0.3 * 2**now.iteration


def on_diagonals(B):
    """The nearest matrix that is constant along its diagonals."""
    diagonal = np.subtract.outer(*map(np.arange, B.shape)) + B.shape[1] - 1
    return (np.bincount(diagonal.ravel(), B.ravel()) / np.bincount(diagonal.ravel()))[diagonal]


def soft_mean(scores, levels):
    return levels[0] + np.ptp(levels) * (1 + np.tanh(scores)).mean(axis=1) / 2


def upper(y, level):
    return np.where(y > level, 0.8, -0.2)


def by_level(level):
    return 0.1 + abs(level - 50) / 30


def check_the_iterations(options, projection=None):
    """Every iteration must follow from the one before, by the formulas of Algorithm 1."""
    records = []
    options = options | {"schedule": lambda now: brisk(records.append(now) or now)}
    model = completer(None if projection else 2, rho=0.2, projection=projection, **options).fit(Y)
    on_scores, weigh = model.ridge_on == "scores", getattr(model.target, "function", None)
    for k in (1, 2, 3):
        level = model.levels_[k]
        path = [now for now in records if now.level == level][-4:]
        assert [now.rho for now in path] == [0.2, 0.3, 0.6, 1.2]
        signed = weigh(Y[SEEN], level) if weigh else (Y[SEEN] - level) / UNIT
        ridge = model.ridge(level) if callable(model.ridge) else model.ridge
        for last, now in itertools.pairwise(path):
            B, b = cp.Variable(Y.shape), cp.Variable()
            cost = abs(signed) @ cp.pos(1 - cp.multiply(np.sign(signed), B[SEEN] + on_scores * b))
            cost += on_scores * ridge * cp.sum_squares(B) + now.rho * cp.sum_squares(B - last.S)
            cp.Problem(cp.Minimize(cost + cp.sum(cp.multiply(last.Lambda, B)))).solve("CLARABEL")
            assert_allclose(now.B, B.value, atol=5e-3)
            V = now.B + last.Lambda / (2 * now.rho)
            left, values, right = np.linalg.svd(V)
            values = values if on_scores else np.maximum(values - ridge / (2 * now.rho), 0)
            S = projection(V) if projection else left[:, :2] * values[:2] @ right[:2]
            assert_allclose(now.S, S, atol=1e-8)
        assert_allclose(scores_of(model)[..., k] - model.intercept_[k], now.S, atol=1e-5)
        history = model.history_[k]
        assert (history["level"], history["iterations"]) == (level, 4)
        assert history["primal_residual"][-1] == pytest.approx(np.linalg.norm(now.B - now.S))


@pytest.mark.parametrize("route", ADMM)
@pytest.mark.parametrize(
    "stages",
    [{"ridge": 0}, {"ridge": by_level, "target": Target.from_weights(upper)}],
    ids=["no ridge", "own reduction"],
)
def test_a_schedule_steers_algorithm_1_under_any_reduction(route, stages):
    check_the_iterations(ADMM[route] | stages)


@pytest.mark.parametrize("ridge_on", ["scores", "factors"])
def test_a_solver_for_regressions_takes_the_primal_step(ridge_on):
    check_the_iterations({"ridge_on": ridge_on, "solver": hinge_solver})


def test_the_same_solver_serves_a_regressor():
    X = RNG.normal(size=(30, 3, 3))
    options = {"ridge": 0.1, "resolution": 1, "starts": "zero"}
    own, ours = (
        AssistRegressor(1, solver=solver, **options).fit(X, X[:, 0, 0]).coef_
        for solver in (hinge_solver, "CLARABEL")
    )
    assert_allclose(own, ours, atol=0.02)


@pytest.mark.parametrize("solver", ["native", "CLARABEL", hinge_solver])
def test_a_projection_takes_the_second_step(solver):
    check_the_iterations({"ridge_on": "scores", "solver": solver}, on_diagonals)


def test_a_projection_fills_an_empty_row_and_its_scores_are_saved(tmp_path):
    whole = toeplitz(np.sin(np.arange(12.0)))
    gaps = np.where(np.arange(12)[:, None] == 5, np.nan, whole)
    model = AssistCompleter.paper(None, projection=on_diagonals, solver="native", random_state=0)
    with pytest.warns(UserWarning, match="filled in by the projection"):
        filled = model.fit_transform(gaps)
    assert np.abs(filled - whole)[5].max() < 0.1
    save(model, tmp_path / "model.assist")
    assert_array_equal(load(tmp_path / "model.assist").transform(gaps), filled)


def test_a_tensors_projected_scores_are_kept_as_they_are():
    last = {}
    model = completer(None, projection=lambda B: B.clip(-0.5, 0.5), **ON_SCORES)
    model.set_params(schedule=lambda now: brisk(last.update({now.level: now.S}) or now))
    model.fit(ALL[:10].reshape(2, 10, 3))
    kept = np.einsum("kir,kjr,klr->kijl", *model.factors_)
    assert_allclose(kept[1:-1], list(last.values()), atol=1e-6)


@pytest.mark.parametrize("options", [ON_SCORES, {}])
def test_the_papers_weights_and_a_constant_ridge_give_the_usual_fit(options):
    paper = Target.from_weights(lambda y, level: (y - level) / UNIT)
    own = completer(target=paper, ridge=lambda level: 0.2, **options).fit(Y)
    usual = completer(**options).fit(Y)
    assert_allclose(scores_of(own), scores_of(usual), atol=1e-4)
    assert_allclose(own.transform(NEW), usual.transform(NEW))


def test_l_bfgs_minimises_under_the_users_weights_and_ridges():
    options = {"target": Target.from_weights(upper), "ridge": by_level, "tol": 1e-6}
    model = completer(None, **options).fit(Y)
    for k in (1, 2, 3):
        Z, signed = cp.Variable(Y.shape), upper(Y[SEEN], model.levels_[k])
        cost = abs(signed) @ cp.pos(1 - cp.multiply(np.sign(signed), Z[SEEN]))
        cost += by_level(model.levels_[k]) * cp.normNuc(Z)
        least = cp.Problem(cp.Minimize(cost)).solve("SCS")
        Z.value = scores_of(model)[..., k]
        assert cost.value == pytest.approx(least, rel=0.01)


@pytest.mark.parametrize("route", [*ROUTES, "pooled"])
def test_an_aggregation_maps_the_scores_to_the_estimates(route):
    options = ROUTES.get(route, {"series": "pooled"}) | {"tol": 0.1}
    model = completer(aggregate=lambda *given: 100 + soft_mean(*given), **options).fit(Y)
    scores = scores_of(model).reshape(-1, 5)
    scores[:, [0, -1]] = 1, -1  # the outermost levels are constant
    expected = 100 + soft_mean(scores, model.levels_).reshape(Y.shape)
    assert_allclose(model.denoised(), expected, rtol=1e-6)
    assert_allclose(model.predict(*SEEN), expected[SEEN], rtol=1e-6)
    assert (model.transform(NEW)[np.isnan(NEW)] > 140).all()


def test_under_a_scale_the_levels_and_the_estimates_are_in_standard_units():
    model = completer(scale="columns", aggregate=soft_mean).fit(Y)
    standard = soft_mean(scores_of(model).reshape(-1, 5), model.levels_).reshape(Y.shape)
    expected = (model.centres_[0] + model.spreads_[0] * standard).clip(*model.column_ranges_)
    assert_allclose(model.denoised(), expected, rtol=1e-6)


def folds():
    seed = np.random.RandomState(0).randint(2**31 - 1)
    for fold in hold_out(Observed.of(Y), 2, seed):
        train = Y.copy()
        train[SEEN[0][fold], SEEN[1][fold]] = np.nan
        yield fold, train, (SEEN[0][fold], SEEN[1][fold])


@pytest.mark.filterwarnings("ignore:Nothing is observed")
@pytest.mark.parametrize("solver", ["native", hinge_solver])
def test_tuning_uses_every_function(solver):
    stages = {"schedule": brisk, "projection": on_diagonals, "aggregate": soft_mean}
    stages |= {"solver": solver, "random_state": 0}
    ridges = [0.0, by_level]
    tuned = AssistCompleterCV.paper(ridges=ridges, resolutions=[1], cv=2, **stages).fit(Y)
    assert tuned.cv_results_["param_ridge"] == ridges
    for k, (_, train, at) in enumerate(folds()):
        fits = (AssistCompleter.paper(None, ridge=r, resolution=1, **stages) for r in ridges)
        errors = [np.abs(fit.fit(train).predict(*at) - Y[at]).mean() for fit in fits]
        assert_allclose(tuned.cv_results_[f"split{k}_test_error"], errors, rtol=1e-6)
    assert_array_equal(
        AssistCompleter(**tuned.resolved_params_).fit(Y).denoised(), tuned.denoised()
    )


@pytest.mark.filterwarnings("ignore:Nothing is observed")
def test_weights_may_belong_to_the_observations_and_score_the_folds():
    trust = RNG.uniform(0.2, 2, len(SEEN[0]))
    options = {"solver": "native", "random_state": 0, "response_range": (40, 60)}
    target = Target.from_weights(lambda y, level: trust * upper(y, level))
    tuned = AssistCompleterCV.paper([2], ridges=[0.1], resolutions=[2], cv=2, **options)
    tuned.set_params(target=target).fit(Y)
    for k, (fold, train, at) in enumerate(folds()):
        rest = np.delete(trust, fold)
        own = Target.from_weights(lambda y, level, rest=rest: rest * upper(y, level))
        fit = AssistCompleter.paper(2, ridge=0.1, resolution=2, target=own, **options).fit(train)
        signed = trust[fold, None] * upper(Y[at][:, None], fit.levels_)
        wrong = (-np.sort(-scores_of(fit)[at]) > 0) != (signed > 0)
        expected = (abs(signed) * wrong).sum(axis=1).mean()
        assert tuned.cv_results_[f"split{k}_test_error"][0] == pytest.approx(expected)


def test_the_search_follows_the_size_of_the_weights():
    def fit(size):
        target = Target.from_weights(lambda y, level: size * (y - level) / UNIT)
        return AssistCompleterCV(target=target, random_state=0).fit(Y)

    usual, large = fit(1), fit(1000)
    assert (usual.series_, usual.scale_, usual.blend_) == ("free", (), {})
    # Only the start is exact. On so few entries ridges tie, and rounding decides where it ends.
    starts = [model.cv_results_["param_ridge"][0] for model in (usual, large)]
    assert starts[1] == pytest.approx(1000 * starts[0])
    assert np.abs(large.denoised() - WHOLE[:9])[np.isnan(Y)].mean() < 0.5 * WHOLE.std()


def test_the_search_keeps_to_admm_for_a_ridge_of_zero_or_a_function():
    options = {"solver": "CLARABEL", "smoothing": 0, "blend": False, "schedule": brisk, "cv": 2}
    ridges = [0.0, 0.5, by_level]
    model = AssistCompleterCV([2], ridges, [1], rule="one_se", random_state=0, **options).fit(Y)
    assert set(model.cv_results_["param_ridge"]) == set(ridges)
    assert (model.series_, model.scale_, model.n_iter_) == ("free", (), 4)


def test_lambdas_survive_clone_pickle_and_workers():
    model = AssistCompleterCV.paper(
        ridges=[lambda level: 0.1],
        resolutions=[2],
        cv=2,
        solver=lambda step: (step.offset + np.tensordot(step.labels, step.X, 1), 0),
        schedule=lambda now: None if now.iteration else 1.0,
        projection=lambda B: B - B.mean(),
        aggregate=lambda scores, levels: levels.mean() + scores.sum(axis=1),
        target=Target.from_weights(lambda y, level: y - level),
        random_state=0,
    ).fit(Y)
    assert_array_equal(pickle.loads(pickle.dumps(model)).denoised(), model.denoised())
    again = clone(model).set_params(n_jobs=2).fit(Y)
    assert_array_equal(again.cv_results_["criterion"], model.cv_results_["criterion"])


def test_a_study_runs_the_functions(tmp_path):
    data = hide_entries(WHOLE, 0.25, random_state=0)
    model = completer(schedule=brisk, aggregate=lambda s, levels: 0 * s[:, 0] + 7, **ON_SCORES)
    study = Experiment(
        "own",
        "Stages of our own",
        problem=lambda cell: data,
        scenarios=Scenario.grid(d=[6]),
        methods=[Method("own", model)],
        metrics={"mae": mae},
        fit=complete,
        replicates=1,
    )
    runs = reproduce(study, tmp_path)["own"].runs
    assert runs.query("metric == 'mae'")["value"].item() == pytest.approx(
        data.error(np.where(np.isnan(data.Y), 7, data.Y))
    )


@pytest.mark.parametrize("grids", [False, True])
def test_a_model_file_says_what_must_be_given_again(grids, tmp_path):
    code = {"target": Target.from_weights(upper), "aggregate": soft_mean}
    code |= {"ridges": [lambda level: 30, by_level]} if grids else {"ridge": by_level}
    model = AssistCompleterCV([2], None, [2], random_state=0) if grids else completer()
    model.set_params(**code).fit(Y)
    with pytest.warns(UserWarning, match="does not hold the function given as aggregate"):
        save(model, tmp_path / "model.assist")
    loaded = load(tmp_path / "model.assist")
    with pytest.raises(ValueError, match=r"set_params\(aggregate="):
        loaded.denoised()
    for name, function in code.items():
        with pytest.raises(ValueError, match=rf"set_params\({name}="):
            loaded.transform(NEW)
        loaded.set_params(**{name: function})
    assert_array_equal(loaded.transform(NEW), model.transform(NEW))
    others = {
        "target": Target.from_weights(lambda y, level: y - level),
        "aggregate": lambda scores, levels: scores.sum(axis=1),
        name: [np.sqrt] if grids else np.sqrt,
    }
    for name, function in others.items():
        with pytest.raises(ValueError, match="changed"):
            loaded.set_params(**code | {name: function}).transform(NEW)


@pytest.mark.parametrize(
    ("stage", "told"),
    [
        ({"schedule": brisk}, "as schedule"),
        ({"rank": None, "projection": on_diagonals}, "as projection"),
        ({"solver": hinge_solver, "tol": 1.0}, "as solver"),
        ({"ridge": 0}, "ridge of 0"),
        ({"ridge": lambda level: float(level > 50)}, "ridge of 0"),
        ({"target": Target.from_weights(lambda y, at: (y - at) / y.std())}, "observation alone"),
    ],
)
def test_new_rows_refuse_what_they_cannot_honour(stage, told):
    model = completer(**ON_SCORES | stage).fit(Y)
    assert not np.isnan(model.transform(Y)).any()
    with pytest.raises(ValueError, match=f"{told}.*fit_transform"):
        model.transform(NEW)


@pytest.mark.parametrize(
    ("options", "told"),
    [
        ({"schedule": brisk}, "schedule has nothing to steer.*SCS"),
        ({"schedule": "authors", **ON_SCORES}, "schedule must be a function"),
        ({"ridge": 0}, "ridge must be a positive.*SCS"),
        ({"ridge": lambda level: 0}, "`ridge` must give a number above 0"),
        ({"rank": None, "projection": on_diagonals}, 'projection.*ridge_on="scores"'),
        ({"projection": on_diagonals, **ON_SCORES}, "place of the rank"),
        ({"solver": hinge_solver, "loss": "psi"}, "solver.*convex loss"),
        ({"series": "pooled", "solver": hinge_solver}, 'as solver.*series="free"'),
        ({"series": "pooled", "solver": "SCS", "schedule": brisk}, "Pooled.*as schedule"),
        ({"series": "pooled", "ridge": by_level}, "Pooled.*as ridge"),
        ({"series": "pooled", "target": Target.from_weights(upper)}, "Pooled.*from_weights"),
        ({"scale": "rows", "target": Target.from_weights(upper)}, 'from_weights.*scale="none"'),
        ({"blend": True, "target": Target.from_weights(upper)}, 'blend needs target="mean"'),
        ({"target": "distribution"}, "target 'distribution'"),
        ({"aggregate": "distribution"}, 'aggregate="distribution"'),
        ({"target": Target.from_weights(lambda y, level: 0 * y)}, "weight of zero"),
        ({"target": Target.from_weights(lambda y, level: y[1:])}, "target.*shape.*at the level"),
        ({"ridge": lambda level: -1, **ON_SCORES}, "`ridge`.*at least 0.*at the level"),
        ({"schedule": lambda now: -1.0, **ON_SCORES}, "`schedule`.*positive rho.*at the level"),
        ({"schedule": lambda now: np.nan, "solver": "SCS"}, "`schedule`.*NaN.*at the level"),
        ({"solver": lambda step: (step.offset.T, 0)}, "`solver`.*shape.*at the level"),
        ({"rank": None, "projection": np.ravel, **ON_SCORES}, "`projection`.*shape.*at the level"),
        ({"aggregate": lambda scores, levels: scores}, "`aggregate`.*shape"),
        ({"aggregate": lambda scores, levels: scores.sum(1).cumsum()}, "`aggregate`.*alone"),
    ],
)
def test_a_stage_that_cannot_be_honoured_is_named_and_the_model_stays_whole(options, told):
    model = completer().fit(Y)
    before = model.denoised()
    with pytest.raises(ValueError, match=told):
        model.set_params(**options).fit(Y + 1)
    assert_array_equal(model.denoised(), before)


def test_a_solver_is_refused_an_array_whose_indicators_would_fill_the_memory():
    with pytest.raises(ValueError, match=r"solver.*12\.8 GB"):
        completer(ridge_on="scores", solver=hinge_solver).fit(RNG.random((200, 200)))


@pytest.mark.parametrize(
    ("options", "idle"),
    [
        ({"schedule": brisk, "tol": 0.1}, "tol"),
        ({"aggregate": soft_mean, "interpolate": True}, "interpolate"),
    ],
)
def test_an_option_that_a_function_replaces_is_named(options, idle):
    with pytest.warns(UserWarning, match=f"{idle} has no effect"):
        completer(**ON_SCORES | options).fit(Y)
