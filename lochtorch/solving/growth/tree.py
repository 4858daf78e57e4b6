"""Protocols as sparse trees, in which each branch has its own speakers, outcomes and length."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lochtorch.protocols.file_format import ProtocolData
from lochtorch.protocols.layout import Frame
from lochtorch.protocols.normal_form import last_steps, normal_form
from lochtorch.protocols.schemes import LOCC
from lochtorch.protocols.success import coin
from lochtorch.quantum.parties import party_index, party_name

# An outcome whose operator has a smaller mean square is dropped.
_DEAD = 1e-9
_WHOLE = 1e-13


class Leaf(NamedTuple):
    """Success. Each party ends with an isometry from its input space to its work space."""

    turns: tuple[np.ndarray, ...]


class Node(NamedTuple):
    """A measurement, with one Kraus operator on the party's input space for each child."""

    party: int
    kraus: np.ndarray
    children: tuple["Tree", ...]


Tree = Node | Leaf | None
"""None gives up."""

Place = tuple[int, ...]


def walk(tree: Tree, place: Place = ()) -> Iterator[tuple[Place, Tree]]:
    """Every subtree, with the outcomes that lead to it. Parents come first."""
    yield place, tree
    if isinstance(tree, Node):
        for outcome, child in enumerate(tree.children):
            yield from walk(child, (*place, outcome))


def size(tree: Tree) -> int:
    """The number of histories, failed ones included."""
    return sum(not isinstance(part, Node) for _, part in walk(tree))


def replaced(tree: Tree, place: Place, new: Tree) -> Tree:
    """The tree with another subtree at ``place``."""
    if not place:
        return new
    assert isinstance(tree, Node)
    children = list(tree.children)
    children[place[0]] = replaced(children[place[0]], place[1:], new)
    return tree._replace(children=tuple(children))


