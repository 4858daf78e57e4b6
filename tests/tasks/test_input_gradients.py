"""Gradients to input states and noise parameters, against finite differences."""

import copy
import pickle
from functools import cached_property

import numpy as np
import pytest
import torch
from dense import random_state

import lochtorch as lt
from lochtorch.tasks.contraction import contraction_cost, output_states
from lochtorch.tasks.copies import checked_copies, party_dimensions
from lochtorch.tasks.task import Score

OTHER = random_state(5, (2, 2))


def leaf(value):
    return torch.tensor(value, dtype=torch.float64, requires_grad=True)


def gaussian(seed, *shape):
    return torch.randn(shape, dtype=torch.complex128, generator=torch.Generator().manual_seed(seed))


def ket(t, size=4, seed=0):
    return gaussian(seed, size) + t * gaussian(seed + 1, size)


def mixed(t, size=4, rank=None):
    factor = ket(t, size * (rank or size)).view(size, -1)
    return factor @ factor.mH / factor.norm() ** 2


def degenerate(t):
    return (1 - t) * lt.states.isotropic(0.8) + t * OTHER


def purity(outputs):
    return (outputs @ outputs).diagonal(dim1=1, dim2=2).real.sum()


def slope(function, at, step=1e-6):
    t = leaf(at)
    result = function(t)
    for _ in range(2):
        (found,) = torch.autograd.grad(result, t, retain_graph=True)
    below, above = (function(torch.tensor(at + h, dtype=torch.float64)) for h in (-step, step))
    assert result.item() == pytest.approx((above + below).item() / 2, abs=1e-9)
    assert found.item() == pytest.approx((above - below).item() / (2 * step), abs=1e-7)
    return found.item()


class Agreement(lt.Task):
    sums_branches = True

    def __init__(self, copies):
        self.copies = checked_copies("copies", copies, None)
        super().__init__(party_dimensions(self.copies), (2, 2))

    @cached_property
    def data(self):
        return self.copies

    @property
    def structure(self):
        return tuple(state.dims for state in self.copies)

    def score(self, branches, data):
        output = output_states(branches, self.structure, data, summed=True).real
        value = output[:, 0, 0] + output[:, 3, 3]
        return Score(value, torch.ones_like(value))

    def cost(self, route):
        return contraction_cost(route)


TASKS = {
    "small": lambda t: lt.Distillation([mixed(t), ket(t)]),
    "floor": lambda t: lt.Distillation([mixed(t, 6), OTHER], "zero", 0.9, dims=[(2, 3), (2, 2)]),
    "best": lambda t: lt.Distillation([mixed(t)] * 3, "best", 0.4),
    "owners": lambda t: lt.Distillation(lt.State(mixed(t, 12), (2, 3, 2), owners="BAB")),
    "entries": lambda t: lt.Distillation([t.cos(), 0, 0.3j, t.sin()], dims=(2, 2)),
    "among": lambda t: lt.Conversion(
        [lt.State(mixed(t), among="AB"), lt.State(ket(t), among="CB")],
        lt.State(ket(t, seed=3), among="AC"),
        "agree",
    ),
    "target": lambda t: lt.Conversion(OTHER, mixed(t, rank=1)),
    "information": lambda t: lt.CoherentInformation(mixed(t, 6), "best", dims=(2, 3)),
    "low rank": lambda t: lt.CoherentInformation([mixed(t, rank=2), ket(t)]),
    "damped": lambda t: lt.CoherentInformation(lt.states.gadc(t + 0.2), "reverse"),
    "degenerate": lambda t: lt.CoherentInformation(degenerate(t)),
    "merging": lambda t: lt.Merging(ket(t, 12), 2, 1, "zero", dims=(2, 3, 2)),
    "merging a matrix": lambda t: lt.Merging(mixed(t, 8, 1)),
    "discrimination": lambda t: lt.Discrimination([[mixed(t), OTHER], [ket(t)] * 2], [0.4, 0.6]),
    "custom": lambda t: lt.CustomTask([mixed(t), OTHER], (2, 1), purity, "agree"),
    "subclass": lambda t: Agreement([mixed(t), OTHER]),
}


@pytest.mark.parametrize("name", TASKS)
@pytest.mark.parametrize("rank", [1, 2])
def test_every_task_against_finite_differences(name, rank):
    tree = lt.LOCC("BA", 2, rank).build(TASKS[name](leaf(0.0)), seed=1)
    slope(lambda t: TASKS[name](t).loss(tree), 0.0)


@pytest.mark.parametrize("name", TASKS)
def test_a_task_itself_stays_detached(name):
    t = leaf(0.0)
    task = TASKS[name](t)
    tree = lt.LOCC("A").build(task)
    task.evaluate(tree).backward()
    assert t.grad is not None
    assert not any(tensor.requires_grad for tensor in task.data)
    assert task.content_key[1:] == TASKS[name](t.detach()).content_key[1:]
    assert task.columns() == TASKS[name](t.detach()).columns()
    for twin in pickle.loads(pickle.dumps(task)), copy.deepcopy(task):
        assert not twin.evaluate(tree.requires_grad_(False)).requires_grad


