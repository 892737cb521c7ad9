"""Experiments by name: the paper's, ours, and whatever a script registers."""

from importlib import import_module

from assist_cvx.experiments.study.declaration import Experiment

_PAPER = (
    "high-rank",
    "sign-series",
    "smoothness",
    "smooth-link",
    "step-link",
    "patterns",
    "comparison",
    "recovery",
    "brain",
    "balloon",
    "sign-rank",
)
_OURS = (
    "losses",
    "penalties",
    "targets",
    "distribution",
    "ablation",
    "turning",
    "rates",
    "noisy-networks",
    "real-data",
    "real-tables",
    "tensors",
)
_BUILT_IN = (*_PAPER, *_OURS)
_registered: dict[str, Experiment] = {}


def names() -> list[str]:
    """Return the names of all experiments: the built-in ones, then those registered."""
    return list(dict.fromkeys([*_BUILT_IN, *_registered]))


def get(name: str) -> Experiment:
    """Return the experiment of that name."""
    if name in _registered:
        return _registered[name]
    if name not in _BUILT_IN:
        raise ValueError(f"There is no experiment {name!r}. Choose from {', '.join(names())}.")
    return _built_in(name)


def register(experiment: Experiment) -> Experiment:
    """Make an experiment known by its name in this process, in place of any other of that name."""
    if not isinstance(experiment, Experiment):
        raise ValueError(f"register takes an Experiment; got {experiment!r}.")
    _registered[experiment.name] = experiment
    return experiment


def registered() -> list[Experiment]:
    return list(_registered.values())


def is_built_in(experiment: Experiment) -> bool:
    return experiment.name in _BUILT_IN and experiment is _built_in(experiment.name)


def _built_in(name: str) -> Experiment:
    folder = "paper" if name in _PAPER else "ours"
    return import_module(f"assist_cvx.experiments.{folder}.{name.replace('-', '_')}").EXPERIMENT
