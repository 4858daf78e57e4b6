"""The entries that a config gets without naming them."""

import warnings
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

from lochtorch.config.entries import PROTOCOLS, SearchSpec
from lochtorch.config.sections import Config
from lochtorch.config.supply import check_entries, is_supply
from lochtorch.config.sweep import describe
from lochtorch.errors import InputError, LochtorchWarning, TooLargeError

Choice = dict[str, dict[str, Any]]
"""The kinds of bound at one point, each with its options."""


def with_default_entries(
    config: Config,
    earlier: Callable[[], Config | None] = lambda: None,
    tell: Callable[[int, Iterable[str]], None] = lambda point, kinds: None,
) -> Config:
    """Give a config without entries its protocols, and each point the bounds that ``solve`` plans.

    A point that the ``earlier`` config has too keeps the bounds that it has there. ``tell`` is
    given each point with its kinds of bound, as soon as they are chosen.
    """
    points, bare = range(len(config.sweep)), not config.entries
    if bare:
        config.data["protocols"] = _usual_protocols(config)
        config = Config(config.document, config.inputs)
    check_entries(config)
    own_bounds = is_supply(config) or (config.data.get("bounds") is not None and not bare)
    if own_bounds or not (bare or any(map(config.effort, points))):
        return config
    config.document.defaults = {("bounds",), ("protocols",)} if bare else {("bounds",)}
    known = _choices_of(before) if (before := earlier()) else {}
    by_kind: dict[str, dict[str, Any]] = {}
    for point in (point for point in points if bare or config.effort(point)):
        with config.explaining(point):
            config.task(point)  # A reader checks each file before it is hashed.
            key = config.task_key(point), config.effort(point)
        if key not in known:
            known[key] = _choose(config, point, every=bare)
        tell(point, known[key])
        for kind, options in known[key].items():
            by_kind.setdefault(kind, {})[config.sweep.name(point)] = options
    bounds = config.data["bounds"] = {}
    for kind, chosen in sorted(by_kind.items()):
        name, (first, *others) = kind, chosen.values()
        while name in config.entries:
            name += "_bound"
        alike = len(chosen) == len(points) and all(options == first for options in others)
        bounds[name] = {"kind": kind, **(first if alike else {"at": chosen})}
    return Config(config.document, config.inputs)


def _usual_protocols(config: Config) -> dict[str, Any]:
    from lochtorch.solving import check_solvable

    with config.explaining(0):
        settings, task = config.task_section.at_point(0), config.task(0)
    protocols = settings.default_protocols(task)
    try:
        if settings.default_auto:
            check_solvable(task)
            protocols["auto"] = {"kind": "auto"}
    except InputError as error:
        if not protocols:
            raise
        warnings.warn(f"the auto row is left out: {error}", LochtorchWarning, stacklevel=2)
    for name in list(protocols) if "auto" in protocols else ():
        entry = PROTOCOLS[protocols[name]["kind"]].parse(protocols[name])
        if isinstance(entry, SearchSpec) and not _fits_somewhere(config, entry):
            message = f"the {name} row is left out, as too large for this task"
            warnings.warn(message, LochtorchWarning, stacklevel=2)
            del protocols[name]
    return protocols


def _fits_somewhere(config: Config, entry: SearchSpec) -> bool:
    from lochtorch.optim import batch_size

    for point in range(len(config.sweep)):
        with config.explaining(point):
            task = config.task(point)
        try:
            batch_size(task, entry.scheme())
        except TooLargeError:
            continue
        except InputError:  # The plan reports it, with its place in the config.
            pass
        return True
    return False


def _choose(config: Config, point: int, *, every: bool) -> Choice:
    from lochtorch.bounds import kinds_for
    from lochtorch.solving.proof import planned_bounds

    task = config.task(point)
    if not (planned := planned_bounds(task, config.effort(point) or 1.0)):
        where = describe(config.sweep.variables(point))
        message = (
            f"no bound fits {where or 'this problem'}: even the {kinds_for(task)[0]} bound is "
            "left out, as too large or too slow"
        )
        warnings.warn(message, LochtorchWarning, stacklevel=2)
    return {kind: options for kind, options, _ in (planned if every else planned[-1:])}


def _choices_of(config: Config) -> dict[tuple[bytes, float], Choice]:
    """The bounds of each task and effort, as far as the config and its files can be read."""
    known: dict[tuple[bytes, float], Choice] = {}
    with suppress(InputError), warnings.catch_warnings(action="ignore"):
        for point in range(len(config.sweep)):
            entries = (config.entry(point, name) for name in config.names_at(point))
            known[config.task_key(point), config.effort(point)] = {
                entry.kind: entry.model_dump(exclude={"kind"}, exclude_defaults=True)
                for entry in entries
                if entry.row_kind == "upper_bound"
            }
    return known
