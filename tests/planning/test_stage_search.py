"""The search's own scoring against the exact function, and the codes that it finds."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import unitary_group

import lochtorch as lt
from lochtorch.circuits.stages import stage_output
from lochtorch.planning.chains import Draft
from lochtorch.planning.checks import Check, circuit_of, error_rates
from lochtorch.planning.stage_search import Searched

CHANNEL = [0.98**0.5 * np.eye(4), 0.02**0.5 * unitary_group.rvs(4, random_state=0)]
HARDWARE = [
    {},
    {"gate_error": [0.01, 0.03], "readout_error": 0.02, "message_error": [0.01, 0.04]},
    {"gate_channel": CHANNEL, "gate": ["cx", "cz"], "readout_error": [0.01, 0.05]},
    {"t1": [50, 80], "t2": [30, None], "gate_time": 0.1, "readout_time": [0.3, 0.7], "gate": "cx"},
]


@pytest.mark.parametrize("noise", HARDWARE)
@pytest.mark.parametrize("errors", [(0.06, 0.03, 0.01), (1e-9, 1e-14, 1e-20)])
def test_random_checks_score_as_their_circuits(noise, errors):
    hardware, random = lt.Hardware(**noise), np.random.default_rng(0)
    weights = np.array([1 - sum(errors), *errors])
    for pairs, outputs in (2, 1), (5, 2), (7, 4):
        gates = [[*random.permutation(pairs)[:2], *random.integers(1, 4, 2)] for _ in range(14)]
        bases = random.permutation([0] * outputs + [*random.integers(1, 4, pairs - outputs)])
        check = Check(np.array(gates), bases)
        probability, out = check.run(weights, error_rates(hardware))
        circuit = replace(circuit_of(check, weights, hardware), twirled=True)
        exact = stage_output(circuit, weights)
        assert probability == pytest.approx(exact.probability, rel=1e-12)
        np.testing.assert_allclose(out[0], exact.weights, rtol=1e-9)


@pytest.mark.parametrize("shape", [(5, 1), (8, 3)])
def test_codes_of_distance_three_are_found(shape):
    error = 1e-4
    raw = Draft(np.array([1 - 3 * error, error, error, error]))
    stages = Searched(error_rates(lt.Hardware()), False, 1, 0)
    best = next(stages.extend(raw, shape, lambda _: 1.0))
    assert best.infidelity < 100 * error**3
