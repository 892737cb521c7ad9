"""The choices that held-out errors make: of limits, of a kind of series, and of members."""

from collections.abc import Mapping, Sequence

import numpy as np

from assist_cvx.arrays import Array, Index
from assist_cvx.projection import Limits
from assist_cvx.series.structure import Structure
from assist_cvx.tuning.scoring import Errors, summarise

MOST_MEMBERS = 3
"""Each member costs a fit, and a fourth seldom moved the average."""

LEAST_SHARE = 0.1
"""A structure with less than this share of the best one's likelihood is not worth a fit."""

KIND_LEAD = {"calibrated": 0.0, "pooled": 1.0, "free": 2.0}
"""The standard errors by which a kind must beat a steadier one. They are listed steadiest first."""


def size(limits: Limits) -> tuple[int, int]:
    """Orders limits from narrow to wide."""
    return sum(limits.sizes), limits.rank


def choose_limits(structures: Sequence[Structure], errors: Errors, rule: str) -> Limits:
    """By "best", the widest unless others clearly beat them; by "one_se", the narrowest tie.

    Among many narrow limits one is always lucky, so the lead must grow with their number.
    """
    limits = [structure.limits for structure in structures]
    if rule == "one_se":
        mean, noise = summarise(errors.by_fold)
        tied = np.flatnonzero(mean <= mean.min() + noise[mean.argmin()])
        return min((limits[i] for i in tied), key=size)
    widest, overall = max(limits, key=size), errors.overall
    holder = min((i for i, own in enumerate(limits) if own == widest), key=overall.__getitem__)
    clear = errors.leads(errors.misses[holder]) > np.sqrt(np.log(len(set(limits))))
    return limits[np.where(clear, overall, np.inf).argmin()] if clear.any() else widest


def choose_kind(errors: Mapping[str, Errors]) -> str:
    """The steadiest kind of series, unless another's best candidate clearly beats its best."""
    chosen, *others = (kind for kind in KIND_LEAD if kind in errors)
    for kind in others:
        holder, rival = errors[chosen], errors[kind]
        leads = rival.leads(holder.misses[holder.overall.argmin()])
        chosen = kind if leads[rival.overall.argmin()] > KIND_LEAD[kind] else chosen
    return chosen


def weightiest(shares: Array) -> Index:
    """The few positions that are worth averaging, the weightiest first."""
    order = np.argsort(-shares, kind="stable")[:MOST_MEMBERS]
    return order[shares[order] >= LEAST_SHARE * shares.max()]


def choose_members(
    structures: Sequence[Structure], ridges: Array, errors: Errors, limits: Limits
) -> tuple[list[int], Array]:
    """A candidate for each of the likeliest structures with these limits, and their shares.

    Its ridge is the one nearest to the likely ridges' mean, which is steadier than the best.
    """
    among = np.flatnonzero([structure.limits == limits for structure in structures])
    likelihood = np.zeros(len(structures))
    likelihood[among] = errors.shares(among)
    groups = [
        np.flatnonzero([other == structure for other in structures])
        for structure in dict.fromkeys(structures[i] for i in among)
    ]
    totals = np.array([likelihood[group].sum() for group in groups])
    kept = weightiest(totals)
    # Projecting an average back on a rank limit can undo a fit's balance between correlated
    # entries; and `best_params_` should say in full how a penalty was weighted.
    if limits.rank_binds or structures[0].scaling is None:
        kept = kept[:1]
    picks = []
    for group in (groups[g] for g in kept):
        logs = np.log(ridges[group])
        picks.append(
            int(group[np.abs(logs - np.average(logs, weights=likelihood[group])).argmin()])
        )
    return picks, totals[kept] / totals[kept].sum()
