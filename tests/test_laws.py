"""What holds for every task with every model that it takes, so that no new path can miss it."""

from functools import cache
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
import pytest
import torch
from dense import joint_state, outputs, random_state, rotated
from network_helpers import random_network

import lochtorch as lt
from lochtorch.circuits.textbook import known_circuits
from lochtorch.protocols.known import known_trees
from lochtorch.tasks.task import Score
from lochtorch.verification.circuit_simulator import simulate_circuit
from lochtorch.verification.simulator import simulate

ROUNDING = 1e-9
# Two local searches of problems that contain each other may end in different basins.
LOCAL = 2e-3
PHI = lt.states.maximally_entangled()
TILTED = lt.State([0.8, 0, 0, 0.6j])
NOISE = lt.Hardware(gate_error=0.002, readout_error=0.001)


def noisy(seed, pure=PHI, noise=0.2):
    return lt.State((1 - noise) * pure + noise * random_state(seed, pure.dims), pure.dims)


def purity(states):
    total = states.sum(0)
    return (total @ total).trace().real / total.trace().real.square().clamp_min(1e-30)


def merging(copies, floor):
    """Two pairs stand for one pure state and one ebit beside it."""
    ket = np.linalg.eigh(copies[0].numpy())[1][:, -2:].T.ravel()
    return lt.Merging(lt.State(ket, (2, 2, 2)), len(copies))


def hypotheses(copies):
    flip = torch.tensor([1, 1, 1, 1j])
    return [list(copies), [lt.State(flip[:, None] * copy * flip.conj()) for copy in copies]]


TASKS = {
    "distillation": lambda copies, floor: lt.Distillation(copies, "best", floor),
    "deterministic": lambda copies, floor: lt.Distillation(copies),
    "conversion": lambda copies, floor: lt.Conversion(copies, TILTED, "best", floor),
    "custom": lambda copies, floor: lt.CustomTask(copies, (2, 2), purity, "agree", floor),
    "rate": lambda copies, floor: lt.CoherentInformation(copies, "best"),
    "merging": merging,
    "discrimination": lambda copies, floor: lt.Discrimination(hypotheses(copies)),
}
WITH_FLOORS = "distillation", "conversion", "custom"


def dense(task, rounds):
    options = {"restarts": 8, "max_iterations": 100, "warm_starts": False}
    return lt.optimize(task, lt.LOCC("AB"[:rounds] if task.success != "agree" else "AB"), **options)


def unbounded(task, effort, **options):
    with patch("lochtorch.solving.proof.planned_bounds", lambda task, effort: []):
        return lt.solve(task, effort=effort, **options)


def sparse(task, rounds):
    return unbounded(task, 0.06, max_rounds=1 if rounds == 1 else None).result


def circuit(task, rounds):
    return lt.optimize(task, lt.Circuit(2, NOISE), restarts=2)


class Path(NamedTuple):
    task: str
    model: object

    def __str__(self):
        return f"{self.task}-{self.model.__name__}"


PATHS = [Path(task, model) for task in TASKS for model in (dense, sparse)]
PATHS += [Path(task, circuit) for task in WITH_FLOORS]
COPIES = noisy(1), noisy(2)


def every(paths):
    return pytest.mark.parametrize("path", list(paths), ids=str)


@cache
def solved(path, copies=2, floor=0.5, rounds=2):
    task = TASKS[path.task](COPIES[:copies], floor)
    return task, path.model(task, rounds)


def plainly(task, protocol):
    """The value and the probability, by code that the search does not share."""
    if isinstance(protocol, lt.CircuitProtocol):
        return simulate_circuit(task, protocol.to_data())[:2]
    if not isinstance(task, lt.CustomTask):
        return simulate(task, protocol.to_data())[:2]
    kept = outputs(protocol, joint_state(task.copies))[protocol.success.numpy()]
    return float(task.objective(torch.from_numpy(kept))), np.einsum("nii", kept).sum().real


def known_values(task, model):
    """Those of the known protocols that the model contains, and that meet the floor."""
    protocols = list(known_trees(task)) if model is sparse else [task.do_nothing()]
    if model is circuit:
        known = known_circuits([copy.numpy() for copy in task.copies], 2, NOISE)
        protocols = list(map(lt.CircuitProtocol, known))
    scores = [plainly(task, protocol) for protocol in protocols]
    return [value for value, p in scores if p >= (task.min_success_probability or 1) - ROUNDING]


@every(PATHS)
def test_a_value_is_that_of_its_protocol_and_lies_between_the_known_ones_and_the_bounds(path):
    task, result = solved(path)
    value, probability = plainly(task, result.protocol)
    assert result.success_probability == pytest.approx(probability, abs=ROUNDING)
    assert result.value == pytest.approx(value, abs=ROUNDING)
    assert probability >= (task.min_success_probability or 1) - ROUNDING
    assert max(known_values(task, path.model)) - ROUNDING <= value
    assert value <= min(bounds_of(path.task), default=np.inf) + ROUNDING


@cache
def bounds_of(name):
    """Every bound that holds for all protocols. A loose one is valid too, and is quick."""
    task = TASKS[name](COPIES, 0.5)
    kinds = set(lt.bounds.kinds_for(task)) - {"one_way"}
    options = {"solver": "first_order", "max_iterations": 60}
    return [getattr(lt.bounds, kind)(task, **options).value for kind in kinds]


@pytest.mark.slow
@every(PATHS)
def test_a_value_does_not_fall_with_more_copies(path):
    fewer, more = (solved(path, copies)[1].value for copies in (1, 2))
    assert more * (2 if path.task == "rate" else 1) >= fewer - ROUNDING


