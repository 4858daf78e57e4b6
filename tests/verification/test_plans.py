"""A plan's file, and its recomputation."""

import math
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from circuit_helpers import LAB, lab_state, parity_stage, random_channel
from count_helpers import as_csv, simulated
from run_helpers import cli, write

import lochtorch as lt
from lochtorch.archive import read_archive, write_archive
from lochtorch.circuits.builder import Builder
from lochtorch.circuits.stages import bell_weights
from lochtorch.planning.answer import Plan, stages_of
from lochtorch.planning.file_format import is_plan_file, read_plan
from lochtorch.verification.plans import check_plan
from lochtorch.verification.verify import verify_plan, verify_run

SAMPLE = Path(__file__).parent / "plan_format_1.npz"


def plan_of(circuits, state, **more):
    stages = stages_of(circuits, state)
    settings = {"target_infidelity": 0.1, "max_memory": 100, "bound": math.inf} | more
    weights = stages[-1].weights if stages else bell_weights(state)
    hardware = circuits[0].hardware if circuits else LAB
    return Plan(stages, weights, state=state, hardware=hardware, sigma=np.eye(4) / 4, **settings)


def changed(tmp_path, place, value):
    """The sample with one entry of its meta, or one array, changed."""
    meta, arrays = read_archive(SAMPLE, "plan file")
    *path, last = place.split(".")
    entry = arrays if last in arrays and not path else meta
    for key in path:
        entry = entry[int(key) if isinstance(entry, list) else key]
    last = int(last) if isinstance(entry, list) else last
    if value == "drop":
        del entry[last]
    else:
        entry[last] = value(entry[last]) if callable(value) else value
    write_archive(tmp_path / "plan.npz", meta, arrays)
    return tmp_path / "plan.npz"


def test_the_sample_of_format_1_opens_whole_and_verifies():
    plan, found = lt.load(SAMPLE), verify_plan(SAMPLE)
    assert (found.problems, found.plans, found.certificates["relative_entropy"]) == ([], 1, 1)
    assert (plan.target_fidelity, plan.max_memory, plan.hardware.gate_error[0]) == (0.99, 10, 0.005)
    assert (plan.cost, plan.dejmps.cost) == pytest.approx((7.2217, 11.436), abs=1e-3)
    assert plan.frontier and plan.dejmps_frontier and plan.notes and "DEJMPS alone" in str(plan)


def test_a_plan_survives_its_file_and_a_pickle(tmp_path):
    hardware = lt.Hardware(gate_channel=random_channel(1, 0.01))
    circuits = [parity_stage(2, hardware, False), replace(parity_stage(8, hardware), twirled=True)]
    more = {"interval": {"cost": (2.0, math.inf)}, "target_infidelity": 0.3}
    plan = plan_of(circuits, lab_state(0, 0.05), **more)
    plan.save(tmp_path / "plan.npz")
    for copy in lt.load(tmp_path / "plan.npz"), pickle.loads(pickle.dumps(plan)):
        assert (str(copy), copy.hardware, copy.bound) == (str(plan), hardware, math.inf)
        assert (copy.rate, copy.interval, copy.memory) == (plan.rate, plan.interval, 9)
        assert not list(check_plan(copy))


def test_a_plan_is_not_taken_for_a_protocol(tmp_path):
    lt.textbook.dejmps().save(tmp_path / "tree.npz")
    assert is_plan_file(SAMPLE) and not is_plan_file(tmp_path / "tree.npz")
    with pytest.raises(lt.InputError, match="not a plan file.*give the run's folder"):
        verify_plan(tmp_path / "tree.npz")
    with pytest.raises(lt.InputError, match="plan again"):
        lt.load(SAMPLE, LAB)


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        ("format", 2, "newer"),
        ("goal", {"key": "e91"}, "known key"),
        ("goal", {"target_infidelity": -1}, "from 0 to 1"),
        ("max_memory", "ten", "max_memory"),
        ("bound", "drop", "`bound` is missing"),
        ("bound", math.nan, "bound"),
        ("hardware", None, "hardware"),
        ("state", lambda state: 1.5 * state, "no density matrix"),
        ("state", lambda state: state[:2], "4 x 4"),
        ("sigma", lambda sigma: sigma * math.nan, "sigma"),
        ("chain_1", "drop", "stage 1 of `chain`.*unitaries"),
        ("chain.stages.0", 3, "stage 1 of `chain`"),
        ("chain.stages.0.outputs", [99], "different registers"),
        ("chain.stages.0.probability", 1.5, "from 0 to 1"),
        ("chain.stages.0.weights", [1, 1, 1, 1], "sum to 1"),
        ("chain.rate", lambda rate: rate * 1.000001, "states the rate"),
        ("dejmps.memory", 2, "states the memory"),
        ("frontier", [[1]], "two numbers"),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, place, value, message):
    with pytest.raises(lt.InputError, match=message):
        read_plan(changed(tmp_path, place, value))


