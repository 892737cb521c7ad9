"""Which runs are still to be made, and why a stored one no longer serves."""

from collections import Counter, defaultdict
from dataclasses import replace
from typing import Any

from assist_cvx.experiments.runs.execution import data_hash
from assist_cvx.experiments.runs.plan import Run, StudyPlan
from assist_cvx.experiments.storage import releases
from assist_cvx.experiments.storage.keys import digest
from assist_cvx.experiments.storage.store import Store, Stored, place
from assist_cvx.experiments.study.columns import SIZES


def remaining(plan: StudyPlan, store: Store, rerun: bool) -> tuple[list[Run], list[str]]:
    """The wanted runs, each with the metrics that it lacks; and notices of what is out of date."""
    notices = _check_data(plan, store)
    same_place = defaultdict(list)
    for stored in store.all():
        if stored.outcome.status == "ok":
            same_place[place(stored)].append(stored)

    todo, wanted = [], set(map(id, plan.wanted))
    reasons: dict[tuple[str, bool], Counter[str]] = defaultdict(Counter)
    for run in plan.runs:
        done = {
            name
            for name, stored in store.by_metric(run).items()
            if stored.outcome.status == "ok"
            and not (rerun and stored.outcome.maker != releases.maker())
        }
        lacking = {name: metric for name, metric in run.metrics.items() if name not in done}
        if not lacking:
            continue
        if id(run) in wanted:
            todo.append(replace(run, metrics=lacking))
        changes = [_changes(run, old, list(lacking)) for old in same_place[place(run)]]
        if changes and (nearest := min(changes, key=len)):
            reasons["; ".join(nearest), id(run) in wanted][run.method] += 1

    for (reason, now), counts in reasons.items():
        runs = f"{counts.total()} stored run{'s' * (counts.total() > 1)} of {', '.join(counts)}"
        notices.append(f"{'Rerunning' if now else 'Yet to rerun:'} {runs}, because {reason}.")
    return todo, notices


def _changes(run: Run, old: Stored, lacking: list[str]) -> list[str]:
    new, before = run.settings, old.settings
    parts = [
        f"the {name}"
        for name in ("data", "problem", "options", "estimator", "fit")
        if digest(new.get(name)) != digest(before.get(name))
    ]
    known = [name for name in lacking if name in before["metrics"]]
    parts += [
        f"the metric {name}"
        for name in known
        if digest(new["metrics"][name]) != digest(before["metrics"][name])
    ]
    if not parts:
        return [f"the metric {name} is new" for name in lacking if name not in known]
    edited = [name for name, got in run.sources.items() if old.sources.get(name, got) != got]
    named = f" ({', '.join(edited[:5])}{', ...' * (len(edited) > 5)})" if edited else ""
    release = old.outcome.release
    since = f" since release {release}" if release != releases.maker()[0] else ""
    return [f"{part} changed" for part in parts[:-1]] + [f"{parts[-1]} changed{since}{named}"]


def _check_data(plan: StudyPlan, store: Store) -> list[str]:
    """Make each scenario's first stored data again, and set its runs aside if they differ.

    This finds what no reading of the code can: an edited file, a variable of the environment.
    """
    by_scenario = defaultdict(list)
    for stored in store.all():
        if stored.outcome.data:
            by_scenario[_source_of_data(stored.settings)].append(stored)
    notices = set()
    for first in plan.runs if plan.methods != [] else ():
        group = by_scenario[_source_of_data(first.settings)]
        seen = {s.outcome.data for s in group if s.settings["replicate"] == first.cell.replicate}
        if not (seen and plan.selects(first.cell, first.factors)):
            continue
        del by_scenario[_source_of_data(first.settings)]
        try:
            if seen == {fresh := data_hash(first)}:
                continue
            repeatable = data_hash(first) == fresh
        except Exception as error:
            notices.add(f"The data could not be compared with those of the stored runs: {error}")
            continue
        if not repeatable:
            notices.add(
                "The problem gives other data each time, so they cannot be compared with those of "
                "the stored runs. Seed its random numbers with cell.seed."
            )
            continue
        for stored in group:
            store.set_aside(stored)
    return sorted(notices)


def _source_of_data(settings: dict[str, Any]) -> str:
    return digest([settings.get(k) for k in ("setting", *SIZES, "options", "problem", "data")])
