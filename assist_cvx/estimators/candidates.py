"""From an estimator's parameters to the checked values among which tuning may choose."""

import warnings
from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np
from joblib import effective_n_jobs
from sklearn.utils import Bunch

from assist_cvx.arrays import Array
from assist_cvx.checks import check_positive, is_auto, is_count
from assist_cvx.design.kernels import KERNELS, LANDMARKS, LINEAR, MOST_SAMPLES, Kernel
from assist_cvx.design.samples import SampleSet
from assist_cvx.design.scalings import MIXING
from assist_cvx.estimators.inputs import first_asymmetric
from assist_cvx.memory import available_memory, gigabytes
from assist_cvx.method.functions import UserFunction
from assist_cvx.method.levels import default_ridge
from assist_cvx.method.penalties import Penalty
from assist_cvx.method.projection import Limits, Support
from assist_cvx.series.kinds import KINDS, Kind
from assist_cvx.series.recipe import Recipe
from assist_cvx.stages.problem import Ridge
from assist_cvx.stages.reduction import RidgeByLevel
from assist_cvx.stages.responses import Response
from assist_cvx.stages.structure import allows_rescaling
from assist_cvx.tuning.constants import BANDWIDTHS

_DEFAULT_RANKS = (1, 3, None)

_GRAM_MATRICES = 6
"""The memory that a process needs for a fit through a kernel, as `benchmarks.kernels` measures."""

NO_ITERATION = (
    "ADMM does not iterate without a rank, a support, a penalty, a projection or a turning series"
)


def as_list(name: str, given: Any, default: Iterable[Any]) -> list[Any]:
    several = np.iterable(given) and not isinstance(given, str)
    values = list(default if given is None else given if several else [given])
    if not values:
        raise ValueError(f"{name} is empty.")
    return [value.item() if isinstance(value, np.generic) else value for value in values]


def ridges(given: Any, n: float, iterates: bool) -> list[Ridge]:
    """Numbers, functions of the level, and "1/n" for the paper's default."""
    found: list[Ridge] = []
    for ridge in as_list("ridges", given, []):
        if callable(ridge):
            found.append(RidgeByLevel(UserFunction.of("ridge", ridge), iterates))
        elif isinstance(ridge, str) and ridge == "1/n":
            found.append(default_ridge(n))
        elif isinstance(ridge, Real) and not isinstance(ridge, bool) and ridge == 0:
            if not iterates:
                raise ValueError(
                    f"ridge must be a positive number here. At 0 only rho regularises, and "
                    f"{NO_ITERATION}."
                )
            found.append(0.0)
        else:
            found.append(check_positive("ridge", ridge))
    return found


def penalty_weights(given: Any, penalty: Penalty | None) -> Array | None:
    """None leaves them to the data. Without a function to weigh, the one weight is 0."""
    weights = [] if given is None else as_list("penalty_weights", given, [])
    for weight in weights:
        if isinstance(weight, bool) or not isinstance(weight, Real) or not 0 <= weight < np.inf:  # type: ignore[operator]
            raise ValueError(f'A penalty weight must be "auto" or at least 0, not {weight!r}.')
    if penalty is None and any(weights):
        raise ValueError("A penalty weight was given, but no penalty.")
    if penalty is None or penalty.function is None:
        return np.zeros(1)
    return np.array(weights, dtype=float) if weights else None


def limits(p: Bunch, samples: SampleSet, drop_impossible: bool) -> dict[Limits, dict[str, Any]]:
    """The distinct pairs of rank and support. A grid leaves out a rank above its support."""
    shape, symmetric = samples.shape, _is_symmetric(p.symmetric, samples)
    declared = callable(p.projection) or p.penalty is not None
    ranks = as_list(
        "ranks", p.ranks, [None] if declared or p.kernel not in (LINEAR, "auto") else _DEFAULT_RANKS
    )
    whole = declared or callable(p.kernel)  # the user's function expects the user's shape
    supports = as_list("supports", p.supports, [None] if whole else _default_supports(shape))
    if callable(p.projection) and any(value is not None for value in ranks + supports):
        raise ValueError(
            "A projection takes the place of rank and support, so leave those at None. "
            "It can call assist_cvx.project to impose them."
        )
    pairs: dict[Limits, dict[str, Any]] = {}
    for support in supports:
        oblong = is_auto(p.symmetric) and np.ndim(support) == 1 and len(set(support)) > 1
        widest = Limits.of(shape, None, support, symmetric and not oblong)
        for rank in ranks:
            if not (drop_impossible and is_count(rank) and rank > widest.rank):
                pair = Limits.of(shape, rank, support, widest.symmetric)
                pairs.setdefault(pair, {"rank": rank, "support": support})
    if not pairs:
        raise ValueError(
            f"Every rank in {ranks} exceeds every support in {supports}, for shape {shape}."
        )
    return pairs


