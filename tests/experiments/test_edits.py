"""A stored run serves for as long as nothing that made it has changed, and no longer."""

import importlib
import subprocess
import sys
import threading

import numpy as np
import pytest
from sklearn.linear_model import Ridge

from assist_cvx.experiments import Method, l1_error, reproduce
from assist_cvx.experiments.storage.keys import Description, describe
from assist_cvx.experiments.study import supervised
from assist_cvx.problems import smooth_link


@pytest.fixture
def module(tmp_path, monkeypatch):
    """Write a module of the user's, and import it afresh."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def write(name, text):
        (tmp_path / f"{name}.py").write_text(text)
        monkeypatch.setitem(sys.modules, name, None)
        del sys.modules[name]
        importlib.invalidate_caches()
        return importlib.import_module(name)

    return write


HELPERS = {
    "constant": ("SIZE = ?", "helper.SIZE"),
    "by getattr": ("SIZE = ?", "getattr(helper, 'SI' + 'ZE')"),
    "by globals": ("SIZE = ?\ndef size(): return globals()['SIZE']", "size()"),
    "default": ("def size(k=?): return k", "size()"),
    "function attribute": ("def size(): return size.k\nsize.k = ?", "size()"),
    "cached": ("from functools import cache\n@cache\ndef size(): return ?", "size()"),
    "vectorised": ("import numpy\nsize = numpy.vectorize(lambda k: k * ?)", "size(1)"),
    "inherited": ("class Base: k = ?\nclass Size(Base): pass", "Size().k"),
    "property": ("class Size:\n @property\n def k(self): return ?\nsize = Size()", "size.k"),
    "static": ("class Size:\n @staticmethod\n def k(): return ?", "Size.k()"),
    "slots": ("class Size: __slots__ = ['k']\nsize = Size()\nsize.k = ?", "size.k"),
    "dataclass": ("import dataclasses as d\n@d.dataclass\nclass Size: k: int = ?", "Size().k"),
    "named tuple": ("import typing\nclass Size(typing.NamedTuple): k: int = ?", "Size().k"),
    "enumeration": ("import enum\nclass Size(enum.Enum): K = ?", "Size.K.value"),
    "namespace": ("import types\nsize = types.SimpleNamespace(k=?)", "size.k"),
    "table": ("import pandas\nsize = pandas.DataFrame({'k': [?], 'a': ['b']})", "size.k[0]"),
    "sparse": ("from scipy import sparse\nsize = sparse.csr_array([[?]])", "size[0, 0]"),
    "distribution": ("from scipy import stats\nsize = stats.norm(?)", "size.mean()"),
    "generator": ("import numpy\nsize = numpy.random.default_rng(?)", "size.random()"),
    "fitted model": (
        "from sklearn.dummy import DummyRegressor as D\nsize = D().fit([[0]], [?])",
        "size.predict([[0]])",
    ),
    "order of keys": ("sizes = dict.fromkeys(['ab', 'ba'][? - 1])", "list(sizes)"),
    "default of a dict": ("import collections as c\nsize = c.defaultdict(lambda: ?)", "len(size)"),
    "cached property": (
        "import functools as f\nclass Size:\n @f.cached_property\n def k(_): return ?\ns = Size()",
        "s.k",
    ),
    "dispatched": (
        "import functools, numbers\n@functools.singledispatch\ndef size(x): return size(0)\n"
        "@size.register\ndef _(x: numbers.Number): return ?",
        "size('a')",
    ),
    "dispatched method": (
        "import functools as f\nclass Size:\n @f.singledispatchmethod\n def k(self, x): return 0\n"
        " @k.register\n def _(self, x: int): return ?",
        "Size().k(1)",
    ),
    "decorated special method": (
        "import functools as f\nclass Size:\n @f.cache\n def __call__(self): return ?",
        "Size()()",
    ),
    "context manager": (
        "import contextlib as c\n@c.contextmanager\ndef size(): yield ?",
        "size().__enter__()",
    ),
    "local class": (
        "import dataclasses as d\ndef size():\n @d.dataclass\n class S: k: int = ?\n return S().k",
        "size()",
    ),
    "abstract": (
        "import abc, typing as t\nclass Size(abc.ABC, t.Generic[t.TypeVar('T')]):\n n: int\n"
        " def k(self) -> int: return ?",
        "Size().k()",
    ),
    "metaclass": ("class Meta(type): k = ?\nclass Size(metaclass=Meta): pass", "Size.k"),
    "beside a lock": (
        "import threading, logging\nsize = [threading.Lock(), logging.getLogger(), ?]",
        "size[2]",
    ),
}


@pytest.mark.parametrize(("helper", "use"), HELPERS.values(), ids=HELPERS)
def test_an_edit_to_a_helper_changes_the_key_and_nothing_else_does(module, helper, use):
    def described(number, comment=""):
        module("helper", comment + helper.replace("?", str(number)))
        item = module("mine", f"import helper\nfrom helper import *\nitem = lambda: {use}").item
        found = Description(item)
        assert not found.opaque
        if "rng" not in helper:  # Using it changes no key.
            item()
            assert Description(item).data == found.data
        return found.data

    assert described(1) == described(1, "# a comment\n") != described(2)


def test_every_kind_of_helper_runs_on_a_worker(toy, module, tmp_path):
    metrics = {}
    for k, (name, (helper, use)) in enumerate(HELPERS.items()):
        module(f"helper{k}", helper.replace("?", "2"))
        use = use.replace("helper", f"helper{k}")
        text = f"import helper{k}\nfrom helper{k} import *\n"
        text += f"item = lambda *_: sum(repr({use}).encode())"
        metrics[name] = module(f"mine{k}", text).item
    study = toy(metrics=metrics, replicates=1)
    there, here = (reproduce(study, tmp_path / str(n), n_jobs=n)["toy"] for n in (2, 1))
    assert there.failures == there.notices == []
    assert list(there.runs.value) == list(here.runs.value)


def test_an_attribute_is_not_taken_for_a_variable_of_its_name():
    def described(options):
        notebook = {"__name__": "__main__", "options": options}
        return describe(eval("lambda cell: cell.options", notebook))

    assert described(1) == described(2)


def test_a_worker_gets_the_module_that_a_function_imports_as_it_is_here(toy, module, tmp_path):
    def metric(model, data):
        import helper

        return helper.SIZE

    for size in (1, 2):
        module("helper", "SIZE = 0").SIZE = size
        study = toy(metrics={"size": metric}, replicates=1)
        assert set(reproduce(study, tmp_path, n_jobs=2)["toy"].runs.value) == {size}


def test_a_module_that_a_function_imports_counts(module):
    def described(size):
        module("helper", f"SIZE = {size}")
        return describe(module("mine", "def item():\n from helper import SIZE\n return SIZE").item)

    assert described(1) == described(1) != described(2)


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_a_rerun_uses_the_edited_module_and_names_the_edit(toy, module, tmp_path, n_jobs):
    def study(shift):
        module(
            "helper", f"import functools\nSHIFT = {shift}\n@functools.cache\ndef f(): return SHIFT"
        )
        metric = module("mine", "import helper\nmetric = lambda model, data: helper.f()").metric
        declared = toy(metrics={"shift": metric}, replicates=1)
        return reproduce(declared, tmp_path / "out", n_jobs=n_jobs)["toy"]

    assert set(study(1).runs.value) == {1}
    edited = study(2)
    assert set(edited.runs.value) == {2}
    [notice] = edited.notices
    assert "Rerunning 4 stored runs of ridge, trees, because the metric shift changed" in notice
    assert "helper.SHIFT" in notice


def test_an_edit_to_a_file_of_data_is_found(toy, tmp_path):
    def problem(cell):
        return smooth_link(int((tmp_path / "size").read_text()), 3, 1, 2, random_state=cell.seed)

    def study(size, out, **options):
        (tmp_path / "size").write_text(str(size))
        return reproduce(toy(problem=problem), tmp_path / out, **options)["toy"]

    study(20, "out")
    assert "the data changed" in study(30, "out", replicates=1).notices[0]
    assert list(study(30, "out").runs.value) == list(study(30, "fresh").runs.value)
    assert study(30, "out").notices == []
    assert len(toy.fits()) == 36


def test_what_hides_its_state_gets_a_notice(toy, tmp_path):
    hidden, lock = (k for k in range(9)), threading.Lock()
    study = toy(metrics={"m": lambda model, data: bool(hidden and lock)}, replicates=1)
    [notice] = reproduce(study, tmp_path / "a")["toy"].notices
    assert "type generator cannot be pickled or compared" in notice
    results = reproduce(study, tmp_path / "b", n_jobs=2)["toy"]
    assert list(results.runs.value) == [1] * 4
    assert "cannot be sent to a worker (cannot pickle 'generator'" in results.notices[-1]


def test_a_new_metric_leaves_the_values_of_the_others(toy, tmp_path):
    def study(**metrics):
        metrics["unrepeatable"] = lambda model, data: np.random.default_rng().random()
        return toy(metrics=metrics, replicates=1)

    def values(declared, **options):
        runs = reproduce(declared, tmp_path, **options)["toy"].runs
        return list(runs.value[runs.metric == "unrepeatable"]), runs.value.count()

    before, _ = values(study())
    assert values(study(l1=l1_error), methods=[]) == (before, 4)
    assert values(study(broken=lambda model, data: 1 / 0)) == (before, 4)
    assert values(study(l1=l1_error)) == (before, 8)
    fits = len(toy.fits())
    assert values(study()) == (before, 4)
    assert len(toy.fits()) == fits


def test_a_new_method_or_figure_reruns_nothing(toy, tmp_path):
    reproduce(toy(), tmp_path)
    more = toy(figure=None).extend(methods=[Method("heavy", Ridge(9))])
    assert reproduce(more, tmp_path)["toy"].notices == []
    assert len(toy.fits()) == 18


STUDY = """
import dataclasses, functools
import cvxpy as cp, numpy as np
from scipy import stats
from sklearn.linear_model import Ridge
from sklearn.model_selection import RandomizedSearchCV
from assist_cvx import AssistRegressor, Loss
from assist_cvx.experiments import Experiment, Method, Scenario, get, l1_error
from assist_cvx.problems import Simulation
import helper

