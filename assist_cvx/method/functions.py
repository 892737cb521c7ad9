"""How a user's function is called, and how we check what we assume of it.

We assume that it gives finite numbers of a known shape. Of some functions we also assume that they
treat each sample alone, since our solvers and predictions work in blocks, and that they stay as
they were, since a fitted model goes on using them.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from assist_cvx.arrays import Array, Index

_ROUNDING = 1e-5
"""Values that differ by less than this share count as equal, as those of single precision do."""

_RECORDED = 8


@dataclass(frozen=True, eq=False)
class UserFunction:
    """A `function`, and the `subject` of sentences about it, such as "The function `schedule`"."""

    subject: str
    function: Callable[..., Any]

    @classmethod
    def of(cls, parameter: str, function: Callable[..., Any]) -> "UserFunction":
        """The function that was given for this parameter of an estimator."""
        return cls(f"The function `{parameter}`", function)

    def call(self, *arguments: Any, level: float | None = None) -> Any:
        """Its result on copies of any arrays. Its own exceptions pass through, with a note."""
        try:
            return self.function(*(a.copy() if isinstance(a, np.ndarray) else a for a in arguments))
        except Exception as error:
            error.add_note(f"{self.subject} raised this{_at(level)}.")
            raise

    def evaluate(
        self, shape: tuple[int, ...], *arguments: Any, level: float | None = None
    ) -> Array:
        """Its result, which must be finite numbers of this shape."""
        return self.numbers(self.call(*arguments, level=level), shape, level)

    def numbers(
        self, result: Any, shape: tuple[int, ...], level: float | None = None, part: str = ""
    ) -> Array:
        """A result, or a named `part` of one, as finite numbers of this shape."""
        wanted = f"numbers of shape {shape}" if shape else "one number"
        try:
            values = np.asarray(result)
            real = values.dtype.kind in "biuf"
        except (TypeError, ValueError):
            real = False
        if not real:
            gave = "None" if result is None else f"a {type(result).__name__} of other things"
        elif values.shape != shape and (shape or values.size != 1):
            gave = f"the shape {values.shape}"
        elif not np.isfinite(values).all():
            gave, wanted = "NaN or inf", f"{wanted}, all finite"
        else:
            return values.astype(float).reshape(shape)
        raise self.error(f"must give {wanted}{part and f' for {part}'}, but gave {gave}", level)

    def check_each_alone(
        self, on: Callable[[Array], Array], samples: Array, among_others: Array | None = None
    ) -> None:
        """Refuse the function if `on(samples)`, which calls it, mixes the samples.

        `among_others` is what it gave these samples in a larger batch.
        """
        same = among_others is None or agree(on(samples), among_others, _ROUNDING)
        if not (same and treats_each_alone(on, samples)):
            raise self.error(
                "gives a sample other values when it comes with other samples, or when it is "
                "called again. It must treat each sample alone, and not depend on chance"
            )

    def check_unchanged(self, now: Array, then: Array, remedy: str) -> None:
        """Refuse the function if it has given other values on the same arguments."""
        if complaint := change(now, then, remedy):
            raise self.error(complaint)

    def error(self, complaint: str, level: float | None = None) -> ValueError:
        return ValueError(f"{self.subject} {complaint.rstrip('.')}{_at(level)}.")


class Unsaved:
    """Stands in for a parameter that was code, in a model that was read from a file."""

    def __init__(self, parameter: str, description: str) -> None:
        self.parameter, self.description = parameter, description

    def __repr__(self) -> str:
        return f"<{self.description}, not saved in the model file: set {self.parameter}= to refit>"

    def __call__(self, *_: object, **__: object) -> NoReturn:
        raise ValueError(
            f"{self.parameter} was {self.description}, and a model file holds no code; "
            f"give it again with set_params({self.parameter}=...)"
        )

    split = get_n_splits = __call__


def agree(derived: ArrayLike, declared: ArrayLike, tolerance: float = 1e-9) -> bool:
    """Whether what we derived from a function has the values that the function has.

    `tolerance` is a share of the largest value, so the function's units do not matter.
    """
    derived, declared = np.asarray(derived, dtype=float), np.asarray(declared, dtype=float)
    allowed = tolerance * np.abs(declared[np.isfinite(declared)]).max(initial=0)
    return derived.shape == declared.shape and np.allclose(derived, declared, 0, allowed, True)


def recorded_rows(count: int) -> Index:
    """The few of so many training samples on which a function is checked, at the fit and after."""
    return np.unique(np.linspace(0, count - 1, _RECORDED).astype(int))


def change(now: Array, then: Array, remedy: str) -> str | None:
    """The end of a sentence about a function, if it gave other values on the same arguments."""
    if agree(np.arcsinh(now), np.arcsinh(then), _ROUNDING):
        return None
    return (
        "gives other values than it did at first, so it has been replaced or reads a variable "
        f"that has changed. {remedy}, or fix the variable, as in `lambda x, a=a: ...`"
    )


def treats_each_alone(
    function: Callable[[Array], Array], samples: Array, others: Sequence[ArrayLike] = ()
) -> bool:
    """Whether each row of the result ignores the other samples, their order and their number.

    The samples are tried reversed, as their first two alone, and followed by each of `others`.
    """
    together = function(samples)
    longer = (function(np.concatenate([samples, more]))[: len(samples)] for more in others)
    found = function(samples[::-1])[::-1], function(samples[:2]), *longer
    return all(agree(np.concatenate([f, together[len(f) :]]), together, _ROUNDING) for f in found)


def _at(level: float | None) -> str:
    return "" if level is None or np.isnan(level) else f" at the level {level:.6g}"