def _default_supports(shape: tuple[int, ...]) -> list[Support]:
    """Small sizes that about double, half and three quarters of the whole, and no limit."""
    d = max(shape)
    small = [size for size in (2, 3, *(5 * 2**k for k in range(12))) if size < 0.42 * d]
    sizes = sorted({*small, d // 2, 3 * d // 4} - {0})
    return [*(s if s <= min(shape) else tuple(min(s, n) for n in shape) for s in sizes), None]


def _is_symmetric(symmetric: Any, samples: SampleSet) -> bool:
    if symmetric not in (True, False, "auto"):
        raise ValueError(f'symmetric must be True, False or "auto", not {symmetric!r}.')
    if not symmetric:
        return False
    if len(samples.shape) > 2 and symmetric != "auto":
        raise ValueError(f"symmetric=True is for matrices, not tensors of {samples.shape}.")
    odd = first_asymmetric(samples.X, samples.shape)
    if odd is not None and symmetric != "auto":
        raise ValueError(
            f"symmetric=True needs symmetric matrices, but sample {odd} (of shape "
            f"{samples.shape}) is not. Average each matrix with its transpose first."
        )
    return odd is None


def series(
    p: Bunch, recipe: Recipe, response: type[Response], shape: tuple[int, ...]
) -> list[Kind]:
    """The kinds of series to choose between. One that is named and cannot work is refused."""
    if p.series not in ("auto", *KINDS):
        raise ValueError(f"series must be auto, {', '.join(KINDS)}; not {p.series!r}.")
    if p.series != "auto" or not p.automatic:
        kind = KINDS["free" if p.series == "auto" else p.series]
        if obstacle := _obstacle(kind, p, recipe, response, shape):
            raise ValueError(f'series={kind.name!r} {obstacle}. Use series="free".')
        return [kind]
    possible = [kind for kind in KINDS.values() if not _obstacle(kind, p, recipe, response, shape)]
    # A class label says too little for a level to learn from alone.
    return [kind for kind in possible if response.binary and not kind.by_level] or possible


def _obstacle(
    kind: Kind, p: Bunch, recipe: Recipe, response: type[Response], shape: tuple[int, ...]
) -> str | None:
    if not kind.by_level:
        needs_levels = {
            "a function given as solver": not recipe.solver.takes_any_loss,
            "a ridge that is a function of the level": any(map(callable, p.ridges or ())),
            f"the target {recipe.reduction.target.name!r}": not response.has_summed_loss,
        }
        for name in (name for name, given in needs_levels.items() if given):
            return f"fits one sum of all the levels' losses, which {name} cannot serve"
    if kind.parallel and recipe.regulariser is not None and not recipe.regulariser.is_cone:
        name = recipe.regulariser.penalty.name
        return f"rescales a coefficient, which could break the constraints of the penalty {name!r}"
    structure = recipe.structure_at(recipe.limits)
    if kind.parallel and callable(p.projection) and not allows_rescaling(structure, shape):
        return "rescales a coefficient, which would take it out of the set of the projection"
    return None


def kernels(
    p: Bunch, tuned: bool, starts: tuple[str | Array, ...], samples: SampleSet
) -> list[tuple[Kernel, float]]:
    """Each kernel to choose from, with each of its bandwidths."""
    if not callable(p.kernel) and p.kernel not in (LINEAR, "auto", *KERNELS):
        raise ValueError(
            f'kernel must be "linear", "rbf", "laplacian", "auto" or a function, not {p.kernel!r}.'
        )
    given = None if is_auto(p.bandwidth) else [check_positive("bandwidth", p.bandwidth)]
    if p.kernel == LINEAR:
        return [(LINEAR, 1.0)]
    of_coefficient = {
        "A rank": p.ranks is not None and as_list("ranks", p.ranks, []) != [None],
        "A penalty": p.penalty is not None,
        "A projection": p.projection is not None,
        "A matrix in starts": not all(isinstance(start, str) for start in starts),
        f"standardize={p.standardize!r}": str(p.standardize).endswith(MIXING),
    }
    for name in (name for name, used in of_coefficient.items() if used):
        raise ValueError(
            f"{name} has no meaning under kernel={p.kernel!r}, where there is no coefficient "
            'matrix B. Leave it out, or use kernel="linear".'
        )
    _check_memory(len(samples), p.n_jobs if p.automatic else 1)
    if len(samples) > MOST_SAMPLES:
        warnings.warn(
            f"The Gram matrix of {len(samples):,} samples would take too much memory and time, so "
            f"the kernel is replaced by its Nystroem approximation of rank {LANDMARKS:,}.",
            stacklevel=6,
        )
    if callable(p.kernel):
        return [(p.kernel, 1.0)]
    widths = given or (BANDWIDTHS if tuned or is_auto(p.kernel) else [1.0])
    curved = [(name, width) for name in KERNELS if p.kernel in (name, "auto") for width in widths]
    return [(LINEAR, 1.0), *curved] if is_auto(p.kernel) else [*curved]


def _check_memory(n: int, n_jobs: int | None) -> None:
    """Refuse a kernel whose Gram matrices cannot fit. Each worker takes one of about five folds."""
    workers, centres = min(effective_n_jobs(n_jobs), 5), n if n <= MOST_SAMPLES else LANDMARKS
    needed = _GRAM_MATRICES * 8 * n * centres * max(1, 0.8**2 * workers)
    if needed > (free := available_memory()):
        raise ValueError(
            f"A kernel on {n:,} samples needs about {gigabytes(needed)} of memory, and "
            f"{gigabytes(free)} is free. Use {'a smaller n_jobs, ' * (workers > 1)}fewer samples "
            'or kernel="linear".'
        )
