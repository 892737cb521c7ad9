"""The experiments that a user's file declares."""

import sys
import traceback
from pathlib import Path
from types import ModuleType

import cloudpickle

from assist_cvx.experiments import registry
from assist_cvx.experiments.storage.keys import digest
from assist_cvx.experiments.study.declaration import Experiment


def load_study(path: Path) -> list[Experiment]:
    """Run a Python file, and return the experiments in its variables, and those that it registers.

    Of several with one name the last counts. A built-in one that it only fetches does not.
    """
    if not path.is_file():
        raise ValueError(f"There is no study file {path}.")
    file = path.resolve()
    module = ModuleType(f"study_{digest(str(file))}")
    module.__file__ = str(file)
    sys.modules[module.__name__] = module
    cloudpickle.register_pickle_by_value(module)  # No worker could import it.
    if str(file.parent) not in sys.path:  # as for a script, so that it finds its helper modules
        sys.path.insert(0, str(file.parent))
    before = registry.registered()
    try:
        exec(compile(file.read_bytes(), file, "exec", dont_inherit=True), vars(module))
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(file)]
        where = f", line {lines[-1]}" if lines else ""
        raise ValueError(f"{path}{where}: {type(error).__name__}: {error}") from error

    values = list(vars(module).values())
    values += [item for value in values if isinstance(value, list | tuple) for item in value]
    values += [new for new in registry.registered() if all(new is not old for old in before)]
    found = [v for v in values if isinstance(v, Experiment) and not registry.is_built_in(v)]
    if not found:
        raise ValueError(f"{path} declares no experiment. Write `study = Experiment(...)` in it.")
    return list({experiment.name: experiment for experiment in found}.values())
