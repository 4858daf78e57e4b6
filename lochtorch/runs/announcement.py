"""What a run is about to do, in a few sentences."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping

from lochtorch.config.sections import Config
from lochtorch.config.supply import is_supply
from lochtorch.runs.plan import Plan
from lochtorch.words import count

_NAMES_SHOWN = 12
_UNPROVED = "so nothing will show how far a result is from the optimum"


def outline(config: Config, first_bounds: Iterable[str] | None = None) -> str:
    """What is known before the points are checked, and the bounds chosen for the first point."""
    entries = _listed(config.entries) or ("a plan" if is_supply(config) else "the usual protocols")
    text = f"Checking {count(len(config.sweep), 'point')}, and then computing {entries}."
    if first_bounds is None:
        return text
    kinds, where = list(first_bounds), " at the first point" * (len(config.sweep) > 1)
    return f"{text} {_fitting(kinds, where)}"


def announce(plan: Plan, missing: Mapping[str, int], reused: set[bytes]) -> list[str]:
    """Say which rows will be computed, so many of each name, and what they will show."""
    if not (total := sum(missing.values())):
        return []
    kept = due = 0
    for point in range(plan.points):
        for key in (plan.key(point, name) for name in plan.config.names_at(point)):
            kept += key in reused
            due += key not in reused and key not in plan.refused
    several = total > len(missing)
    names = _listed(
        name + f" ({missing[name]:,})" * several for name in plan.names if name in missing
    )
    shared = f" That fills {due:,}, as some rows are alike." * (due > total)
    before = f" The folder has {kept:,} already." * bool(kept)
    return [f"Computing {count(total, 'row')}: {names}.{shared}{before}", *prospects(plan, missing)]


def prospects(plan: Plan, names: Iterable[str]) -> Iterator[str]:
    """Say how many copies the searches of these names take, if not all, and which bounds fit."""
    for name in names:
        if limited := sorted(plan.searched.get(name, ())):
            shares = _listed(f"{taken} of the {given} copies" for given, taken in limited)
            yield f"For {name}, the search among trees takes at most {shares}."
    yield _bounds(plan)


def _bounds(plan: Plan) -> str:
    config = plan.config
    if is_supply(config):
        return "Each plan is compared with DEJMPS alone, and with the relative-entropy bound."
    listed = [name for name in plan.names if config.entries[name].place[0] == "bounds"]
    if not listed and ("bounds",) not in config.document.defaults:
        return f"The config lists no bound, {_UNPROVED}."
    points: Counter[str] = Counter()
    unbounded = 0
    for point in range(plan.points):
        here = [name for name in listed if config.entries[name].has_row(point)]
        fitting = [name for name in here if plan.key(point, name) not in plan.refused]
        points.update(fitting)
        unbounded += not fitting
    parts = [
        name + f" at {count(points[name], 'point')}" * (points[name] < plan.points)
        for name in listed
    ]
    rest = f" At {count(unbounded, 'point')} there is none." * bool(parts and unbounded)
    return _fitting(parts) + rest


def _fitting(bounds: list[str], where: str = "") -> str:
    if not bounds:
        return f"No bound fits{where}, {_UNPROVED}."
    return (
        f"{'Bound that fits' if len(bounds) == 1 else 'Bounds that fit'}{where}: {_listed(bounds)}."
    )


def _listed(words: Iterable[str]) -> str:
    all_words = list(words)
    more = len(all_words) - _NAMES_SHOWN
    return ", ".join(all_words[:_NAMES_SHOWN]) + f" and {more:,} more" * (more > 0)
