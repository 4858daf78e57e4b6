"""The one list of the protocols that are known without a search. Reading it needs no torch."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING, Any, NamedTuple

from lochtorch.errors import InputError

if TYPE_CHECKING:
    from lochtorch.protocols.tree import ProtocolTree


class Known(NamedTuple):
    """What there is of a known protocol.

    Attributes:
        family: Which module makes its ideal tree, if it has one.
        pairs: The fewest qubit pairs of its circuit, or 0 if it has none.
    """

    family: str | None
    pairs: int = 0


KNOWN = {
    "bbpssw": Known("textbook", pairs=2),
    "dejmps": Known("textbook", pairs=2),
    "epl": Known("textbook", pairs=2),
    "pumping": Known(None, pairs=2),
    "nested_dejmps": Known(None, pairs=4),
    "double_selection": Known(None, pairs=3),
    "local_filtering": Known("textbook"),
    "local_unitaries": Known("aligned"),
    "purify_then_swap": Known("repeater"),
    "swap_then_purify": Known("repeater"),
}


def kinds(family: str) -> tuple[str, ...]:
    """The names in one family."""
    return tuple(kind for kind, known in KNOWN.items() if known.family == family)


def known_tree(kind: str, task: Any, *, align: bool = False, **options: Any) -> ProtocolTree:
    """The ideal protocol of this name for a task. Raises ``InputError`` if it does not apply."""
    from lochtorch.protocols.known import aligned, repeater, textbook
    from lochtorch.protocols.subsets import leaves_out

    if KNOWN[kind].family == "repeater":
        return repeater.for_task(kind, task)
    if KNOWN[kind].family == "aligned":
        return aligned.local_unitaries(task)
    needed = range(KNOWN[kind].pairs or 1)
    if hasattr(task, "target_dim") and len(task.copies) > len(needed) and leaves_out(task):
        tree = known_tree(kind, task.on_copies(task.copies[: len(needed)]), align=align, **options)
        tree.copies = tuple(needed)
        return tree
    if align:
        return aligned.textbook_protocol(kind, task)
    return textbook.for_task(kind, task, **options)


def known_trees(task: Any) -> Iterator[ProtocolTree]:
    """Doing nothing, and then every ideal protocol that applies to a task, on aligned copies.

    Each may take only some of the copies.
    """
    from lochtorch.protocols.known import adaptive, aligned, codes, concentration, levels, network
    from lochtorch.protocols.subsets import leaves_out
    from lochtorch.protocols.tree import ProtocolTree

    if not leaves_out(task):
        yield task.do_nothing()
    for kind in (*kinds("aligned"), *kinds("repeater")):
        with suppress(InputError):
            yield known_tree(kind, task)
    for family in aligned, codes, concentration, network:
        yield from map(ProtocolTree.from_data, family.protocols_for(task))
    yield from map(ProtocolTree.from_data, levels.protocols_for(task, known_trees))
    yield from adaptive.protocols_for(task)
