from pathlib import Path

import numpy as np
import pytest
from dense import rotated
from run_helpers import cli, table

import lochtorch as lt
from lochtorch.protocols.known import repeater
from lochtorch.verification import simulator

WEIGHTS = np.array([0.8, 0.1, 0.07, 0.03])
PHI = lt.State([1, 0, 0, 1])
BEST_AT_ONE_HALF = 0.985648


def purified(weights):
    """DEJMPS's recurrence, on the weights of Φ+, Ψ+, Φ− and Ψ− in falling order."""
    a, c, d, b = np.sort(weights)[::-1]
    kept = np.array([a * a + b * b, c * c + d * d, 2 * a * b, 2 * c * d])
    return kept / kept.sum(), kept.sum()


def swapped(weights):
    return np.array([weights @ weights[np.arange(4) ^ error] for error in range(4)])


def expected(kind):
    if kind == "purify_then_swap":
        weights, probability = purified(WEIGHTS)
        return swapped(weights)[0], probability**2
    weights, probability = purified(swapped(WEIGHTS))
    return weights[0], probability


@pytest.mark.parametrize("kind", repeater.KINDS)
@pytest.mark.parametrize(
    ("links", "ends"), [(["AC", "AC", "BC", "BC"], "AB"), (["CA", "AB", "BA", "AC"], "CB")]
)
def test_the_recurrences_hold_in_any_bases_and_order(kind, links, ends):
    pair = lt.states.bell_diagonal(WEIGHTS)
    copies = [lt.State(rotated(pair, seed), among=link) for seed, link in enumerate(links)]
    task = lt.Conversion(copies, lt.State(rotated(PHI, 9), among=ends))
    data = repeater.for_task(kind, task).to_data()
    data.check()
    assert simulator.simulate(task, data)[:2] == pytest.approx(expected(kind), abs=1e-12)


def test_a_search_starts_from_them():
    copies = [lt.State(lt.states.bell_diagonal(WEIGHTS), among=e) for e in ("AC", "BC") * 2]
    passing = [[middle, left, 0] for middle in range(16) for left in range(2)]
    task = lt.Conversion(copies, lt.State(PHI, among="AB"), passing)
    scheme = lt.LOCC("CAB", [16, 2, 2], response_rank=0)
    result = lt.optimize(task, scheme, restarts=1, max_iterations=1)
    assert result.value >= max(expected(kind)[0] for kind in repeater.KINDS) - 1e-9


@pytest.mark.parametrize(
    "links", [["AC", "BC"], ["AC", "AC", "AC", "BC"], ["AB", "AC", "BC", "BC"]]
)
def test_other_networks_are_refused(links):
    task = lt.Conversion([lt.State(PHI, among=link) for link in links], lt.State(PHI, among="AB"))
    with pytest.raises(lt.InputError, match="two from each end"):
        repeater.for_task("purify_then_swap", task)


@pytest.mark.slow
def test_the_example_beats_each_protocol_at_its_own_probability(tmp_path):
    config = Path(__file__).parents[3] / "configs/repeater.yaml"
    assert cli("run", config, "--out", tmp_path).exit_code == 0
    assert cli("verify", tmp_path).exit_code == 0
    rows = table(tmp_path)
    optimized = {float(r["floor"]): float(r["value"]) for r in rows if r["name"] == "optimized"}
    for row in rows:
        if row["kind"] == "baseline":
            assert optimized[round(float(row["success_probability"]), 9)] > float(row["value"])
    assert optimized[0.5] > BEST_AT_ONE_HALF - 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2])
def test_other_seeds_reach_the_example_too(seed):
    copies = [lt.State(lt.states.amplitude_damping(0.2), among=e) for e in ("AC", "AC", "BC", "BC")]
    task = lt.Conversion(copies, lt.State(PHI, among="AB"), "best", 0.5)
    scheme = lt.LOCC("CAB", [16, 2, 2], response_rank=0)
    result = lt.optimize(task, scheme, seed=seed, restarts=4, warm_starts=False, max_iterations=300)
    assert result.value > BEST_AT_ONE_HALF - 1e-6