@pytest.mark.slow
@every(path for path in PATHS if path.model is not circuit)
def test_a_value_does_not_fall_with_more_rounds(path):
    assert solved(path)[1].value >= solved(path, rounds=1)[1].value - LOCAL


@pytest.mark.slow
@every(path for path in PATHS if path.task in WITH_FLOORS)
def test_a_value_does_not_rise_with_the_floor(path):
    assert solved(path, floor=0.9)[1].value <= solved(path)[1].value + ROUNDING


@pytest.mark.slow
@every(PATHS)
def test_a_value_is_the_same_in_other_bases_and_in_another_order(path):
    task, result = solved(path)
    if path.task == "merging":
        other = lt.Merging(rotated(task.input, 3), 2)
    elif path.task == "discrimination":
        other = lt.Discrimination([[rotated(h[i], i) for i in (1, 0)] for h in task.hypotheses])
    else:
        other = TASKS[path.task]([rotated(COPIES[i], i) for i in (1, 0)], 0.5)
    assert path.model(other, 2).value == pytest.approx(result.value, abs=LOCAL)


@pytest.mark.slow
def test_a_default_search_finds_the_rate_in_other_bases_and_in_another_order():
    task = TASKS["rate"]([rotated(COPIES[i], i) for i in (1, 0)], None)
    assert lt.optimize(task, lt.LOCC("AB")).value > solved(Path("rate", dense))[1].value - LOCAL


def links(*ends):
    return [lt.State(rotated(ISOTROPIC, seed), among=pair) for seed, pair in enumerate(ends)]


def turned(state, count):
    return [rotated(state, seed) for seed in range(count)]


ISOTROPIC = lt.states.isotropic(0.9)
S60 = lt.State(0.6 * PHI + 0.4 * lt.State([1, 0, 0, 0]))
CHAIN = lt.Conversion(links("AB", "BC", "CD"), lt.State(PHI, among="AD"))
RING = lt.Conversion(
    links("AB", "BC", "CD", "AD"), lt.states.maximally_entangled(2, 4), "best", 0.5
)
KNOWN = {
    "seven pairs": (lt.Distillation(turned(ISOTROPIC, 7), "best", 0.5), {}, 0.998737, 0.5),
    "the rate of three copies": (
        lt.CoherentInformation(turned(lt.states.isotropic(0.8), 3), "best"),
        {},
        0.100650,
        1,
    ),
    "swapping along three links": (CHAIN, {"max_rounds": 1}, 0.738222, 1),
    "a ring of four": (RING, {}, 0.845819, 0.782084),
    "Vidal's probability": (
        lt.Distillation(turned(lt.State([2, 0, 0, 1]), 2), "best", 0.5),
        {},
        1,
        0.72,
    ),
    "LOCCNet's circuit": (
        lt.Distillation(turned(S60, 2), "best", 0.25),
        {"registers": 2},
        0.958258,
        0.25,
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", KNOWN)
def test_a_value_is_not_below_the_literature(name):
    task, options, value, probability = KNOWN[name]
    result = unbounded(task, 0.1, **options).result
    assert result.value >= value - 1e-6
    assert result.success_probability >= probability - 1e-6
    assert plainly(task, result.protocol)[0] == pytest.approx(result.value, abs=ROUNDING)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "parties"),
    [("tree", 3), ("tree", 4), ("path", 3), ("path", 4), ("ring", 3), ("ring", 4)],
)
def test_a_random_network_gives_its_textbook_value_in_one_round(shape, parties):
    task, textbook = random_network(shape, parties, seed=parties)
    answer = unbounded(task, 0.02, max_rounds=1)
    value, probability = plainly(task, answer.result.protocol)
    assert value == pytest.approx(answer.result.value, abs=ROUNDING)
    assert value >= textbook - 1e-8  # Simplifying may take that much.
    assert probability >= (task.min_success_probability or 1) - ROUNDING
    assert answer.ladder[-1].rounds == 1


@pytest.mark.slow
def test_a_copy_that_adds_nothing_takes_nothing_away():
    useless = lt.State(np.eye(4) / 4)
    fewer, more = (
        unbounded(lt.Distillation(copies, "best", 0.5), 0.06).result.value
        for copies in (COPIES, [useless, *COPIES])
    )
    assert more >= fewer - 1e-7


class Squeezed(lt.Distillation):
    def score(self, branches, data):
        value, probability = super().score(branches, data)
        return Score(0.5 + value / 2, probability)


@pytest.mark.parametrize("options", [{}, {"hardware": NOISE}], ids=["tree", "circuit"])
def test_a_subclass_has_its_own_score_everywhere_and_no_inherited_bound(options):
    plain = lt.Distillation([lt.states.isotropic(0.85)] * 2, "best", 0.5)
    answer = lt.solve(Squeezed(plain.copies, "best", 0.5), effort=0.05, **options)
    fidelity = plainly(plain, answer.result.protocol)[0]
    assert (answer.bound, answer.gap) == (None, None)
    assert answer.result.value == pytest.approx(0.5 + fidelity / 2, abs=ROUNDING)
    assert fidelity > 0.88


def test_a_value_above_its_bound_is_an_error():
    low, high = (lt.Distillation([lt.states.isotropic(f)]) for f in (0.7, 0.9))
    with pytest.raises(lt.ComputationError, match="above the ppt bound of 0.7"):
        lt.solve(high, prove=lambda task, kind, **options: lt.bounds.ppt(low))
