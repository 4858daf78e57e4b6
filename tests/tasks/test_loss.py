"""A loop of one's own: the loss, the warning off the manifold, and what a task prints."""

import numpy as np
import pytest
import torch
from dense import damped_and_depolarized, random_state

import lochtorch as lt
from lochtorch.manifold import RiemannianAdam

PAIRS = damped_and_depolarized(0.2)


def train(task, protocol, steps=300):
    adam = RiemannianAdam(protocol.parameters(), lr=0.1)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(adam, steps)
    for _ in range(steps):
        adam.zero_grad()
        task.loss(protocol).backward()
        adam.step()
        schedule.step()
    return protocol


def filtering(amplitude):
    kraus = [amplitude * np.eye(2), (1 - amplitude**2) ** 0.5 * np.eye(2)]
    return lt.ProtocolTree({(): lt.OneWayInstrument.from_kraus((2, 2), "A", kraus)}, (2, 2), (2, 2))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("success", "scheme", "floor"),
    [("zero", lt.IPS(), 0.2), ("zero", lt.CMPS(), 0.5), ("agree", lt.IPS(), 0.9)],
)
def test_a_loop_ends_on_its_floor(success, scheme, floor):
    task = lt.Distillation(PAIRS, success, floor)
    value, probability = task.assess(train(task, scheme.build(task, seed=0)))
    assert probability.item() == pytest.approx(floor, rel=0.02)
    assert value > 0.84


def test_a_large_value_keeps_the_floor():
    def objective(outputs):
        return 50 * outputs[0, 1, 1].real / outputs[0].trace().real

    task = lt.CustomTask(random_state(0, (2, 2)), (2, 2), objective, "zero", 0.6)
    assert task.success_probability(train(task, lt.IPS().build(task), 120)) > 0.98 * 0.6


@pytest.mark.parametrize("amplitude", [1e-2, 1e-9])
def test_a_tiny_probability_is_led_up_to_the_floor(amplitude):
    task = lt.Distillation(PAIRS[0], "zero", 0.5)
    assert task.success_probability(train(task, filtering(amplitude), 60)) > 0.49


def test_no_probability_at_all_gives_a_warning():
    with pytest.warns(lt.LochtorchWarning, match="never succeeds"):
        assert lt.Distillation(PAIRS[0], "zero", 0.5).loss(filtering(0)).isfinite()


@pytest.mark.parametrize("circuit", [False, True])
def test_the_loss_is_minus_the_value_down_to_the_floor(circuit):
    free, low, high = (lt.Distillation(PAIRS, "agree", floor) for floor in (None, 0.1, 0.99))
    protocol = lt.textbook_circuits.for_task("pumping", free) if circuit else lt.textbook.dejmps()
    value, probability = free.assess(protocol)
    assert free.loss(protocol) == low.loss(protocol) == -value
    assert torch.isclose(high.loss(protocol), 1.5 * ((0.99 / probability).log() - 0.01) - value)


def test_under_best_the_loss_chooses_the_histories():
    task = lt.Distillation([lt.states.isotropic(0.85)] * 2, "best", 0.5)
    tree = train(task, lt.LOCC("AB").build(task, seed=2), 150)
    value, probability = task.assess(task.choose_histories(tree))
    assert value.item() == pytest.approx(-task.loss(tree).item(), abs=1e-7)
    assert value > 0.87
    assert probability > 0.5 - 1e-9
    assert task.loss(tree, success="all") == -task.evaluate(tree)
    custom = lt.CustomTask(task.copies, (2, 2), lambda x: x.real.sum(), "best", 0.5)
    with pytest.raises(lt.InputError, match="Say which count"):
        custom.loss(tree)
    with pytest.raises(lt.InputError, match="must be best"):
        lt.Distillation(task.copies).choose_histories(tree)


@pytest.mark.parametrize("circuit", [False, True])
def test_scoring_off_the_manifold_gives_a_warning(circuit):
    task = lt.Distillation(PAIRS, "agree")
    tree = lt.LOCC("AB").build(task)
    protocol = lt.textbook_circuits.for_task("pumping", task) if circuit else tree
    last = list(protocol.parameters())[-1]
    last.data.view(-1)[0] += 1e-4
    task.evaluate(protocol)
    last.data[-1] *= 1.01
    for score in task.evaluate, task.loss, task.output_state:
        with pytest.warns(lt.LochtorchWarning, match="RiemannianAdam.*copied in"):
            score(protocol)
    with pytest.warns(lt.LochtorchWarning, match="not isometries"):
        protocol(task if circuit else PAIRS)


def test_plain_adam_is_noticed_after_one_step():
    task = lt.Distillation(PAIRS)
    tree = lt.LOCC("A").build(task)
    task.loss(tree).backward()
    torch.optim.Adam(tree.parameters()).step()
    with pytest.warns(lt.LochtorchWarning, match=r"torch\.optim\.Adam"):
        task.loss(tree)


def test_a_task_says_what_it_is():
    assert repr(lt.Distillation(PAIRS, "agree", 0.5)) == (
        "Distillation(copies=2, dims_in=(4, 4), dims_out=(2, 2), success='agree', "
        "min_success_probability=0.5)"
    )
    assert "direction='best'" in repr(lt.CoherentInformation(PAIRS, "best"))
    assert "hypotheses=2, copies=1" in repr(lt.Discrimination(PAIRS))
    assert "entanglement_in=2" in repr(lt.Merging(lt.states.haar(0, (2, 2, 2)), 2))
