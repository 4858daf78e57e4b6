"""Device placement, on fake tensors, on a pretended GPU and, where there is one, on a real GPU."""

import pytest
import torch
from dense import damped_and_depolarized
from pretend_gpu import DEVICE, PretendGpu
from torch._subclasses.fake_tensor import FakeTensorMode

import lochtorch as lt
from lochtorch.manifold import RiemannianAdam
from lochtorch.optim.dense_trees import DenseTrees
from lochtorch.optim.lbfgs import Lbfgs
from lochtorch.optim.objective import Candidates, Objective
from lochtorch.optim.stages import starts
from lochtorch.optim.stages.curvature import Curved, node_hessians

COPIES = damped_and_depolarized(0.2)
TASK = lt.Distillation(COPIES)
CASES = [
    (TASK, lt.LOCC("AB", [3, 2])),
    (lt.Distillation(COPIES * 2, "zero", 0.01), lt.CMPS()),
    (lt.Distillation(COPIES, "agree"), lt.CMPS(measurement=torch.eye(2))),
    (lt.CoherentInformation(COPIES[:1], "best"), lt.LOCC("B", response_rank=0)),
    (lt.Merging(lt.states.haar(0, (2, 2, 2)), success="zero"), lt.CMPS(2)),
    (lt.Discrimination(COPIES), lt.IPS()),
    (lt.Distillation(COPIES * 2, "agree", 0.1), lt.IPS()),
]


@pytest.fixture
def second_device(monkeypatch):
    """Let the search take another device than cpu or cuda, and tensors of another class."""
    monkeypatch.setattr("lochtorch.optim.run.resolve_device", torch.device)
    for name in "devices.gpu_bytes", "devices._free_gpu_bytes", "sizing.gpu_bytes":
        monkeypatch.setattr(f"lochtorch.optim.{name}", lambda device: 2**32)
    monkeypatch.setattr("lochtorch.optim.adam.ManifoldParameter", lambda data, manifold: data)
    monkeypatch.setattr(RiemannianAdam, "_default_manifold", DenseTrees.manifold)
    monkeypatch.setattr(Lbfgs, "step", Lbfgs.step.__wrapped__)


@pytest.mark.parametrize(("task", "scheme"), CASES)
def test_a_step_stays_on_its_device_and_never_waits_for_it(second_device, task, scheme):
    """Fake tensors raise when devices are mixed, and when the host asks for a value.

    They stand on the device "meta", since a torch without CUDA cannot index fake CUDA tensors.
    """
    space = DenseTrees(scheme.layout(task), merge=task.sums_branches)
    assert task.data
    with FakeTensorMode(allow_non_fake_inputs=True):
        objective = Objective([task, task], space, DEVICE, torch.complex64)
        points = torch.empty(2, 3, space.size, dtype=torch.complex64, device=DEVICE)
        candidates = Candidates.at(points, torch.arange(2, device=DEVICE))
        state = Lbfgs(space, objective.loss(candidates, 1e-5), candidates.points)
        state.step()
    assert (state.losses.device, state.losses.dtype, len(state.losses)) == (
        DEVICE,
        torch.float32,
        6,
    )
    assert (state.points.device, state.points.dtype) == (DEVICE, torch.complex64)


@pytest.mark.parametrize(("task", "scheme"), CASES)
@pytest.mark.parametrize("method", ["lbfgs", "adam"])
@pytest.mark.slow
def test_a_whole_search_on_another_device(second_device, task, scheme, method):
    options = {"restarts": 6, "max_iterations": 4, "warm_starts": False, "precision": "mixed"}
    options["method"] = method
    with PretendGpu():
        result, _ = lt.optimize_batch(
            [task, task], scheme, device=DEVICE, neighbours=True, **options
        )
    expected, _ = lt.optimize_batch([task, task], scheme, neighbours=True, **options)
    assert result.value == pytest.approx(expected.value, abs=1e-5)


def test_second_derivatives_stay_on_the_device(second_device):
    task, scheme = lt.Distillation(COPIES[:1], "agree", 0.5), lt.LOCC("AB")
    space = DenseTrees(scheme.layout(task), merge=True)
    points = starts.haar(space, 2, torch.Generator().manual_seed(0))

    def descend(device, count_waits=lambda: 0):
        objective = Objective([task], space, device, torch.complex128)
        candidates = Candidates.at(points[None].to(device), torch.arange(1).to(device))
        hessians = node_hessians(space, lambda some: objective.loss(some, 0), candidates)
        state = Curved(space, objective.loss(candidates, 0), candidates.points, hessians)
        before = count_waits()
        for _ in range(3):
            state.step()
        assert count_waits() == before
        return state.losses.tolist()

    expected = descend(torch.device("cpu"))
    space = DenseTrees(scheme.layout(task), merge=True)
    with PretendGpu() as gpu:
        assert descend(DEVICE, lambda: gpu.waits) == pytest.approx(expected, abs=1e-4)


def test_more_starts_do_not_mean_more_waiting(second_device):
    counts = []
    for restarts in 12, 120:
        with PretendGpu() as gpu:
            lt.optimize(TASK, lt.IPS(), restarts=restarts, max_iterations=2, device=DEVICE)
        counts.append(gpu.waits)
    assert 0 < counts[1] < 2 * counts[0] < 100


def test_more_steps_of_adam_do_not_mean_more_waiting(second_device):
    counts = []
    for steps in 4, 40:
        with PretendGpu() as gpu:
            options = {"restarts": 4, "max_iterations": steps, "warm_starts": False}
            lt.optimize(TASK, lt.IPS(), method="adam", device=DEVICE, **options)
        counts.append(gpu.waits)
    assert 0 < counts[1] == counts[0]


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA GPU")
@pytest.mark.parametrize("precision", ["double", "mixed"])
@pytest.mark.parametrize(("task", "scheme"), CASES)
def test_a_gpu_finds_what_the_cpu_finds(task, scheme, precision):
    result = lt.optimize(task, scheme, device="cuda", precision=precision)
    assert result.value == pytest.approx(lt.optimize(task, scheme).value, abs=1e-6)
    assert task.evaluate(result.protocol.to("cuda")).item() == pytest.approx(result.value, abs=1e-9)
