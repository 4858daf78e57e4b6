"""Several states in one array: along which axes they lie, how many there are, and one of them."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from lochtorch.errors import InputError
from lochtorch.quantum.likeness import Likeness, is_composite, is_real, like_imaginary
from lochtorch.quantum.parties import default_dimensions
from lochtorch.readers.contents import ChoiceError, Table, UndecidedError
from lochtorch.readers.layouts import (
    MOST_NUMBERS,
    KetOrMatrixError,
    find_state,
    grade,
    is_square,
    most_like_state,
)
from lochtorch.readers.parts import sliced, squeezed

_SAMPLES = 8
_LARGE = 2**16


class _Way(NamedTuple):
    """One way to cut a table into items. Each row of ``members`` has an item's place on the axis.

    If several axes were merged into one, ``places`` has each position's indices along them, and
    ``kind`` is a template for those.
    """

    table: Table
    kind: str
    axis: int
    members: np.ndarray
    places: np.ndarray | None = None

    def item(self, index: int, size: int | None) -> Table:
        members = self.members[index].tolist()
        note = f"{self.kind} {index} of a stack of {len(self.members)}"
        if self.places is not None:
            places = " and ".join(self.kind.format(*self.places[member]) for member in members)
            note = f"item {index} of a stack of {len(self.members)}, at {places}"
        item = sliced(self.table, self.axis, members)
        return find_state(item.but(remark=note, rearranged=True), size=size)

    def sample(self, size: int | None) -> list[Table | None]:
        """Some items from the first to the last, or None for each that is no state."""
        count = len(self.members)
        few = min(count, 2 if self.table.values.size > count * _LARGE else _SAMPLES)
        return [self._state(int(i), size) for i in np.linspace(0, count - 1, few).round()]

    def _state(self, index: int, size: int | None) -> Table | None:
        try:
            item = self.item(index, size)
        except KetOrMatrixError:
            return Table(np.ones((1, 1)))  # It stands for a state that lacks its dims.
        except InputError:
            return None
        return item if grade(item) >= Likeness.NEAR else None


class Stack:
    """A table as a stack of states, cut in the way that makes most of its items states.

    Attributes:
        count: Its items, over all axes but those of a state. It is 0 if the table is no stack.
        likely: Whether it has several items, and they seem to be states.
        plain: Whether that shows in the first item along one axis.
        needs_dims: Whether an item cannot be read without them.
    """

    def __init__(self, table: Table, size: int | None) -> None:
        self.table, self.size = squeezed(table), size
        self.plain = False
        scored = []
        for way in _ways(self.table, size):
            sample = way.sample(size)
            states = [state for state in sample if state]
            share, matrices = len(states) / len(sample), sum(s.values.ndim == 2 for s in states)
            if way.places is not None and not matrices and share < 1:
                continue  # Some of these vectors may be imaginary parts.
            # In text, rows that happen to be normalised are no sign of a stack.
            offered = len(way.members) > 1 and bool(matrices or not table.place)
            self.plain |= offered and way.places is None and sample[0] is not None
            scored.append(((share, matrices / len(sample)), way, offered, states))
        scored.sort(key=lambda found: found[0], reverse=True)
        top, best, offered, states = scored[0] if scored else ((0, 0), None, False, [])
        self._ways = [way for score, way, *_ in scored if score == top or top[0] < 0.5]
        self.count = len(best.members) if best else 0
        self.likely = self.plain or (offered and top[0] >= 0.5)
        self.needs_dims = size is None and any(map(lacks_dims, states))

    @property
    def advice(self) -> str:
        """The range of ``index``, and what else an item needs."""
        return f"from 0 to {self.count - 1}" + ", and give dims" * self.needs_dims

    def items(self) -> Iterator[np.ndarray]:
        """Each ket or matrix in turn. One that cannot be read is an `InputError`."""
        return (self._ways[0].item(index, self.size).values for index in range(self.count))

    def item(self, index: int) -> Table:
        """The state with this number."""
        items, causes = [], []
        for way in (way for way in self._ways if index < len(way.members)):
            try:
                items.append(way.item(index, self.size))
            except InputError as error:
                causes.append(error)
        matrices = [item for item in items if item.values.ndim == 2]
        if found := most_like_state(matrices, Likeness.NEAR) or most_like_state(
            items, Likeness.HERMITIAN
        ):
            return found
        failure = f"index {index} gives no state in its stack of shape {self.table.values.shape}"
        if not self.likely and self.count != 1:
            raise InputError(f"{failure}; it counts from 0")
        if index >= self.count:
            raise ChoiceError(f"{failure}; choose one with `index` {self.advice}")
        raise InputError(f"{failure}: {causes[0] if causes else 'that item is far from one'}")


def lacks_dims(state: Table) -> bool:
    """Whether neither its file nor its size tells how a state is split."""
    return state.dims is None and default_dimensions(len(state.values)) is None


def state_or_item(table: Table, index: int | None, size: int | None) -> Table:
    """The state in a table, or the one that ``index`` picks if it is a stack."""
    if index is not None:
        stack = Stack(table, size)
        try:
            return stack.item(index)
        except InputError:
            cut = stack.count or any(_cuts(stack.table.values.shape))
            if cut and not _is_one_state(table, size):
                raise
    if index:
        raise InputError(f"it holds no stack, but index is {index}; leave out `index`")
    try:
        return find_state(table, size=size)
    except InputError as error:
        stack = Stack(table, size)
        settled = isinstance(error, UndecidedError) and np.isfinite(table.values).all()
        if settled or not (stack.likely or _is_unnormalised(stack)):
            raise
    shape = stack.table.values.shape
    raise ChoiceError(
        f"it holds a stack of shape {shape}; choose one state with `index` {stack.advice}"
    )


def _is_one_state(table: Table, size: int | None) -> bool:
    with suppress(InputError):
        return grade(find_state(table, size=size)) >= Likeness.NEAR
    return False


def _is_unnormalised(stack: Stack) -> bool:
    """Whether it is a stack of matrices that would be states but for their trace."""
    with suppress(InputError):
        return stack.count > 1 and stack.item(0).values.shape[1:] > (2,)
    return False


def _ways(table: Table, size: int | None) -> Iterator[_Way]:
    if not table.values.size:
        return
    for kind, axis, length in _cuts(table.values.shape):
        if len(members := _item_indices(table.values, axis, length)):
            yield _Way(table, kind, axis, members)
    for own in _own_axes(table.values.shape, size):
        # MATLAB counts the pages of rho(:, :, i, j) with i running first.
        step = -1 if table.column_major and own[0] == 0 else 1
        others = [axis for axis in range(table.values.ndim) if axis not in own]
        values = table.values.transpose(*others[::step], *own)
        places = np.indices(values.shape[: len(others)], np.int32).reshape(len(others), -1)
        values = values.reshape(-1, *values.shape[len(others) :])
        kind = ", ".join("{}" if axis in others else ":" for axis in range(table.values.ndim))
        if len(members := _item_indices(values, 0, 1)):
            yield _Way(table.but(values=values), f"[{kind}]", 0, members, places[::step].T)


def _cuts(shape: tuple[int, ...]) -> Iterator[tuple[str, int, int]]:
    """How one axis may hold a stack: what its items are, the axis, and the length of one item."""
    if len(shape) == 2 and not is_square(shape) and min(shape) > 1:
        axis = int(shape[1] > shape[0])
        if max(shape) % min(shape) == 0:
            yield "block", axis, min(shape)
        if shape[1] % 2 == 0 and shape[0] % (shape[1] // 2) == 0 and shape[0] > shape[1] > 4:
            yield "block", 0, shape[1] // 2  # Each with its two parts beside each other.
        yield from (("row", 0, 1), ("column", 1, 1))
    elif len(shape) > 2:
        for axis in (0, len(shape) - 1):
            if len(shape) > 3 or is_square(shape[1:] if axis == 0 else shape[:-1]) or 2 in shape:
                yield f"along axis {axis}, item", axis, 1


def _own_axes(shape: tuple[int, ...], size: int | None) -> list[tuple[int, ...]]:
    """The axes of one state, where several others count the states or their two parts.

    They come last or first, but for an axis of parts. Vectors are tried if no matrix fits.
    """
    last = len(shape) - 1
    if last < 2:
        return []
    starts = dict.fromkeys([last - 1, 0, *[last - 2] * (shape[-1] == 2), *[1] * (shape[0] == 2)])
    axes: list[tuple[int, ...]] = [
        (i, i + 1) for i in starts if shape[i] == shape[i + 1] and (shape[i] > 2 or size == 2)
    ]
    axes = axes or [(i,) for i in (last, 0) if shape[i] <= _LARGE and is_composite(shape[i])]
    items = [math.prod(shape) // math.prod(shape[i] for i in own) for own in axes]
    return [own for own, n in zip(axes, items, strict=True) if len(own) < last and n <= 2**20]


def _item_indices(values: np.ndarray, axis: int, length: int) -> np.ndarray:
    """The indices of each item along the axis. An imaginary part is no item of its own."""
    members = np.arange(values.shape[axis]).reshape(-1, length)
    blocks = np.moveaxis(values, axis, 0)
    blocks = blocks.reshape(len(members), length, *blocks.shape[1:]).squeeze()
    if not is_square(blocks.shape[1:]) or not is_real(values):
        return members
    pieces = np.array_split(blocks, min(len(blocks), 1 + blocks.size // MOST_NUMBERS))
    odd = np.concatenate([like_imaginary(piece) for piece in pieces])
    if 2 * odd.sum() == len(odd):
        return np.hstack([members[~odd], members[odd]])
    return members[:0] if blocks[odd].any() else members
