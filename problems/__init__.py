"""Data with its ground truth: seeded simulations and loaders of real data."""

from assist_cvx.problems.brain import Brain, load_brain
from assist_cvx.problems.download import DataUnavailableError
from assist_cvx.problems.images import load_balloon
from assist_cvx.problems.links import smooth_link, step_link
from assist_cvx.problems.matrices import (
    Incomplete,
    banded_matrix,
    block_matrix,
    hide_entries,
    identity_matrix,
    max_graphon,
    single_index_matrix,
)
from assist_cvx.problems.networks import PATTERNS, network, pattern_regions
from assist_cvx.problems.prediction import (
    Samples,
    load_crime,
    load_eeg,
    load_electricity,
    load_evoked,
    load_fuel,
    load_hcp,
    load_mrn,
    load_racket,
    load_sugar,
    load_tracts,
)
from assist_cvx.problems.simulation import Simulation
from assist_cvx.problems.tables import load_table
from assist_cvx.problems.tensors import load_tensor, tensor_model
from assist_cvx.problems.turning import TURNING, turning_levels

__all__ = [
    "PATTERNS",
    "TURNING",
    "Brain",
    "DataUnavailableError",
    "Incomplete",
    "Samples",
    "Simulation",
    "banded_matrix",
    "block_matrix",
    "hide_entries",
    "identity_matrix",
    "load_balloon",
    "load_brain",
    "load_crime",
    "load_eeg",
    "load_electricity",
    "load_evoked",
    "load_fuel",
    "load_hcp",
    "load_mrn",
    "load_racket",
    "load_sugar",
    "load_table",
    "load_tensor",
    "load_tracts",
    "max_graphon",
    "network",
    "pattern_regions",
    "single_index_matrix",
    "smooth_link",
    "step_link",
    "tensor_model",
    "turning_levels",
]
