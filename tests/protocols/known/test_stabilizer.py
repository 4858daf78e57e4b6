import pytest
from dense import rotated, value

import lochtorch as lt
from lochtorch.protocols.known.stabilizer import clifford_protocols
from lochtorch.tasks.guides import guide_for


def best_code(copies):
    task = lt.Distillation(copies, "agree")
    operators = clifford_protocols([copy.numpy() for copy in copies], 1, seed=0)
    tree = lt.ProtocolTree.from_layout(lt.CMPS().layout(task), operators)
    tree.to_data().check(1e-12)
    return value(task, tree), task.success_probability(tree).item()


# From the data published with Jansen et al., arXiv:2103.03669.
@pytest.mark.parametrize(
    ("copies", "fidelity", "probability"),
    [(2, 0.735294118, 0.68), (4, 0.863636364, 0.2816), (6, 0.926326130, 0.130304)],
)
def test_annealing_finds_the_best_clifford_protocols(copies, fidelity, probability):
    states = [rotated(lt.states.depolarizing(0.4), seed) for seed in range(copies)]
    assert best_code(states) == pytest.approx((fidelity, probability), abs=1e-8)


def test_two_copies_give_dejmps_whichever_bell_state_is_likeliest():
    copies = [lt.states.bell_diagonal(w) for w in ([0.7, 0.15, 0.1, 0.05], [0.1, 0.05, 0.15, 0.7])]
    assert best_code(copies) == pytest.approx((0.788, 0.625))


@pytest.mark.parametrize(("copies", "fidelity"), [(2, 0.81730769), (3, 0.84337349), (4, 0.9035)])
def test_css_circuits_for_ghz_states(copies, fidelity):
    task = lt.Distillation([lt.states.depolarizing(0.4, parties=3)] * copies, "zero")
    tree = lt.ProtocolTree.from_layout(lt.CMPS().layout(task), guide_for(task).starts(seed=0))
    tree.to_data().check(1e-12)
    assert value(task, tree) == pytest.approx(fidelity)
