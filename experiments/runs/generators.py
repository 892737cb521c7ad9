"""Random generators that runs share, and their seeding for one run.

A worker gets a copy of such a generator with every run, so without this all replications would
draw the same numbers; and in one process, each method would draw different ones.
"""

import random
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from sklearn.utils import check_random_state


def global_generator(position: int) -> Any:
    """NumPy's global generator, or for position 1, Python's."""
    return (check_random_state(None), random.seed.__self__)[position]  # type: ignore[attr-defined]


GLOBAL = [global_generator(position) for position in range(2)]


def is_generator(value: Any) -> bool:
    kinds = np.random.RandomState | np.random.BitGenerator | random.Random
    return isinstance(value, kinds) and not isinstance(value, random.SystemRandom)


def is_global(value: Any) -> bool:
    return any(value is generator for generator in GLOBAL)


def state(generator: Any) -> Any:
    if isinstance(generator, np.random.BitGenerator):
        return generator.state
    if isinstance(generator, random.Random):
        return generator.getstate()
    return generator.get_state(legacy=False)


@contextmanager
def seeded(seeds: Sequence[tuple[Any, int]]) -> Iterator[None]:
    """Give each generator its seed within this block, and its old state afterwards."""
    before = [(generator, state(generator)) for generator, _ in seeds]
    try:
        for generator, seed in seeds:
            _seed(generator, seed)
        yield
    finally:
        for generator, old in before:
            _set_state(generator, old)


def _seed(generator: Any, seed: int) -> None:
    if isinstance(generator, np.random.BitGenerator):
        generator.state = type(generator)(seed).state
    elif isinstance(generator, random.Random):
        generator.seed(seed)
    else:
        kind = getattr(np.random, state(generator)["bit_generator"])
        generator.set_state(state(np.random.RandomState(kind(seed))))


def _set_state(generator: Any, new: Any) -> None:
    if isinstance(generator, np.random.BitGenerator):
        generator.state = new
    elif isinstance(generator, random.Random):
        generator.setstate(new)
    else:
        generator.set_state(new)
