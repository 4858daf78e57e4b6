"""A plan and its stages."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from lochtorch.archive import StrPath
from lochtorch.circuits.file_format import CircuitData
from lochtorch.circuits.hardware import Hardware
from lochtorch.circuits.protocol import CircuitProtocol
from lochtorch.circuits.stages import bell_weights, stage_output
from lochtorch.words import count

KEYS = {"bb84": "BB84", "six_state": "six-state"}
"""The protocols for a secret key, and their names in a sentence."""

Frontier = tuple[tuple[float, float], ...]


class _Pairs:
    weights: np.ndarray

    @property
    def fidelity(self) -> float:
        """The fidelity of the pairs that come out, with Φ+."""
        return float(self.weights[0])

    @property
    def infidelity(self) -> float:
        """What that lacks of 1, with all its digits."""
        return float(np.sum(self.weights[1:]))


@dataclass(frozen=True, eq=False, repr=False)
class Stage(_Pairs):
    """A circuit that turns some pairs into fewer and better ones, if all its checks pass.

    Its inputs come from different runs of the stage before. By shared randomness, its outputs are
    shuffled, and each gets a random Pauli P at A and conj(P) at B. So four Bell weights pass on.

    Attributes:
        circuit: The gates, on the plan's hardware. It can be saved and exported.
        probability: The chance that all checks pass.
        weights: An output's weights on Φ+, Ψ+, Φ− and Ψ−.
    """

    circuit: CircuitProtocol
    probability: float
    weights: np.ndarray

    @property
    def pairs_in(self) -> int:
        """The pairs that one run takes."""
        return self.circuit.to_data().pairs

    @property
    def pairs_out(self) -> int:
        """The pairs that a successful run gives."""
        return len(self.circuit.outputs)

    def __str__(self) -> str:
        data = self.circuit.to_data()
        gates = count(data.two_qubit_gates, "two-qubit gate") + ", twirled" * data.twirled
        return (
            f"{count(self.pairs_in, 'pair')} to {self.pairs_out} with {gates}: "
            f"probability {self.probability:.6g}, infidelity {self.infidelity:.4g}"
        )

    def __repr__(self) -> str:
        return f"Stage({self})"


def stages_of(circuits: Iterable[CircuitData], state: np.ndarray) -> tuple[Stage, ...]:
    """The stages that these circuits make in turn, of which the first takes ``state``."""
    stages = []
    for circuit in circuits:
        probability, state = stage_output(circuit, state)
        stages.append(Stage(CircuitProtocol(circuit), probability, state))
    return tuple(stages)


@dataclass(frozen=True, eq=False, repr=False)
class Chain(_Pairs):
    """Stages in turn, and what they achieve.

    Attributes:
        stages: The first takes the raw pairs.
        weights: A final pair's weights on Φ+, Ψ+, Φ− and Ψ−.
        worth: The secret bits of a final pair, or 1 if the goal is a fidelity.
        reached: Whether the final pairs meet the target, or give any key.
    """

    stages: tuple[Stage, ...]
    weights: np.ndarray
    worth: float = 1.0
    reached: bool = True

    @property
    def rate(self) -> float:
        """Final pairs, or secret bits, per raw pair."""
        shares = (one.pairs_out * one.probability / one.pairs_in for one in self.stages)
        return float(self.worth * math.prod(shares))

    @property
    def cost(self) -> float:
        """Raw pairs per final pair, or per secret bit."""
        return 1 / rate if (rate := self.rate) else math.inf

    @property
    def memory(self) -> int:
        """The qubits that each party needs, by the rule of Pattison et al."""
        memory = batch = 1
        for stage in self.stages:
            registers = stage.circuit.to_data().registers
            memory = max(registers * batch, (registers - 1) * batch + memory)
            batch *= stage.pairs_out
        return memory

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}(cost={self.cost:.6g}, infidelity={self.infidelity:.4g}, "
            f"stages={len(self.stages)}, memory={self.memory}, reached={self.reached})"
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Plan(Chain):
    """The cheapest chain that was found for a goal, or the best one if none reaches it.

    Attributes:
        state: The raw pair's density matrix.
        hardware: The noise under which the stages run.
        target_infidelity: The goal, if it is a fidelity.
        key: The goal, if it is a key: "bb84" or "six_state".
        max_memory: The qubits that each party was allowed.
        bound: No protocol reaches the goal at a higher rate. It is infinite if none is known.
        sigma: The bound's certificate, for the relative entropy of the raw pair.
        limit: What keeps the plan from its goal, if it is not reached.
        dejmps: The same goal by DEJMPS alone.
        frontier: The infidelity and the cost of each chain that no other beats in both.
        dejmps_frontier: The same for DEJMPS alone.
        interval: For a measured state, the low and the high end of some figures, by their names.
        notes: What the model leaves out.
    """

    state: np.ndarray
    hardware: Hardware
    target_infidelity: float | None = None
    key: str | None = None
    max_memory: int
    bound: float
    sigma: np.ndarray
    limit: str = ""
    dejmps: Chain | None = None
    frontier: Frontier = ()
    dejmps_frontier: Frontier = ()
    interval: dict[str, tuple[float, float]] | None = None
    notes: tuple[str, ...] = ()

    @property
    def target_fidelity(self) -> float | None:
        """The goal, if it is a fidelity."""
        return None if self.target_infidelity is None else 1 - self.target_infidelity

    @property
    def raw_fidelity(self) -> float:
        """The raw pair's fidelity with Φ+, as it is given."""
        return float(bell_weights(self.state)[0])

    def save(self, path: StrPath) -> None:
        """Write the plan to an .npz file, which ``load`` opens and ``lochtorch verify`` checks."""
        from lochtorch.planning.file_format import write_plan

        write_plan(self, path)

    def __str__(self) -> str:
        unit = "secret bit" if self.key else "good pair" if self.reached else "pair"
        goal = f"A {KEYS[self.key]} key" if self.key else f"Infidelity {self.target_infidelity:.4g}"
        lines = [] if self.reached else [f"{goal} is not reached. {self.limit}".strip()]
        if self.rate:
            lines.append(
                f"{goal if self.reached else 'The best found'}: {self.cost:.6g} raw pairs per "
                f"{unit}, at infidelity {self.infidelity:.4g}, with memory {self.memory} of "
                f"{self.max_memory}."
            )
        lines += [f"  Stage {number}: {one}" for number, one in enumerate(self.stages, start=1)]
        if self.dejmps is not None:
            found = f"costs {self.dejmps.cost:.6g}" if self.dejmps.reached else "does not reach it"
            lines.append(f"DEJMPS alone {found}.")
        if self.reached and 0 < self.bound < math.inf:
            lines.append(f"No protocol costs less than {1 / self.bound:.6g}.")
        if self.interval:
            ends = (
                f"{name} {low:.6g} to {high:.6g}" for name, (low, high) in self.interval.items()
            )
            lines.append(f"Within the measurement's uncertainty: {', '.join(ends)}.")
        return "\n".join([*lines, *self.notes])