@dataclasses.dataclass
class Simulator:
    tags: set = dataclasses.field(default_factory=lambda: {"a", "b", "c"})

    def __call__(self, cell):
        X = design()
        f = helper.SLOPE * X[:, 0, 0]
        return Simulation(X, f + cell.options["noise"].rvs(30), f, X, f, f)

@functools.cache
def design():
    return np.random.default_rng(0).normal(size=(30, 2, 2))

fetched = get("smooth-link")
quartic = Loss(lambda z: cp.pos(1 - z) ** 4)
study = Experiment(
    "mine", "Mine", Simulator(), Scenario.grid(noise=[stats.t(3), stats.norm()]),
    [
        Method("search", RandomizedSearchCV(Ridge(), {"alpha": stats.expon()}, n_iter=2, cv=2)),
        Method("ours", AssistRegressor(loss=quartic, ridge=0.1, resolution=1)),
    ],
    {"error": l1_error}, replicates=2,
)
"""


def test_a_study_file_runs_on_workers_and_resumes_in_another_process(tmp_path):
    (folder := tmp_path / "paper").mkdir()
    (folder / "study.py").write_text(STUDY)
    (folder / "helper.py").write_text("SLOPE = 1")

    def stored(jobs):
        main = "from assist_cvx.cli import main; raise SystemExit(main())"
        command = [sys.executable, "-c", main, "reproduce", "paper/study.py", "--jobs", jobs]
        done = subprocess.run(command, cwd=tmp_path, check=True, capture_output=True, text=True)
        assert "mine:" not in done.stderr
        return {path.read_text() for path in tmp_path.glob("results/*/runs/*")}

    assert len(first := stored("2")) == 8
    assert stored("1") == first
    assert "t(3) &" in (tmp_path / "results/mine/summary.tex").read_text()


@pytest.mark.parametrize(
    ("text", "message"),
    [(None, "no study file"), ("x = 1", "declares no experiment"), ("\n1 / 0", "line 2: Zero")],
)
def test_a_bad_study_file_is_named(tmp_path, monkeypatch, text, message):
    monkeypatch.setattr(sys, "path", list(sys.path))
    if text:
        (tmp_path / "study.py").write_text(text)
    with pytest.raises(ValueError, match=message):
        reproduce(tmp_path / "study.py", tmp_path / "out")


STAGES = """
import numpy as np
from assist_cvx import AssistRegressor, Target

