"""The choices that held-out errors make: of limits, of a kind of series, and of members."""

from collections.abc import Mapping, Sequence

import numpy as np

from assist_cvx.arrays import Array, Index
from assist_cvx.design.scalings import SOFT
from assist_cvx.method.projection import Limits
from assist_cvx.tuning.scoring import Errors, summarise
from assist_cvx.tuning.structure import Structure

_MOST_STRUCTURES = 4
"""Each structure costs a fit, and on real data with noisy responses more made the average worse."""

_FEW = 0.25
"""If less than this share of the samples tell, the screen's order is luck, and all ties go on."""

_LEAST_SHARE = 0.1
"""What has less than this share of the best one's likelihood is not worth a fit."""

_KIND_LEAD = {"calibrated": 0.0, "pooled": 1.0, "free": 2.0}
"""The standard errors by which a kind must beat a steadier one. They are listed steadiest first."""


def size(limits: Limits) -> tuple[int, int]:
    """Orders limits from narrow to wide."""
    return sum(limits.sizes), limits.rank


def choose_limits(structures: Sequence[Structure], errors: Errors, rule: str) -> Limits:
    """By "best", the widest unless others clearly beat them; by "one_se", the narrowest tie.

    Among many narrow limits one is always lucky, so the lead must exceed the largest that so many
    would get by chance. It is taken over the widest without soft limits, which would hide it; but
    narrow limits must beat the soft ones too.
    """
    limits = [structure.limits for structure in structures]
    if rule == "least":
        return limits[int(errors.overall.argmin())]
    if rule == "one_se":
        mean, noise = summarise(errors.by_fold)
        tied = np.flatnonzero(mean <= mean.min() + noise[mean.argmin()])
        return min((limits[i] for i in tied), key=size)
    widest, overall = max(limits, key=size), errors.overall
    wide = np.array([own == widest for own in limits])
    soft = np.array([structure.scaling in SOFT for structure in structures])
    holder = np.where(wide, overall, np.inf).argmin()
    rival = np.where(wide & ~soft, overall, np.inf).argmin() if (wide & ~soft).any() else holder
    clear = errors.leads(errors.misses[rival]) > np.sqrt(2 * np.log(len(set(limits))))
    clear &= overall < overall[holder]
    if errors.absolute:  # narrow limits can gain on the usual samples by failing the rare ones
        squared = errors.misses**2 @ errors.weights
        clear &= squared <= squared[holder]
    return limits[int(np.where(clear, overall, np.inf).argmin())] if clear.any() else widest


def choose_kind(errors: Mapping[str, Errors]) -> str:
    """The steadiest kind of series, unless another's best candidate clearly beats its best."""
    chosen, *others = (kind for kind in _KIND_LEAD if kind in errors)
    for kind in others:
        holder, rival = errors[chosen], errors[kind]
        leads = rival.leads(holder.misses[holder.overall.argmin()])
        chosen = kind if leads[rival.overall.argmin()] > _KIND_LEAD[kind] else chosen
    return chosen


def choose_shortlist(errors: Errors, among: Index) -> Index:
    """Those of the screened structures that deserve real fits, the likeliest first."""
    most = _MOST_STRUCTURES if errors.telling(among) >= _FEW else None
    return among[_weightiest(errors.shares(among))[:most]]


def _weightiest(shares: Array) -> Index:
    order = np.argsort(-shares, kind="stable")
    return order[shares[order] >= _LEAST_SHARE * shares.max()]


def choose_members(
    structures: Sequence[Structure], ridges: Array, errors: Errors, limits: Limits, joint: bool
) -> tuple[list[int], Array]:
    """The candidates to average, all with these limits, and their shares.

    Each of the likeliest structures leads with the ridge nearest to the mean of its likely ones,
    which is steadier than the best. Joint fits are cheap, so they bring their other likely ridges.
    """
    among = np.flatnonzero([structure.limits == limits for structure in structures])
    likelihood = np.zeros(len(structures))
    likelihood[among] = errors.shares(among)
    groups = [
        np.flatnonzero([other == structure for other in structures])
        for structure in dict.fromkeys(structures[i] for i in among.tolist())
    ]
    kept = _weightiest(np.array([likelihood[group].sum() for group in groups]))
    # Projecting an average back on a rank limit can undo a fit's balance between correlated
    # entries; and where the user declared the fit, `best_params_` should describe it in full.
    alone = limits.rank_binds or structures[0].scaling is None
    picks, shares = [], []
    for group in (groups[g] for g in kept[: 1 if alone else None]):
        logs, own = np.log(ridges[group]), likelihood[group]
        order = np.argsort(np.abs(logs - np.average(logs, weights=own)), kind="stable")
        likely = [k for k in order[1:] if own[k] >= _LEAST_SHARE * likelihood.max()]
        used = [order[0], *(likely if joint and not alone else [])]
        picks += group[used].tolist()
        shares += list(own.sum() * (own[used] + 1e-12) / (own[used] + 1e-12).sum())
    return picks, np.array(shares) / np.sum(shares)
