"""A raw pair and its hardware: between the search's chains, and circuits with exact figures."""

from dataclasses import replace

import numpy as np

from lochtorch.circuits import noise
from lochtorch.circuits.builder import IDLE, Builder
from lochtorch.circuits.file_format import CircuitData
from lochtorch.circuits.hardware import Hardware
from lochtorch.circuits.stages import bell_weights, stage_output
from lochtorch.planning.answer import Chain, stages_of
from lochtorch.planning.chains import ChainSearch, Draft, Stages
from lochtorch.planning.checks import Check, circuit_of, error_rates
from lochtorch.planning.goals import Goal
from lochtorch.quantum.alignment import aligning_unitaries, turned


class Link:
    """Raw pairs in a ``state``, between parties with this ``hardware``.

    Attributes:
        raw: The chain of no stages, on the aligned pair.
        rates: The noise as the search sees it.
    """

    def __init__(self, state: np.ndarray, hardware: Hardware) -> None:
        self.state, self.hardware, self.rates = state, hardware, error_rates(hardware)
        turns = aligning_unitaries(state, (2, 2))
        self._turn = np.array(turns, np.complex128)
        self.raw = Draft(bell_weights(turned(state, turns)))
        self._twirled = not noise.is_pauli(hardware)

    def search(self, goal: Goal, memory: int, stages: Stages) -> ChainSearch:
        """A search, which is told the exact figures if one party waits for the other."""
        hardware = self.hardware
        rough = noise.decays(hardware) and len(set(hardware.gate_time)) > 1
        return ChainSearch(goal, memory, stages, self._rescored if rough else None)

    def extended(self, draft: Draft, circuit: CircuitData) -> Draft:
        """The chain with a further circuit."""
        pairs = self.state if draft.before is None else draft.weights
        probability, weights = stage_output(circuit, pairs)
        shape = circuit.pairs, len(circuit.outputs)
        return draft.then(circuit, shape, probability, weights)

    def _rescored(self, draft: Draft) -> Draft:
        assert draft.before is not None
        return self.extended(draft.before, self._last_circuit(draft))

    def _last_circuit(self, draft: Draft) -> CircuitData:
        assert draft.before is not None and draft.last is not None
        if not isinstance(draft.last, Check):
            return draft.last
        turn = self._turn if draft.before.before is None else IDLE
        circuit = circuit_of(draft.last, draft.before.weights, self.hardware, turn)
        return replace(circuit, twirled=self._twirled)

    def built(self, draft: Draft, goal: Goal) -> Chain:
        """The chain's circuits, and what they achieve on the true state."""
        circuits: list[CircuitData] = []
        while draft.before is not None:
            circuits.insert(0, self._last_circuit(draft))
            draft = draft.before
        weights = bell_weights(self.state)
        if not circuits and self._aligning_pays(goal, weights):
            builder = Builder(1, self.hardware)
            builder.turn(0, self._turn)
            circuits = [builder.finish()]
        stages = stages_of(circuits, self.state)
        weights = stages[-1].weights if stages else weights
        worth = goal.worth(weights)
        return Chain(stages, weights, worth if goal.key else 1.0, worth > 0)

    def _aligning_pays(self, goal: Goal, given: np.ndarray) -> bool:
        if worth := goal.worth(self.raw.weights):
            return goal.worth(given) < worth - 1e-12
        return bool(given[0] < self.raw.weights[0] - 1e-12)
