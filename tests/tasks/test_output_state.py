import numpy as np
import pytest
import torch

import lochtorch as lt
from lochtorch.optim.run import batch_size
from lochtorch.optim.settings import SelfStarting
from lochtorch.protocols.file_format import ProtocolData
from lochtorch.tasks.self_simulating import SelfSimulating


def random_state(seed, dims):
    rng, size = np.random.default_rng(seed), np.prod(dims)
    factor = rng.normal(size=(size, size)) + 1j * rng.normal(size=(size, size))
    return lt.State(factor @ factor.conj().T / np.linalg.norm(factor) ** 2, dims)


def filtering(passing):
    """A keeps its qubit if it passes the operator with this single singular vector."""
    kept = np.outer([1, 0], passing.conj())
    lost = np.eye(2) - kept.conj().T @ kept
    step = np.array([kept, lost], dtype=complex).reshape(1, 2, 1, 2, 2)
    return lt.ProtocolTree.from_data(
        ProtocolData((0,), (step,), (2, 2), (2, 2), np.array([True, False]))
    )


def test_the_output_is_the_normalised_sum_of_the_success_branches():
    rho = random_state(0, (2, 3))
    task = lt.CustomTask([rho], (2, 3), lambda outputs: outputs.real.sum(), success="agree")
    protocol = lt.IPS(outcomes=2).build(task, seed=1)
    first, second = (step.detach().numpy()[0, :, 0] for step in protocol.steps())
    kraus = [np.kron(a, b) for a, b in zip(first, second, strict=True)]
    expected = sum(k @ rho.numpy() @ k.conj().T for k in kraus)
    state = task.output_state(protocol)
    assert isinstance(state, lt.State)
    assert state.dims == (2, 3)
    assert np.allclose(state.numpy(), expected / expected.trace(), atol=1e-13)


@pytest.mark.parametrize("success", [None, "all"])
def test_the_output_has_the_fidelity_that_is_reported(success):
    task = lt.Distillation([random_state(1, (2, 2)), random_state(2, (3, 2))], success="zero")
    protocol = lt.LOCC("AB").build(task)
    again = lt.Distillation([task.output_state(protocol, success=success)])
    value = task.evaluate(protocol, success=success).item()
    assert again.columns()["doing_nothing"] == pytest.approx(value, abs=1e-12)


def test_merging_leaves_a_state_and_discrimination_none():
    task = lt.Merging([1, 0, 0, 0, 0, 0, 0, 1], entanglement_in=2)
    assert task.output_state(task.do_nothing(), success="all").dims == (1, 4)
    task = lt.Discrimination([[1, 0, 0, 1], [0, 1, 1, 0]])
    with pytest.raises(lt.InputError, match="leaves no state"):
        task.output_state(task.do_nothing())


def test_a_probability_at_rounding_level_is_never():
    task = lt.Distillation([[7, 14, 6, 12]], success="zero", dims=(2, 2))
    protocol = filtering(np.array([6, -7]) / 85**0.5)
    assert [x.item() for x in task.assess(protocol)] == [0, 0]
    with pytest.raises(lt.InputError, match="never succeeds"):
        task.output_state(protocol)


def test_a_small_probability_is_real():
    task = lt.Distillation([[1e-9**0.5, 0, 1, 0]], success="zero")
    protocol = filtering(np.array([1.0, 0]))
    assert [x.item() for x in task.assess(protocol)] == pytest.approx([0.5, 1e-9], rel=1e-6)
    assert task.output_state(protocol)[0, 0].real == pytest.approx(1)


@pytest.mark.parametrize("method", ["evaluate", "success_probability", "assess", "output_state"])
def test_an_array_is_no_protocol(method):
    with pytest.raises(lt.InputError, match="protocol must be"):
        getattr(lt.Distillation([lt.states.isotropic(0.9)]), method)(np.eye(4))


class HalfTheTime(SelfSimulating):
    def output(self, task):
        return task.copies[0] / 2

    def assess(self, task):
        return torch.tensor(task.columns()["doing_nothing"]), torch.tensor(0.5)

    def save(self, path):
        pass


class Lazy(SelfStarting):
    def check(self, task):
        if task.parties != 2:
            raise lt.InputError("two parties only")

    def search(self, task, settings, progress):
        seed = settings.seed
        if task.min_success_probability > 0.5:
            raise lt.ComputationError("too high")
        progress(1.0)
        return lt.Result(0.9, 0.5, lt.Status.CONVERGED, HalfTheTime(), 0, seed, 1, 0, 0)


def test_a_scheme_may_search_and_a_protocol_may_simulate_itself():
    rho = lt.states.isotropic(0.9)
    tasks = [lt.Distillation([rho], "agree", floor) for floor in (0.4, 0.6)]
    seen = []
    result, error = lt.optimize_batch(tasks, Lazy(), seed=7, progress=seen.append)
    assert (result.starts, seen, str(error)) == (7, [0.5], "too high")
    assert tasks[0].success_probability(result.protocol) == 0.5
    assert torch.allclose(tasks[0].output_state(result.protocol), rho)
    assert batch_size(tasks[0], Lazy()) == 1
    with pytest.raises(lt.InputError, match="two parties"):
        lt.optimize(lt.Distillation([[1, 0, 0, 0, 0, 0, 0, 1]]), Lazy())
    with pytest.raises(lt.InputError, match="starts cannot"):
        lt.optimize(tasks[0], Lazy(), starts=[tasks[0].do_nothing()])
    with pytest.raises(lt.InputError, match="its own rule"):
        tasks[0].evaluate(result.protocol, success="all")