SIZE = {}

def solver(step):
    rows = np.column_stack([step.X.reshape(len(step.X), -1), np.ones(len(step.X))])
    found = np.linalg.lstsq(rows, step.labels + SIZE["solver"] * rows[:, 0], rcond=None)[0]
    return found[:-1].reshape(step.offset.shape), found[-1]

stages = {{
    "solver": solver,
    "schedule": lambda record: None if SIZE["schedule"] == 1 else 2 * record.rho,
    "aggregate": lambda scores, levels: SIZE["aggregate"] * np.sign(scores).mean(axis=1),
    "ridge": lambda level: 0.01 * 50 ** SIZE["ridge"],
    "target": Target.from_weights(lambda y, level: y - level * SIZE["target"]),
}}
cheap = {{"ridge": 0.01, "resolution": 2, "solver": "native"}}
models = {{name: AssistRegressor(1, 2, **cheap | {{name: stages[name]}}) for name in stages}}
"""


def test_the_users_stages_run_on_workers_and_an_edit_gives_fresh_numbers(toy, module, tmp_path):
    def values(size, out, n_jobs):
        sizes = dict.fromkeys(["solver", "schedule", "aggregate", "ridge", "target"], size)
        methods = [Method(*item) for item in module("mine", STAGES.format(sizes)).models.items()]
        metrics = {"m": lambda model, data: l1_error(model, data) + np.sum(model.n_iter_)}
        grid = toy().scenarios[1:]
        study = toy(methods=methods, scenarios=grid, metrics=metrics, fit=supervised.fit)
        results = reproduce(study, tmp_path / out, replicates=1, n_jobs=n_jobs)["toy"]
        assert results.failures == []
        assert "cannot be sent" not in str(results.notices)
        return results.runs.value.to_numpy()

    before, after = values(1, "out", 2), values(2, "out", 2)
    assert np.all(before != after)
    np.testing.assert_allclose(after, values(2, "fresh", 1))
