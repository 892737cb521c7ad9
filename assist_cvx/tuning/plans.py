"""From the screen to the few candidates that get real fits."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from assist_cvx.arrays import Array
from assist_cvx.design.kernels import LINEAR
from assist_cvx.method.projection import Limits
from assist_cvx.series.designs import Designs, with_further_guides
from assist_cvx.series.distribution import residual_sizes
from assist_cvx.series.kinds import Kind
from assist_cvx.series.recipe import Recipe, View
from assist_cvx.stages.responses import Response
from assist_cvx.tuning import constants, grids, rules
from assist_cvx.tuning.choices import Choices
from assist_cvx.tuning.screen import Screen, Screened
from assist_cvx.tuning.trials import Plan
from assist_cvx.tuning.views import likeliest_views, small_support_scaling


class Planner:
    """`screened` gathers the candidates that the screen ruled out, each with its residuals."""

    def __init__(
        self, designs: Designs, responses: Sequence[Response], recipe: Recipe, choices: Choices
    ) -> None:
        self.designs, self.responses = designs, responses
        self.recipe, self.choices = recipe, choices
        self.screened: list[tuple[Recipe, Array]] = []

    def plans(self, groups: Array | None, folds: Array) -> list[Plan]:
        """The screen leaves `groups` out whole, and `folds` numbers each sample's fold."""
        choices, kinds = self.choices, list(self.choices.series)
        if choices.ridges is not None and len(choices.kernels) == 1:
            view = self.recipe.view
            if choices.exhaustive or len(choices.limits) == 1:
                return [plan for pair in choices.limits for plan in self._at(pair, view, kinds)]

        guides = np.array([[response.screened] for response in self.responses])
        screen = Screen(self.designs, guides, groups, folds, max(choices.limits, key=rules.size))
        plans: list[Plan] = []
        finalists = self._finalists(screen)
        if self.responses[0].aggregate is not None:
            self.recipe = replace(self.recipe, spread_limits=self._for_spread(screen, finalists[0]))
        candidates = [
            (limits, view, found)
            for limits in finalists
            for view, found in likeliest_views(screen, limits, self.recipe, choices).items()
        ]
        kept = [d for limits, view, _ in candidates for d in screen.designs_for(limits, view)]
        if any(kind.by_level for kind in kinds) or self.responses[0].depends_on_spread:
            plans, kinds = self._by_level(screen, *candidates[0])
        self.designs.keep_only(kept)
        for limits, view, found in candidates:
            plans += self._at(limits, view, kinds, found.ridge, found.evidence)
            # Separate levels cost more, so as rivals they get the likeliest candidate alone.
            if choices.rule != "one_se":
                kinds = [kind for kind in kinds if not kind.by_level] or kinds
        return plans

    def _finalists(self, screen: Screen) -> list[Limits]:
        """The rank and support that the screen favours, and the widest unless it is far behind."""
        choices, unit = self.choices, self.responses[0].span.unit
        if len(choices.limits) == 1:
            return [self.recipe.limits]
        prune = choices.default_supports and choices.rule != "one_se"
        found = screen.limits(list(choices.limits), prune)
        evidence = {pair: one.evidence for pair, one in found.items()}
        best = rules.likeliest(evidence)
        if choices.rule == "one_se":  # it needs every support's real error, at its likeliest rank
            sizes = dict.fromkeys(pair.sizes for pair in (best, *found))
            finalists = [
                rules.likeliest(
                    {pair: gain for pair, gain in evidence.items() if pair.sizes == size}
                )
                for size in sizes
            ]
        else:
            widest = max(found, key=rules.size)
            lead = found[best].evidence - found[widest].evidence
            sure = lead > constants.SURE * (found[best].charge + constants.CLEAR)
            # The screen is linear, so it cannot rule out the widest for a kernel.
            sure &= choices.kernels == [(LINEAR, 1.0)]
            finalists = [best] if sure or best == widest else [best, widest]
        self.screened += [
            (replace(self.recipe, limits=pair, ridge=one.ridge), screen.charged(one) * unit)
            for pair, one in found.items()
            if pair not in finalists
        ]
        return finalists

    def _for_spread(self, first: Screen, limits: Limits) -> Limits:
        """The rank and support that the screen favours for the sizes of the residuals."""
        sizes = residual_sizes(
            self.designs, replace(self.recipe, limits=limits), first.guides[0, 0]
        )
        widest = max(self.choices.limits, key=rules.size)
        screen = Screen(self.designs, sizes[None, None], first.groups, first.folds, widest)
        found = screen.limits(list(self.choices.limits), self.choices.default_supports)
        return rules.likeliest({pair: one.evidence for pair, one in found.items()})

    def _by_level(
        self, screen: Screen, limits: Limits, view: View, found: Screened
    ) -> tuple[list[Plan], list[Kind]]:
        """The plans whose support must suit every level, and the kinds that are left for `limits`.

        The mean of a single index has parallel level sets, for which the screen's support will do.
        """
        kinds, y = list(self.choices.series), screen.guides[0, 0]
        index = y - found.residuals[0, 0]
        response = self.responses[0]
        parallel = not response.depends_on_spread and any(kind.parallel for kind in kinds)
        wider: list[Limits] = []
        if view.kernel == LINEAR:  # a kernel's level sets turn as they curve
            guides = with_further_guides(y, index, self.designs.whole, response.depends_on_spread)
            wider, ridge = self._turn(screen, guides)
        if not wider:
            single = [kind for kind in kinds if not kind.by_level]
            if single and len(y) * limits.entries > constants.LARGE:
                return [], single
            return [], [kind for kind in kinds if not kind.turns] or kinds
        by_level, plans = [kind for kind in kinds if kind.turns or not parallel], []
        for pair in wider:
            scaling = small_support_scaling(screen, pair, self.choices)
            usual = (
                view if pair == limits else self.recipe.view._replace(kernel=LINEAR, bandwidth=1.0)
            )
            plans += self._at(pair, View(scaling) if scaling else usual, by_level, ridge)
        return plans, [kind for kind in kinds if kind not in by_level]

    def _turn(self, first: Screen, guides: Array) -> tuple[list[Limits], float]:
        """If the entries predict the further guides: the limits that suit all, and their ridge.

        Those are the likeliest support and the next wider one, since a real fit makes more of weak
        entries than least squares does. Each has the highest rank on offer.
        """
        pairs = [
            *{pair.sizes: pair for pair in sorted(self.choices.limits, key=rules.size)}.values()
        ]
        supports = [pair.at_any_rank for pair in pairs]
        screen = Screen(self.designs, guides[None], first.groups, first.folds, supports[-1])
        found = screen.limits(supports, self.choices.default_supports)
        best = rules.likeliest({pair: one.evidence for pair, one in found.items()})
        if found[best].gains[0, 1:].max() < constants.CLEAR:
            return [], 0.0
        at = supports.index(best)
        wider = [pair for pair in pairs[at + 1 : at + 2] if 2 * pair.entries <= guides.shape[1]]
        return [pairs[at], *wider], found[best].ridge

    def _at(
        self,
        limits: Limits,
        view: View,
        kinds: Sequence[Kind],
        centre: float = np.nan,
        evidence: float = 0.0,
    ) -> list[Plan]:
        """The plans for these kinds of series, with every loss and weight of the penalty."""
        choices, whole, response = self.choices, self.designs.whole, self.responses[0]
        recipe = replace(self.recipe, limits=limits, view=view)
        weights, plans = choices.penalty_weights, []
        if weights is None:
            weights = grids.penalty_weights(whole, response, recipe)
        groups: dict[object, list[Kind]] = {}  # kinds that pose the same problem share one fit
        for kind in kinds:
            groups.setdefault(type(kind).pose, []).append(kind)
        for group, loss, weight in product(groups.values(), choices.losses, weights.tolist()):
            ridges = (
                choices.ridges or grids.rounded(group[0].ridges(centre, recipe, response)).tolist()
            )
            candidate = replace(recipe, loss=loss, penalty_weight=weight)
            plans.append(Plan(candidate, ridges, tuple(group), evidence))
        return plans