@pytest.mark.parametrize(
    "make",
    [
        lambda x: lt.Distillation([x, x]),
        lambda x: lt.Conversion(OTHER, x),
        lambda x: lt.CoherentInformation(x),
        lambda x: lt.Merging(x, dims=(1, 2, 2)),
        lambda x: lt.Discrimination([x, OTHER]),
    ],
)
def test_a_task_made_once_from_a_leaf_serves_a_whole_loop(make):
    given = gaussian(0, 4).requires_grad_()
    task = make(given)
    tree = lt.LOCC("A").build(task)
    (first,) = torch.autograd.grad(task.loss(tree), given)
    with torch.no_grad():
        given += 1  # The task keeps the state that it was given.
    assert torch.equal(first, torch.autograd.grad(task.loss(tree), given)[0])


@pytest.mark.parametrize("name", ["floor", "among", "merging", "low rank"])
def test_the_output_state(name):
    tree = lt.IPS().build(TASKS[name](leaf(0.0)))
    assert slope(lambda t: TASKS[name](t).output_state(tree)[0].sum().imag, 0.0)


def test_forward_and_circuits():
    task = lt.Distillation([OTHER] * 3, "agree", 0.9)
    tree, circuit = lt.IPS().build(task), lt.textbook_circuits.for_task("pumping", task)
    assert slope(lambda t: tree([mixed(t), ket(t), OTHER])[1, 0, 1].imag, 0.0)
    assert slope(lambda t: tree.node()([mixed(t), ket(t), OTHER])[1, 0, 1].imag, 0.0)

    def made(t):
        return lt.Distillation([mixed(t), OTHER, ket(t)], "agree", 0.9)

    assert slope(lambda t: made(t).loss(circuit), 0.0)
    assert slope(lambda t: made(t).output_state(circuit)[0, 1].imag, 0.0)


def through(channel):
    return lambda t: lt.channels.apply_local(OTHER, channel(t), "B")


NOISES = {
    "depolarizing": lt.states.depolarizing,
    "dephasing": lt.states.dephasing,
    "damping": lt.states.amplitude_damping,
    "isotropic": lt.states.isotropic,
    "gadc": lt.states.gadc,
    "thermal": lambda t: lt.states.gadc(0.3, t),
    "weights": lambda t: lt.states.bell_diagonal([0.7, t, 0.3 - t, 0]),
    "local depolarizing": through(lt.channels.depolarizing),
    "local dephasing": through(lt.channels.dephasing),
    "local damping": through(lambda t: list(lt.channels.amplitude_damping(t))),
    "local state": lambda t: lt.channels.apply_local(lt.states.dephasing(t), [[0, 1j], [1, 0]], 0),
}


@pytest.mark.parametrize("name", NOISES)
def test_noise_parameters_also_at_zero_and_in_a_loop(name):
    tree = lt.LOCC("A").build(lt.Distillation([OTHER] * 2))

    def value(t):
        return lt.Distillation([NOISES[name](t)] * 2).evaluate(tree)

    assert slope(value, 0.2)
    t = leaf(0.0)
    task = lt.Distillation([NOISES[name](t)] * 2)
    for _ in range(3):
        task.evaluate(tree).backward()
    assert t.grad.item() / 3 == pytest.approx(slope(value, 2e-6), abs=1e-5)


@pytest.mark.filterwarnings("ignore:the matrix was moved")
@pytest.mark.parametrize("repair", [False, True])
def test_a_raw_matrix_in_every_direction(repair):
    matrix = (OTHER + repair * gaussian(0, 4, 4) / 3).requires_grad_()
    assert torch.autograd.gradcheck(lambda m: lt.State(m, repair=repair) + 0, matrix)


def test_a_second_stage_trains_on_an_output():
    gamma = leaf(0.2)
    first, tree = (
        lt.Distillation([lt.states.depolarizing(gamma)] * 2, "agree"),
        lt.textbook.dejmps(),
    )
    second = lt.Distillation([first.output_state(tree)] * 2, "agree")
    for _ in range(2):
        second.evaluate(tree).backward()

    def twice(t):
        left = lt.Distillation([lt.states.depolarizing(t)] * 2, "agree").output_state(tree)
        return lt.Distillation([left] * 2, "agree").evaluate(tree)

    assert gamma.grad.item() / 2 == pytest.approx(slope(twice, 0.2))


def test_states_still_give_arrays_and_searches_detach():
    matrix = OTHER.clone().requires_grad_()
    state = lt.State(matrix)
    assert np.array_equal(state.numpy(), np.asarray(state))
    task = lt.Distillation([state, state], "agree")
    assert not task.copies[0].requires_grad
    quick = {"restarts": 2, "max_iterations": 2}
    plain = lt.optimize(lt.Distillation([OTHER] * 2, "agree"), lt.CMPS(), **quick)
    assert lt.optimize(task, lt.CMPS(), **quick).value == plain.value
    assert matrix.grad is None


class InNumpy(Agreement):
    @cached_property
    def data(self):
        return tuple(torch.tensor(state.numpy()) for state in self.copies)


def idle(task):
    return task.evaluate(task.do_nothing())


@pytest.mark.parametrize(
    "call",
    [
        lambda t: lt.states.aligned(mixed(t)),
        lambda t: lt.Discrimination([OTHER, OTHER], [t, 1 - t]),
        lambda t: lt.Discrimination([OTHER, OTHER], rewards=t * torch.eye(2)),
        lambda t: idle(InNumpy([mixed(t)])),
        lambda t: idle(lt.CoherentInformation(lt.states.depolarizing(t))),
    ],
)
def test_no_gradient_is_lost_silently(call):
    with pytest.warns(lt.LochtorchWarning, match="gradient"):
        call(leaf(0.0))
