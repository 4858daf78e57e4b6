import numpy as np
import pytest

import lochtorch as lt
from lochtorch.protocols.known.aligned import local_unitaries, textbook_protocol
from lochtorch.quantum.alignment import turned


def rotated(state, seed):
    generator = np.random.default_rng(seed)
    turns = [np.linalg.qr(generator.normal(size=(n, n, 2)) @ [1, 1j])[0] for n in state.dims]
    return lt.State(turned(state.numpy(), turns), state.dims)


@pytest.mark.parametrize("dim", [2, 3])
def test_local_unitaries_hand_out_the_best_copy(dim):
    copies = [rotated(lt.states.isotropic(f, dim), seed) for seed, f in enumerate([0.6, 0.7, 0.9])]
    task = lt.Distillation(copies)
    assert task.evaluate(local_unitaries(task)).item() == pytest.approx(0.9, abs=1e-9)


def test_local_unitaries_on_unequal_dimensions():
    ket = np.zeros((2, 3))
    ket[0, 0], ket[1, 1] = 0.6, 0.8
    task = lt.Distillation([rotated(lt.State(ket.ravel(), (2, 3)), 0)] * 2)
    assert task.evaluate(local_unitaries(task)).item() == pytest.approx(0.98, abs=1e-9)


@pytest.mark.parametrize("kind", ["bbpssw", "dejmps", "epl"])
def test_an_aligned_textbook_protocol_acts_on_the_copies_as_they_are(kind):
    state = lt.states.bell_diagonal([0.7, 0.15, 0.1, 0.05])
    plain = lt.Distillation([state] * 2)
    task = lt.Distillation([rotated(state, 1), rotated(state, 2)])
    known, found = lt.textbook.for_task(kind, plain), textbook_protocol(kind, task)
    expected = [x.item() for x in plain.assess(known, success=known.success)]
    assert [x.item() for x in task.assess(found, success=found.success)] == pytest.approx(expected)