def shifted(weights):
    return [weights[0] + 1e-8, weights[1] - 1e-8, *weights[2:]]


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        ("chain.stages.0.weights", shifted, "stage 1's infidelity"),
        ("chain.stages.0.weights", lambda w: [w[0], w[1] + 1e-8, w[2] - 1e-8, w[3]], "weight of"),
        ("chain.weights", shifted, "the final infidelity"),
        ("dejmps.stages.1.weights", shifted, "DEJMPS alone: stage 2's infidelity"),
        ("chain_1", lambda gates: gates[::-1], "stage 1's"),
        ("hardware.gate_error.B", 0.00501, "stage 1's probability"),
        ("state", lambda state: 0.9999 * state + 0.0001 * np.eye(4) / 4, "stage 1's probability"),
        ("max_memory", 3, "only 3 is allowed"),
        ("goal.target_infidelity", 0.005, "said to be reached"),
        ("chain.reached", False, "said to be missed"),
        ("goal", {"key": "bb84"}, "the rate is"),
        ("bound", lambda bound: bound * 0.99999, "certificate proves only"),
        ("sigma", lambda sigma: np.eye(4) / 4, "certificate proves only"),
        ("sigma", lambda sigma: -sigma, "proves nothing"),
    ],
)
def test_a_changed_file_is_caught(tmp_path, place, value, message):
    found = verify_plan(changed(tmp_path, place, value))
    assert not found.plans and any(message in problem for problem in found.problems)


def test_a_better_chain_is_not_dejmps():
    plan = read_plan(SAMPLE)
    assert any("no round of DEJMPS" in one for one in check_plan(replace(plan, dejmps=plan)))


def test_an_infidelity_far_below_rounding_is_checked_in_proportion():
    circuits = [parity_stage(4, lt.Hardware())] * 3
    plan = plan_of(circuits, lt.states.isotropic(0.9999).numpy(), target_infidelity=1e-20)
    assert plan.memory == 22 and not list(check_plan(plan))
    weights = plan.weights * [1, 0.999, 0.999, 0.999]
    stages = (*plan.stages[:2], replace(plan.stages[2], weights=weights))
    (fault,) = check_plan(replace(plan, stages=stages, weights=weights))
    assert "stage 3's infidelity" in fault


@pytest.mark.parametrize(("key", "bits"), [("six_state", 0.372508), ("bb84", 0.293281)])
def test_keys_are_recomputed(key, bits):
    state = lt.states.isotropic(0.9).numpy()
    plan = plan_of([Builder(1, LAB).finish()], state, key=key, target_infidelity=None, worth=0.5)
    (fault,) = check_plan(plan)
    assert float(fault.split()[-1]) == pytest.approx(bits, abs=1e-6)


@pytest.mark.parametrize(("missed", "faults"), [(5e-10, 0), (2e-9, 1)])
def test_a_target_may_be_missed_only_by_the_rounding_of_a_file(missed, faults):
    plan = plan_of([], lt.states.isotropic(0.9 - missed).numpy())
    assert len(list(check_plan(plan))) == faults


@pytest.mark.slow
def test_a_run_must_hold_the_plan_for_its_own_task(tmp_path):
    write(tmp_path, as_csv(simulated(lt.states.isotropic(0.9).numpy(), 2000)), "counts.csv")
    task = "{kind: supply, state: {state: file, path: counts.csv}, key: bb84, memory: 3}"
    assert cli("run", write(tmp_path, f"task: {task}"), "--out", tmp_path / "run").exit_code == 0
    found = verify_run(tmp_path / "run")
    assert (found.problems, found.plans, found.intervals) == ([], 1, 1)
    (path,) = (tmp_path / "run" / "protocols").iterdir()
    plan = read_plan(path)
    replace(plan, interval=plan.interval | {"cost": (1.0, 2.0)}).save(path)
    assert "the cost's interval is 1.0" in " ".join(verify_run(tmp_path / "run").problems)
    read_plan(SAMPLE).save(path)
    said = " ".join(verify_run(tmp_path / "run").problems)
    for fault in "another state", "another goal", "memory of 10", "plan's hardware", "value is":
        assert fault in said
