import copy
import pickle

import numpy as np
import pytest

import lochtorch as lt
from lochtorch.tasks.copies import checked_copies

BELL = [1, 0, 0, 1]


def test_owners_gather_each_party_s_factors():
    first, second = lt.states.haar(1, (2, 3)), lt.states.haar(2, (4, 2))
    state = lt.State(np.kron(first, second), (2, 3, 4, 2), owners="ABBA")
    assert state.dims == (4, 12)
    assert lt.partial_trace(state, (2, 2, 3, 4), keep=[0, 2]).allclose(first)
    assert lt.partial_trace(state, (2, 2, 3, 4), keep=[3, 1]).allclose(second)


def test_owners_split_evenly_without_dims():
    for data in (np.kron(BELL, BELL), lt.State(np.kron(BELL, BELL), (4, 4))):
        assert lt.State(data, owners="ABAB").allclose(lt.states.maximally_entangled(4))


def test_among_follows_the_order_given():
    state = lt.states.haar(3, (2, 3))
    placed = lt.State(state, among=["c", "A"])
    assert placed.dims == (3, 1, 2)
    assert lt.partial_trace(placed, placed.dims, keep=[2, 0]).allclose(state)
    for same in (copy.deepcopy(placed), pickle.loads(pickle.dumps(placed)), lt.State(placed)):
        assert (same.dims, same.placed) == (placed.dims, True)


def test_copies_are_padded_only_where_parties_were_named():
    links = [lt.State(BELL, among="AB"), lt.State(BELL, among="BC"), lt.State([1, 1], among="A")]
    padded = checked_copies("copies", links, None)
    assert [state.dims for state in padded] == [(2, 2, 1), (1, 2, 2), (2, 1, 1)]
    assert checked_copies("target", links[2], None, parties=2)[0].dims == (2, 1)
    with pytest.raises(lt.InputError, match="same number of parties"):
        checked_copies("copies", [BELL, links[1]], None)
    with pytest.raises(lt.InputError, match="parties are A to B"):
        checked_copies("target", links[1], None, parties=2)
    with pytest.raises(lt.InputError, match="at least two parties"):
        checked_copies("copies", links[2], None)


@pytest.mark.parametrize(
    ("data", "arguments", "cause"),
    [
        (BELL, {"among": "AA"}, "distinct"),
        (BELL, {"among": "A1"}, "unknown party"),
        (BELL, {"among": ""}, "a list of parties"),
        (BELL, {"owners": "ABA"}, "give dims"),
        (BELL, {"owners": "ABA", "dims": (2, 2)}, "one entry for each"),
        (BELL, {"owners": "AB", "among": "AC"}, "leave among out"),
        (lt.states.haar(0, (2, 8)), {"owners": "ABC"}, "give dims"),
        (lt.states.haar(0, (2, 2, 2, 2)), {"among": "AB"}, "give dims"),
    ],
)
def test_impossible_holders_are_refused(data, arguments, cause):
    with pytest.raises(lt.InputError, match=cause):
        lt.State(data, **arguments)
