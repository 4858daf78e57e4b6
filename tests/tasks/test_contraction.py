from math import prod

import dense
import numpy as np
import pytest
import torch

import lochtorch as lt
from lochtorch.tasks import contraction
from lochtorch.tasks.contraction import vectors

CASES = {
    "one small matrix": [(2, 3), (2, 1)],
    "pairs": [(2, 3), (3, 2)],
    "three pairs": [(2, 2), (2, 1), (2, 3)],
    "three parties": [(2, 3, 2), (2, 1, 2)],
}
SCHEMES = [lt.LOCC("BA", [3, 2]), lt.LOCC("A", 2, 2, 0), lt.IPS(2, 2), lt.CMPS(), lt.CMPS(2)]


@pytest.fixture(params=["vectors", "vectors in pieces", "operators"])
def method(request, monkeypatch):
    entries = 10**12 if request.param == "operators" else 0
    monkeypatch.setattr(contraction, "_vector_entries", lambda sizes: entries)
    if request.param == "vectors in pieces":
        monkeypatch.setattr(vectors, "_CACHED_ENTRIES", 500)


def copies_of(case, seed=0):
    return [dense.random_state(seed + index, dims) for index, dims in enumerate(CASES[case])]


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("scheme", SCHEMES)
def test_against_dense_matrices(method, case, scheme):
    copies = copies_of(case)
    tree = scheme.build(lt.Distillation(copies), seed=1)
    outputs = dense.outputs(tree, dense.joint_state(copies))
    target = lt.states.maximally_entangled(2, len(tree.dims_in)).numpy()
    scattered = np.random.default_rng(0).random(len(outputs)) < 0.5
    scattered[-1] = True
    for success in "all", "zero", "agree":
        task = lt.Distillation(copies, success)
        total = outputs[scheme.layout(task).success].sum(0)
        assert task.success_probability(tree).item() == pytest.approx(total.trace().real)
        assert dense.value(task, tree) == pytest.approx(
            (total @ target).trace().real / total.trace()
        )
    seen = []
    custom = lt.CustomTask(copies, tree.dims_out, lambda s: seen.append(s) or s.real.sum())
    custom.evaluate(tree, success=scattered)
    assert np.allclose(seen[0].detach(), outputs[scattered], atol=1e-13)


@pytest.mark.parametrize("case", CASES)
def test_gradients_in_a_batch_of_different_states(method, case):
    generator = torch.Generator().manual_seed(0)
    dims = CASES[case]
    states = [torch.stack(pair) for pair in zip(copies_of(case), copies_of(case, 9), strict=True)]
    operators = [
        torch.randn(2, 1, 2, 1, prod(own), dtype=torch.complex128, generator=generator)
        for own in zip(*dims, strict=True)
    ]

    def outputs(states, *operators):
        branches = contraction.Branches(operators, (None,) * len(operators), False)
        return contraction.output_states(branches, dims, states, summed=True)

    alone = outputs([state[1:] for state in states], *(k[1:] for k in operators))
    assert torch.allclose(outputs(states, *operators)[1:], alone)
    leaves = [k.requires_grad_() for k in operators]
    assert torch.autograd.gradcheck(lambda *ks: outputs(states, *ks), leaves, fast_mode=True)


def test_gradient_of_the_overlap_of_two_parties():
    generator = torch.Generator().manual_seed(0)
    states = torch.stack([dense.random_state(seed, (4, 3)) for seed in range(2)])
    leaves = [
        torch.randn(2, 3, 2, *shape, dtype=torch.complex128, generator=generator).requires_grad_()
        for shape in [(2, 4), (3, 3)]
    ]

    def overlap(*operators):
        return vectors.pair_overlap(contraction.Branches(operators, (None, None), True), states)

    assert torch.autograd.gradcheck(overlap, leaves, fast_mode=True)
    branches = contraction.Branches(leaves, (torch.tensor([0, 0, 2]), None), True)
    expected = vectors.pair_overlap(branches, states)
    value, gradients = vectors.pair_overlap_and_gradients(branches, states)
    assert torch.allclose(value, expected)
    assert all(map(torch.allclose, gradients, torch.autograd.grad(expected.sum(), leaves)))
