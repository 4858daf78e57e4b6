"""Protocols that take some of a task's copies."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from dense import joint_state, outputs, random_state

import lochtorch as lt
from lochtorch.protocols import subsets
from lochtorch.tasks import contraction
from lochtorch.verification.simulator import simulate

COPIES = [random_state(seed, dims) for seed, dims in enumerate([(2, 3), (3, 2), (2, 2)])]
TASK = lt.Distillation(COPIES, "best", 0.1)


def on_two(scheme):
    """A random protocol for the third copy and the first, with its outputs."""
    fewer = TASK.on_copies([COPIES[2], COPIES[0]])
    tree = scheme.build(fewer, seed=1)
    data = replace(tree.to_data(), success=np.arange(len(tree.success)) != 1)
    return subsets.taking(data, COPIES, [2, 0]), outputs(tree, joint_state(fewer.copies))


@pytest.mark.parametrize("scheme", [lt.LOCC("AB"), lt.LOCC("B", response_rank=0)], ids=repr)
@pytest.mark.parametrize("carried", [0, 2**20])
def test_it_gives_the_same_on_its_copies_and_written_on_all(scheme, carried, monkeypatch):
    monkeypatch.setattr(subsets, "_MOST_CARRIED", carried)
    data, expected = on_two(scheme)
    whole = subsets.on_all(data, COPIES)
    whole.check()
    assert (data.copies, whole.copies, whole.dims_in) == ((0, 2), None, TASK.dims_in)
    kept = expected[data.success].sum(0)
    value = np.vdot(TASK.targets[0].numpy(), kept).real / kept.trace().real
    for own in data, whole:
        tree = lt.ProtocolTree.from_data(own)
        assert np.allclose(tree(COPIES).detach(), expected)
        assert np.allclose(TASK.output_state(tree).numpy(), kept / kept.trace())
        assert TASK.evaluate(tree).item() == pytest.approx(value)
        assert simulate(TASK, own).value == pytest.approx(value)


def test_it_can_be_trained_simplified_and_saved(tmp_path):
    tree = lt.ProtocolTree.from_data(on_two(lt.LOCC("A"))[0])
    TASK.loss(tree).backward()
    assert all(parameter.grad.abs().max() > 0 for parameter in tree.parameters())
    simple = lt.simplify(TASK.choose_histories(tree), TASK)
    simple.save(tmp_path / "some.npz")
    loaded = lt.load(tmp_path / "some.npz")
    assert loaded.copies == (0, 2)
    assert TASK.evaluate(loaded).item() >= TASK.evaluate(tree).item() - 1e-8


def test_too_few_copies_and_damaged_indices_are_refused():
    data = on_two(lt.LOCC("A"))[0]
    with pytest.raises(lt.InputError, match="takes the copies 1, 3, but there are 1"):
        TASK.on_copies(COPIES[:1]).evaluate(lt.ProtocolTree.from_data(data))
    for copies in (2, 0), (-1, 0), (1, 1), ():
        with pytest.raises(lt.InputError, match="rising indices"):
            replace(data, copies=copies).check()


def test_the_sample_with_copies_opens():
    tree = lt.load(Path(__file__).parent / "data" / "format_1_copies.npz")
    copies = [lt.states.isotropic(0.9 if index in (3, 9) else 0.5) for index in range(12)]
    assert tree.copies == (3, 9)
    assert lt.Distillation(copies, "agree").evaluate(tree).item() == pytest.approx(0.926396, 1e-6)


@pytest.mark.parametrize("scheme", [lt.LOCC("AB", [3, 2]), lt.IPS(3)], ids=repr)
def test_branches_taken_a_few_at_a_time_give_the_same(scheme, monkeypatch):
    task = lt.Distillation(COPIES[:2], [[0, 1], [1, 1], [2, 0], [2, 1], [0, 0]])
    tree = scheme.build(task)

    def scored():
        value = task.evaluate(tree)
        return value, *torch.autograd.grad(value, list(tree.parameters()))

    whole = scored()
    monkeypatch.setattr(contraction, "_MOST_ENTRIES", 1)
    for one, other in zip(whole, scored(), strict=True):
        assert torch.allclose(one, other)


def test_it_has_a_value_on_each_sample_even_if_its_own_copies_are_exact():
    samples = np.stack([random_state(seed, (3, 2)).numpy() for seed in range(3)])
    task = TASK.on_copies([COPIES[0], COPIES[1].measured(samples), COPIES[2]])
    tree = lt.ProtocolTree.from_data(on_two(lt.LOCC("A"))[0])
    assert task.sampled(tree).value.tolist() == [task.evaluate(tree).item()] * 3
