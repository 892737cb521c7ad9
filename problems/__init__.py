"""Data with its ground truth: seeded simulations and loaders of the paper's real data."""

from assist_cvx.problems.brain import Brain, load_brain
from assist_cvx.problems.download import DataUnavailableError
from assist_cvx.problems.links import smooth_link, step_link
from assist_cvx.problems.networks import PATTERNS, network, pattern_regions
from assist_cvx.problems.simulation import Simulation

__all__ = [
    "PATTERNS",
    "Brain",
    "DataUnavailableError",
    "Simulation",
    "load_brain",
    "network",
    "pattern_regions",
    "smooth_link",
    "step_link",
]
