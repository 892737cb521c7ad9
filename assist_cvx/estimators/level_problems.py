"""One level's problem as a `cvxpy.Problem`, for a researcher to read, alter or solve."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import replace
from numbers import Real
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone

from assist_cvx.design.kernels import LINEAR
from assist_cvx.design.linear import LinearDesign
from assist_cvx.design.samples import SampleSet
from assist_cvx.estimators.conventions import KeepsFunctions
from assist_cvx.estimators.inputs import Training, check_training
from assist_cvx.method.losses import get_loss
from assist_cvx.series.designs import Designs
from assist_cvx.series.kinds import FREE, KINDS
from assist_cvx.series.recipe import Recipe, View
from assist_cvx.solvers.cvxpy_solver import CvxpySolver
from assist_cvx.stages.problem import LevelProblem
from assist_cvx.tuning.choices import Choices


class LevelProblems(KeepsFunctions):
    """The methods that hand out a level's problem. They leave the estimator as it is."""

    _resolve: Callable[[Training], tuple[SampleSet, Recipe, Choices]]

    def level_problem(
        self,
        X: ArrayLike,
        y: ArrayLike,
        level: float,
        covariates: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
    ) -> cp.Problem:
        """One level's whole convex problem, in the paper's variables.

        It holds the weighted loss, the ridge, and any penalty with its constraints. It leaves out
        the rank and the support, which are not convex. Settings that are left to the data are
        those of the last fit.

        Parameters
        ----------
        X, y, covariates, sample_weight
            As for `fit`.
        level : float
            In the units of `levels_`.

        Returns
        -------
        cvxpy.Problem
            Its `var_dict` holds the coefficient "B", the intercept "b", the margins "z" and any
            covariates' coefficients "c". They are on the standardised scale: X is centred and
            divided by `np.sqrt(X.var(axis=0).mean())`, and y is mapped to [-1, 1]. The first
            constraint defines the margins, so its dual values are the samples' multipliers. Under
            a scaling, B is the coefficient of the rescaled matrices, on the support of the fit.
        """
        problem, recipe = self._level(X, y, level, covariates, sample_weight, with_penalty=True)
        penalty = recipe.regulariser.penalty if problem.structure.has_concave_part else None  # type: ignore[union-attr]
        for kind, declared in (("loss", problem.loss), ("penalty", penalty)):
            if declared is not None and declared.minus is not None:
                raise ValueError(
                    f"The {kind} {declared.name!r} is not convex, so a level has no single convex "
                    "problem. Declare its convex part alone, and subtract a tangent of its `minus` "
                    "part from that problem's objective."
                )
        return problem.to_cvxpy(0)

    def primal_problem(
        self,
        X: ArrayLike,
        y: ArrayLike,
        level: float,
        covariates: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
    ) -> cp.Problem:
        """The `cvxpy.Problem` of the primal step, as the solver gets it: in reduced variables.

        It leaves out any penalty and its constraints, which ADMM's second step handles; see
        `level_problem` for the whole. Its Parameters are set for `level`, no offset and rho = 0.
        Its value is then the weighted loss plus the ridge, divided by the mean of the weights.
        """
        problem, _ = self._level(X, y, level, covariates, sample_weight, with_penalty=False)
        solver = CvxpySolver(problem.design, problem.labels, problem.weights, problem.loss, "SCS")
        zeros = np.zeros(problem.labels.shape[1])
        solver.pose(0, zeros, problem.ridge[0], zeros)
        return solver.problem

    def _level(
        self, X: Any, y: Any, level: float, covariates: Any, weights: Any, with_penalty: bool
    ) -> tuple[LevelProblem, Recipe]:
        blank = clone(self)
        samples, recipe, choices = blank._resolve(check_training(blank, X, y, covariates, weights))
        if choices.kernels != [(LINEAR, 1.0)]:
            raise ValueError("Under a kernel, a level's problem has no coefficient matrix B.")
        grids = {"ridge": choices.ridges, "loss": choices.losses}
        grids |= {"penalty_weight": choices.penalty_weights} if with_penalty else {}
        for name, grid in grids.items():
            if grid is not None and len(grid) == 1:
                continue
            if not hasattr(self, "ridge_"):
                raise ValueError(f'With {name}="auto", fit the model first, or give it a value.')
            chosen = self.resolved_params_[name]
            recipe = replace(recipe, **{name: get_loss(chosen) if name == "loss" else chosen})
        if choices.are_open and hasattr(self, "ridge_"):
            fitted = self.resolved_params_
            pair = {"rank": fitted["rank"], "support": fitted["support"]}
            limits = next((k for k, v in choices.limits.items() if v == pair), recipe.limits)
            view = View.named(fitted["standardize"]) if recipe.search else recipe.view
            recipe = replace(recipe, limits=limits, view=view, series=fitted["series"])
        if (kind := KINDS[recipe.series]) is not FREE and (
            hasattr(self, "ridge_") or not choices.are_open
        ):
            warnings.warn(
                f"This is a free level's problem. A {kind.name} series ties the levels together, "
                'so its classifier is not the solution. Use series="free" to compare the two.',
                stacklevel=3,
            )

        if not isinstance(level, Real) or not np.isfinite(level):
            raise ValueError(f"level must be a finite number, not {level!r}.")
        [whole, *others] = recipe.reduction.responses(samples, recipe.resolution)
        if others:
            raise ValueError("Each class has its own problem. Give y == label for one of them.")
        at, first = np.array([level], dtype=float), np.arange(1)
        response = replace(whole, levels=whole.span.to_unit(at), shown=first, shown_levels=at)
        designs = Designs(LinearDesign(samples, recipe.standardize))
        design: Any = designs.whole
        if recipe.view != View():
            design, _ = designs.for_recipe(recipe, whole.guide, False, whole.depends_on_spread)
        problem = FREE.pose(design, response, recipe)
        return replace(problem, constant=np.zeros(1)).at_ridges([recipe.ridge]), recipe