def polar(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An isometry and a positive matrix whose product is ``matrix``, for each in a stack."""
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    return left @ right, (right.conj().mT * values[..., None, :]) @ right


def tidy(tree: Tree, turns: Sequence[np.ndarray]) -> Tree:
    """The same protocol, after the unitaries ``turns``, in a normal form.

    Operators are positive, so that the input's basis keeps its meaning down to the leaves. Nobody
    speaks twice in a row, and no outcome is dead or gives up beside another that does.
    """
    if not isinstance(tree, Node):
        return tree and Leaf(tuple(map(np.matmul, tree.turns, turns)))
    party, outcomes = tree.party, list(_outcomes(tree))
    alive = [(k, child) for k, child in outcomes if np.vdot(k, k).real > _DEAD * len(k)]
    failing = [k for k, child in alive if child is None]
    alive = [(k, child) for k, child in alive if child is not None]
    if not alive:
        return None
    if failing:
        alive.append((polar(np.concatenate(failing))[1] if failing[1:] else failing[0], None))
    stacked = np.concatenate([k for k, _ in alive])
    if abs(np.vdot(stacked, stacked) - stacked.shape[1]) > _WHOLE:  # An outcome is missing.
        stacked = polar(stacked)[0]
    stacked = stacked @ turns[party]
    unitaries, kraus = polar(stacked.reshape(len(alive), -1, stacked.shape[1]))
    children = tuple(
        tidy(child, [*turns[:party], unitary, *turns[party + 1 :]])
        for unitary, (_, child) in zip(unitaries, alive, strict=True)
    )
    if len(children) == 1:
        return children[0]
    node = Node(party, kraus, children)
    again = children.count(None) > bool(failing) or len(list(_outcomes(node))) > len(children)
    return tidy(node, [np.eye(len(turn)) for turn in turns]) if again else node


def _outcomes(node: Node) -> Iterator[tuple[np.ndarray, Tree]]:
    """The operators and children of a node, joined with its speaker's next measurements."""
    for operator, child in zip(node.kraus, node.children, strict=True):
        if isinstance(child, Node) and child.party == node.party:
            yield from ((later @ operator, end) for later, end in _outcomes(child))
        else:
            yield operator, child


def from_protocol(data: ProtocolData, frame: Frame) -> Tree:
    """The tree of a protocol. Kraus rank becomes outcomes."""
    last = last_steps(data)
    for index, (party, step) in enumerate(zip(data.parties, data.steps, strict=True)):
        on_input = step.shape[3] == frame.dims_in[party] and index != last[party]
        if frame.dims_work[party] % step.shape[3] and not on_input:  # It is of no scheme.
            data = normal_form(data)
            break

    def build(index: int, history: int, turns: list[np.ndarray]) -> Tree:
        if index == len(data.steps):
            return Leaf(tuple(turns)) if data.success[history] else None
        party, step = data.parties[index], data.steps[index]
        operators = step[history % len(step)].reshape(-1, *step.shape[3:])
        # A step that has measured part of the work space away gets it back, in a fixed state.
        operators = np.kron(operators, np.eye(len(turns[party]) // step.shape[4])) @ turns[party]
        operators = np.kron(operators, np.eye(frame.dims_work[party] // operators.shape[1], 1))
        isometries, kraus = polar(operators)
        children = tuple(
            build(
                index + 1,
                history * step.shape[1] + row // step.shape[2],
                [*turns[:party], isometry, *turns[party + 1 :]],
            )
            for row, isometry in enumerate(isometries)
        )
        return Node(party, kraus, children) if len(children) > 1 else children[0]

    identities = [np.eye(dim, dtype=np.complex128) for dim in frame.dims_in]
    return tidy(build(0, 0, identities), identities)


def mixture(chance: float, first: Tree, second: Tree, frame: Frame, party: int = 0) -> Tree:
    """A party tosses a coin, and all follow the first tree with this chance, or else the second."""
    toss = coin(chance, frame.dims_in[party])[0, :, 0]
    return tidy(Node(party, toss, (first, second)), [np.eye(dim) for dim in frame.dims_in])


def scheme_of(tree: Tree) -> LOCC:
    """A short LOCC scheme that holds the tree. A party may have nothing to say on some branches."""
    order, counts, waiting = [], [], [tree]
    while nodes := [part for part in waiting if isinstance(part, Node)]:
        party = max(nodes, key=_depth).party
        speaking = [node for node in nodes if node.party == party]
        order.append(party_name(party))
        counts.append(max(len(node.children) for node in speaking))
        waiting = [node for node in nodes if node.party != party]
        waiting += [child for node in speaking for child in node.children]
    return LOCC(order, counts) if order else LOCC("A", 1)


def _depth(tree: Tree) -> int:
    return 1 + max(map(_depth, tree.children)) if isinstance(tree, Node) else 0


def to_protocol(tree: Tree, frame: Frame) -> ProtocolData:
    """The tree in the rounds of :func:`scheme_of`, and then one last turn by each party."""
    scheme, waiting = scheme_of(tree), [tree]
    parties, steps = [], []
    for name, count in zip(scheme.order, scheme.counts, strict=True):
        party = party_index(name, len(frame.dims_in))
        dim, later = frame.dims_in[party], []
        step = np.zeros((len(waiting), count, 1, dim, dim), dtype=np.complex128)
        for history, part in enumerate(waiting):
            if not (isinstance(part, Node) and part.party == party):
                part = Node(party, np.eye(dim)[None], (part,))
            step[history, : len(part.kraus), 0] = part.kraus
            later += [*part.children, *[None] * (count - len(part.children))]
        parties.append(party)
        steps.append(step)
        waiting = later
    for party in range(len(frame.dims_in)):
        idle = frame.idle(party).numpy()
        turns = [end.turns[party] if isinstance(end, Leaf) else idle for end in waiting]
        parties.append(party)
        steps.append(np.array(turns, dtype=np.complex128)[:, None, None])
    success = np.array([end is not None or frame.success == "all" for end in waiting])
    return ProtocolData(tuple(parties), tuple(steps), frame.dims_in, frame.dims_out, success)
